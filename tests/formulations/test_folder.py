"""A result folder replaces only what an earlier run wrote."""

import json

import pandas as pd
import pytest

import bilevel as bl
from formulations.report.folder import Record, as_json, write


def save(folder, *names, unit="S"):
    record = Record({"profit": float("-inf")}, {name: pd.DataFrame({"unit": [unit], "mw": [-1.5]}) for name in names})
    write(folder, record, as_json(record, {}))


def test_an_earlier_runs_tables_go_and_the_users_files_stay(tmp_path):
    save(tmp_path, "schedule", "firm_schedule")
    (tmp_path / "notes.csv").write_text("mine")
    save(tmp_path, "schedule")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["notes.csv", "result.json", "schedule.csv"]
    assert json.loads((tmp_path / "result.json").read_text())["profit"] is None


@pytest.mark.parametrize("name", ["schedule.csv", "result.json"])
def test_a_file_of_the_users_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(bl.BilevelError, match="was not written by an earlier run"):
        save(tmp_path, "schedule")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["{}"]


def test_a_write_that_fails_halfway_leaves_the_earlier_results(tmp_path):
    save(tmp_path, "schedule")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(bl.BilevelError, match="cannot be written"):
        save(tmp_path, "schedule", "no/such/folder", unit="other")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_name_that_looks_like_a_formula_stays_text(tmp_path):
    save(tmp_path, "schedule", unit="=1+1")
    assert (tmp_path / "schedule.csv").read_text() == "unit,mw\n'=1+1,-1.5\n"
