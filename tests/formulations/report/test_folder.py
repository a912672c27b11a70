"""A result folder replaces only what an earlier run wrote."""

import json
from io import BytesIO
from xml.etree import ElementTree

import pandas as pd
import pytest

import bilevel as bl
from formulations.report import named_file
from formulations.report.folder import Record, as_json, check_writable, write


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


@pytest.mark.parametrize("name", ["schedule.csv", "result.json"])
def test_a_result_that_the_user_has_edited_is_theirs(tmp_path, name):
    save(tmp_path, "schedule")
    edited = (tmp_path / name).read_text().replace("-1.5", "-2").replace('"profit"', '"my note": 1, "profit"')
    (tmp_path / name).write_text(edited)
    with pytest.raises(bl.BilevelError, match=f"{name} has been changed since"):
        save(tmp_path, "schedule")
    assert (tmp_path / name).read_text() == edited


def test_an_edited_table_that_is_not_in_the_way_stays_and_a_deleted_one_is_not_missed(tmp_path):
    save(tmp_path, "schedule", "firm", "plans/plan-001")
    (tmp_path / "firm.csv").write_text("edited")
    (tmp_path / "schedule.csv").unlink()
    save(tmp_path, "schedule")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["firm.csv", "result.json", "schedule.csv"]


def test_results_without_checksums_are_replaced_but_lead_to_no_file_outside(tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "link").symlink_to(tmp_path)
    for file in (tmp_path / "mine.csv", out / "schedule.csv"):
        file.write_text("before")
    files = ["schedule.csv", "../mine.csv", "link/mine.csv", str(tmp_path / "mine.csv"), "link", "", "\0"]
    (out / "result.json").write_text(json.dumps({"versions": {"bilevel": "0.1.0"}, "files": files}))
    save(out, "schedule")
    assert ((out / "link" / "mine.csv").read_text(), (out / "schedule.csv").read_text()[:4]) == ("before", "unit")


@pytest.mark.parametrize("target", ["kept.csv", "absent.csv"])
def test_a_link_in_the_place_of_a_result_is_the_users(tmp_path, target):
    save(tmp_path, "schedule")
    (tmp_path / "schedule.csv").rename(tmp_path / "kept.csv")
    (tmp_path / "schedule.csv").symlink_to(target)
    with pytest.raises(bl.BilevelError, match="would be replaced"):
        save(tmp_path, "schedule")
    assert (tmp_path / "schedule.csv").is_symlink()


def test_the_folder_may_be_a_link_but_not_to_nothing(tmp_path):
    (tmp_path / "out").symlink_to("elsewhere")
    with pytest.raises(bl.BilevelError, match="a link to nothing"):
        check_writable(tmp_path / "out", [])
    (tmp_path / "elsewhere").mkdir()
    save(tmp_path / "out", "schedule")
    assert (tmp_path / "out").is_symlink() and (tmp_path / "elsewhere" / "schedule.csv").is_file()


@pytest.mark.parametrize("form", ["text", "markdown", "latex", "png", "svg", "pdf"])
def test_a_named_file_is_replaced_only_while_it_is_as_it_was_written(tmp_path, form):
    from matplotlib.figure import Figure
    from matplotlib.image import imread

    file, content = tmp_path / f"out.{form}", BytesIO(b"x <= 1\n")
    if form in ("png", "svg", "pdf"):
        Figure(figsize=(1, 1), dpi=20).savefig(content, format=form)
    for _ in range(2):
        named_file.write(file, content.getvalue(), form)
    assert form != "png" or imread(file).shape == (20, 20, 4)
    assert form != "svg" or ElementTree.parse(file).getroot().tag.endswith("svg")
    for users in (content.getvalue(), file.read_bytes() + b"more", b" " + file.read_bytes()):
        file.write_bytes(users)
        with pytest.raises(bl.BilevelError, match="would be replaced"):
            named_file.write(file, content.getvalue(), form)
        assert [path.read_bytes() for path in tmp_path.iterdir()] == [users]
