"""The commands on an MPS + AUX instance, and on a file in PAO's style."""

import gzip
import json

import pytest

from instance_files import AUX, MPS, saved


def test_solve_reports_under_the_files_own_names(bilevel, tmp_path):
    (tmp_path / "shop.aux.gz").write_bytes(gzip.compress(AUX["lists"].encode()))
    (tmp_path / "shop.mps.gz").write_bytes(gzip.compress(MPS.encode()))
    result = json.loads(bilevel("solve", "shop.aux.gz", "--json").stdout)
    assert (result["status"], result["objective"]) == ("optimal", pytest.approx(-8))
    assert result["values"] == pytest.approx({"fee": 6, "made": 5, "bought": 3})
    assert result["duals"] == pytest.approx({"need": 4, "plant": -3})
    assert "\nfee,leader,6" in (tmp_path / "results/shop-solve/values.csv").read_text()


def test_the_mps_file_can_be_named(bilevel, tmp_path):
    saved(tmp_path).with_suffix(".mps").rename(tmp_path / "other.mps")
    result = json.loads(bilevel("solve", "shop.aux", "--mps", "other.mps", "--json").stdout)
    assert (result["objective"], result["model"]["mps"]) == (pytest.approx(-8), "other.mps")
    refused = bilevel("solve", "bard-511", "--mps", "other.mps")
    assert refused.returncode == 2 and "--mps goes with an AUX file" in refused.stderr


@pytest.mark.slow
def test_explain_and_compare(bilevel, tmp_path):
    saved(tmp_path)
    explained = bilevel("explain", "shop.aux")
    assert explained.returncode == 0
    assert all(name in explained.stdout for name in ("fee", "made", "plant"))
    routes = json.loads(bilevel("compare", "shop.mps", "--route", "branching", "--json").stdout)["routes"]
    assert [route["objective"] for route in routes] == pytest.approx([-8])


def test_a_malformed_file_is_bad_input(bilevel, tmp_path):
    saved(tmp_path, MPS.replace("BOUNDS", "BONDS"))
    done = bilevel("solve", "shop.aux")
    assert done.returncode == 2
    assert "shop.mps, line 16: 'BONDS' is not a section" in done.stderr


@pytest.mark.slow
def test_a_python_file_with_a_submodel(bilevel, tmp_path):
    (tmp_path / "old.py").write_text(
        "import pyomo.environ as pe\n"
        "from bilevel.pao import SubModel\n"
        "model = m = pe.ConcreteModel()\n"
        "m.x, m.y = pe.Var(bounds=(3, 5)), pe.Var(bounds=(0, None))\n"
        "m.cost = pe.Objective(expr=m.y)\n"
        "m.L = SubModel(fixed=m.x)\n"
        "m.L.gain = pe.Objective(expr=m.y, sense=pe.maximize)\n"
        "m.L.limit = pe.Constraint(expr=m.y <= m.x)\n"
    )
    assert json.loads(bilevel("solve", "old.py", "--json").stdout)["values"] == pytest.approx({"x": 3, "L.y": 3})
