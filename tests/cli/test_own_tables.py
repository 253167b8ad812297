"""`--from` reads its tables as `read_history` does."""

from pathlib import Path

import pytest

from pyomo_drmsp.cli.tables import read_simulation, read_table
from pyomo_drmsp.data import HistoryError, HistoryWarning, grid


@pytest.mark.parametrize(
    "text",
    [
        'Path,Stage,inflow\ndry,1,"1,250.0"\ndry,2,980\n',
        "Scenarios\n\nSTAGE;PATH;inflow;note\n1;dry;1.250,0;wet\n2;dry;980\n\nSource: us\n",
        "path\tstage\tinflow\ndry\t1\t1 250\ndry\t2\t980\n",
    ],
)
def test_spellings(tmp_path, text):
    (file := tmp_path / "t.csv").write_text(text)
    table = read_table(file)[["path", "stage", "inflow"]]
    assert table.to_numpy().tolist() == [["dry", "1", 1250], ["dry", "2", 980]]


def test_a_guessed_code_page_is_told(tmp_path):
    (file := tmp_path / "t.csv").write_bytes("path,stage,x\nСухой год,1,5\n".encode("cp1251"))
    with pytest.warns(HistoryWarning, match="guessed"):
        read_table(file)


def test_the_limit_spares_only_a_simulations_own_file(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "MAX_BYTES", 10)
    (file := tmp_path / "t.csv").write_text("path,stage,discounted_cost\nNA,1,5.5\n")
    assert read_simulation(file).to_numpy().tolist() == [["NA", "1", 5.5]]
    with pytest.raises(HistoryError, match="larger than"):
        read_table(file)


def test_a_doubt_is_named_and_can_be_settled(drsddp):
    drsddp("solve", "news.py")
    Path("mine.csv").write_text("Path;Stage;Demand\na;2;1.250\nb;2;980\n")
    words = ["simulate", "news.py", "news.policy", "--from", "mine.csv"]
    assert "'1.250' under 'Demand' is ambiguous" in drsddp(*words).err
    assert ",1250.0," in drsddp(*words, "--read", "decimal=,").out
    assert "Did you mean 'decimal'" in drsddp(*words, "--read", "decimals=,").err
