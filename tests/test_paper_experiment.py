import shutil

import numpy as np
import pandas as pd
import pytest

from benchmarks.paper.__main__ import main
from benchmarks.paper.experiment import PROOF, Trial
from benchmarks.paper.setting import LAWS, WEEKS, draw, true_probabilities
from models.hydrothermal import SUPPORT
from tests.paths import ROOT
from tests.support.hydrothermal_dp import CASES as EXACT


@pytest.mark.parametrize("law", LAWS)
def test_the_laws_are_those_of_the_exact_optima(law):
    chances, values = true_probabilities(law), draw(law, 100, WEEKS, 0).ravel()
    assert chances == pytest.approx(EXACT["true_distribution"][law]["probabilities"])
    nearest = np.abs(values[:, None] - SUPPORT).argmin(axis=1)
    assert np.bincount(nearest) / len(values) == pytest.approx(chances, abs=0.02)


def test_a_case_brackets_the_optima_from_dynamic_programming():
    instance = EXACT["instances"][0]
    law, counts = instance["distribution"], instance["counts_weeks_2_to_52"]
    history = np.column_stack([np.repeat(SUPPORT, week) for week in [counts[0], *counts]])
    row, _ = Trial(law, WEEKS, paths=50).run(history)
    robust, informed = instance["robust_optimum"], EXACT["true_distribution"][law]["risk_neutral_optimum"]
    assert row["lower_bound"] <= robust * (1 + 1e-9) <= row["upper_bound"] * (1 + 2e-9)
    assert row["widest_proved_gap"] <= PROOF["rel_gap"]
    assert row["informed_optimum"] == pytest.approx(informed, rel=PROOF["rel_gap"])
    assert 1 + row["gap"] == pytest.approx(robust / informed, rel=0.05)


def test_a_small_run_rewrites_the_page_between_its_markers(tmp_path):
    page, output = tmp_path / "paper-experiment.md", tmp_path / "out"
    shutil.copyfile(ROOT / "docs" / page.name, page)
    before = page.read_text(encoding="utf-8")
    flags = "--laws weibull --sizes 10 77 --as-printed 77 --weeks 14 --paths 20"
    main([*flags.split(), "--output", str(output), "--update-docs", str(tmp_path)])
    after, rows = page.read_text(encoding="utf-8"), pd.read_csv(output / "results.csv", index_col="samples")
    assert f"| 77 | {rows.loc[77, 'gap']:.2f} | {rows.loc[77, 'step']} |" in after
    assert "| 9000 |" not in after
    assert after.split("<!--")[::2] == before.split("<!--")[::2]
    for image in (tmp_path / "figures").iterdir():
        assert (f"figures/{image.name}" in after) == (image.name != "fan.png")
