import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from pyomo_drmsp.cli.tables import read_table, write_table

SIMULATE = ["simulate", "news.py", "news.policy"]


def totals(table):
    return table.groupby("path", sort=False)["discounted_cost"].sum().tolist()


def test_drawn_paths_go_to_stdout_or_to_a_file(drsddp):
    drsddp("solve", "news.py")
    table = pd.read_csv(io.StringIO(drsddp(*SIMULATE, "--paths", 50).out))
    expected = 40 - 3 * np.minimum(table["demand"].dropna(), 40)
    assert totals(table) == pytest.approx(expected.tolist())
    facts = drsddp(*SIMULATE, "--paths", 50, "-o", "paths.csv", "--json").facts
    assert (facts["paths"], facts["mean"]) == (50, pytest.approx(expected.mean()))
    assert pd.read_csv("paths.csv").equals(table)


def test_the_worst_case_needs_the_model_that_was_solved(drsddp):
    robust = ["--set", "ambiguity=LInf(0.2)"]
    drsddp("solve", "news.py", *robust)
    assert "the same --name and --set" in drsddp(*SIMULATE).err
    table = pd.read_csv(io.StringIO(drsddp(*SIMULATE, *robust, "--worst-case", "--paths", 1000).out))
    assert (table["demand"].dropna() == 20).mean() == pytest.approx(0.4 + 0.2, abs=0.05)


def test_the_policy_file_is_enough(drsddp):
    drsddp("solve", "news.py", "--set", "ambiguity=LInf(0.2)")
    flags = ["--worst-case", "--paths", 30]
    with_model = drsddp("simulate", "news.py", "--set", "ambiguity=LInf(0.2)", "news.policy", *flags).out
    Path("news.py").unlink()
    assert drsddp("simulate", "news.policy", *flags).out == with_model != ""
    late = ["--stage", 2, "--state", "order=30", "--record", "stock"]
    table = pd.read_csv(io.StringIO(drsddp("simulate", "news.policy", *late, *flags).out))
    assert table["stock"].tolist() == pytest.approx((-3 * (table["demand"] > 30)).tolist())


@pytest.mark.parametrize(
    "text",
    [
        "path,stage,demand\nNA,2,12.5\n007,2,77\n",
        "\ufeffstage;path;demand\r\n2;NA;12,5\r\n2;007;77\r\n",
        "Year,Demand\n2020,12.5\n2021,77\n",
    ],
)
def test_own_paths_enter_as_they_are(drsddp, text):
    drsddp("solve", "news.py")
    Path("mine.csv").write_bytes(text.encode())
    table = pd.read_csv(
        io.StringIO(drsddp(*SIMULATE, "--from", "mine.csv").out), dtype={"path": str}, keep_default_na=False
    )
    assert totals(table) == pytest.approx([40 - 3 * 12.5, 40 - 3 * 40])
    assert all(label in text for label in table["path"])


def test_an_infeasible_path_is_counted_and_spoils_the_mean(drsddp):
    drsddp("solve", "news.py", "--set", "must_serve=True")
    Path("mine.csv").write_text("path,stage,demand\n1,2,10\n2,2,99\n")
    facts = drsddp(*SIMULATE, "--set", "must_serve=True", "--from", "mine.csv", "--json").facts
    assert (facts["infeasible"], facts["mean"]) == (1, None)


def test_inputs_are_not_overwritten(drsddp):
    drsddp("solve", "news.py")
    drsddp(*SIMULATE, "--paths", 2, "-o", "paths.csv")
    Path("link.csv").symlink_to("paths.csv")
    for output in ("news.py", "news.policy", "paths.csv", "link.csv"):
        assert "is an input" in drsddp(*SIMULATE, "--from", "paths.csv", "-o", output).err
    assert drsddp(*SIMULATE, "--paths", 3, "-o", "paths.csv").code == 0


def test_names_stay_text_in_a_spreadsheet_and_read_back(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", "\t=x", "'=x", "plain"]
    table = pd.DataFrame({"path": names, "stage": names, **dict.fromkeys(names[:4], -1.5)})
    with open(tmp_path / "t.csv", "w", newline="") as file:
        write_table(table, file, progress=False)
    header, *rows = csv.reader(io.StringIO((tmp_path / "t.csv").read_text()))
    assert [cell for cell in header + [c for row in rows for c in row[:2]] if cell[0] in "=+-@\t"] == []
    assert {cell for row in rows for cell in row[2:]} == {"-1.5"}
    assert read_table(tmp_path / "t.csv").to_dict("list") == table.to_dict("list")


def test_a_formula_as_a_vars_name_can_be_simulated_and_plotted(drsddp):
    named = ["--set", "name=@order$_$"]
    drsddp("solve", "news.py", *named)
    drsddp(*SIMULATE, *named, "--paths", 3, "-o", "paths.csv")
    assert "'@order$_$" in pd.read_csv("paths.csv")
    assert drsddp("plot", "fan", "paths.csv", "@order$_$").code == 0


@pytest.mark.parametrize(
    "words",
    [
        "bounds news.policy",
        "fan paths.csv cost --path 3",
        "costs paths.csv",
        "costs paths.csv --tail 0.5",
        "water-values news.policy --stage 1 --variable order --between -1e1 100",
        "worst-case news.py news.policy --stage 1 --state order=40",
    ],
)
def test_each_plot_draws_its_data(drsddp, words):
    drsddp("solve", "news.py")
    drsddp(*SIMULATE, "--paths", 20, "-o", "paths.csv")
    pixels = imread(drsddp("plot", *words.split(), "--json").facts["output"])
    assert (pixels[..., 2] - pixels[..., 0] > 0.3).any()  # the first series is blue, and empty axes are grey


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("simulate news.py news.py", "not a policy file"),
        ("simulate news.py news.policy --paths 0", "at least 1"),
        ("simulate news.py news.policy --record ordr", "Did you mean 'order'"),
        ("simulate news.py news.policy --from a.csv --worst-case", "do not apply"),
        ("simulate news.py", "Pass the POLICY"),
        ("simulate news.policy --set a=1", "need a MODEL"),
        ("plot fan news.py order", "no table from"),
        ("plot bounds news.policy -o news.py", "must end in"),
        ("plot worst-case news.py news.policy --stage 9", "no stage"),
    ],
)
def test_mistakes_are_explained(drsddp, words, expected):
    drsddp("solve", "news.py")
    outcome = drsddp(*words.split())
    assert outcome.code == 2
    assert expected in outcome.err
