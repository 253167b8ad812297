from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.evaluation.newsvendor import cost_of, neutral_order

MODEL = """\
from tests.evaluation.newsvendor import newsvendor


def build(past, radius=0):
    return newsvendor(past, radius)


def broken(past):
    return past["absent"]
"""
DEMANDS = np.array([30.0, 80, 50, 10, 70, 20])
COMMAND = ["backtest", "past.py", "years.csv", "--train", 4, "--refit", 2, "--lp-solver", "highs"]


@pytest.fixture(autouse=True)
def files(drsddp):
    Path("past.py").write_text(MODEL)
    pd.DataFrame({"demand": DEMANDS}, pd.RangeIndex(2001, 2007, name="year")).to_csv("years.csv")


def test_each_value_of_an_argument_is_a_candidate(drsddp):
    flags = ["--set", "radius=0", "--set", "radius=1", "-o", "t.csv", "--plot", "t.png", "--foresight"]
    facts = drsddp(*COMMAND, *flags, "--json").facts
    neutral, timid = cost_of(neutral_order(DEMANDS[:4]), DEMANDS[4:]), cost_of(10, DEMANDS[4:])
    assert pd.read_csv("t.csv")["total"].tolist() == approx([*neutral, *timid])
    assert facts["candidates"]["radius=1"]["difference"] == approx((timid - neutral).mean())
    assert (facts["best"], facts["foresight"]) == ("radius=0", approx(-2 * DEMANDS[4:].mean()))
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--name", "biuld"], "no function 'biuld'"),
        (["--name", "broken"], "past.py, line 9: KeyError"),
        (["--set", "size=1"], "It takes past, radius"),
        (["-o", "years.csv"], "is an input"),
        (["--plot", "t.txt"], "must end in"),
    ],
)
def test_mistakes_are_named(drsddp, flags, message):
    outcome = drsddp(*COMMAND, *flags)
    assert outcome.code == 2 and message in outcome.err
