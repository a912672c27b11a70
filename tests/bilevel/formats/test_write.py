"""Writing MPS + AUX: what another reader sees, what comes back, and what is refused."""

import gzip
import shutil
import subprocess

import pyomo.environ as pyo
import pytest

import bilevel as bl
from instance_files import AUX, MPS, SHOP, by_highs, described, numbers, saved


def shop():
    """That of `instance_files`, with a constant of 1, parameters and both senses turned. Its optimum is 9."""
    m = pyo.ConcreteModel("a shop")
    m.fee = pyo.Var(bounds=(0, 6))
    m.base = pyo.Var(initialize=2)
    m.base.fix()
    m.dear = pyo.Param(initialize=4, mutable=True)
    m.f = bl.Follower()
    m.f.got = pyo.Var(["made here", "bought"], bounds=(0, None))
    made, bought = m.f.got.values()
    m.f.gain = pyo.Objective(expr=m.fee**2 + 7 - made - m.dear * bought, sense=pyo.maximize)
    m.f.need = pyo.Constraint(expr=made + bought >= m.base + m.fee)
    m.f.plant = pyo.Constraint(expr=(-2, made + 1, 6))
    m.profit = pyo.Objective(expr=3 * m.fee - 2 * made + 1, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("name", ["out.aux", "out.mps", "out.aux.gz", "out.aux.bz2", "v1.2.mps.xz", "#a b.aux"])
def test_an_instance_comes_back_under_its_own_names(tmp_path, name):
    (folder := tmp_path / "out").mkdir()
    written = bl.formats.write(bl.formats.read(saved(tmp_path)), folder / name)
    assert {path.name for path in folder.iterdir()} == {name.replace(".mps", ".aux"), name.replace(".aux", ".mps")}
    assert described(bl.formats.read(written)) == SHOP


def test_the_files_are_in_the_dialect_that_mibs_recommends(tmp_path):
    written = bl.formats.write(bl.formats.read(saved(tmp_path)), tmp_path / "shop.aux.gz")
    expected = AUX["lists"].replace(".\n", "\n").replace("A shop", "shop").replace(".mps", ".mps.gz")
    assert gzip.decompress(written.read_bytes()).decode() == expected


def test_a_users_model_keeps_its_optimum_and_its_sense(tmp_path):
    again = bl.formats.read(bl.formats.write(shop(), tmp_path / "a.aux"))
    result = bl.solve(again)
    assert (result.status, result.objective) == ("optimal", pytest.approx(9))
    assert again.follower.y["f.got[made_here]"].value == pytest.approx(5)
    # A reader that knows no OBJSENSE gets the same problem.
    assert by_highs(tmp_path / "a.mps")["leader"] == ("min", {"fee": -3, "f.got[made_here]": 2}, -1)


def every_bound():
    m = pyo.ConcreteModel()
    m.f = bl.Follower()
    limits = [(None, None), (0, None), (None, 0), (None, -3), (-4, -1), (2, 2), (0, 1), (1, None), (0, 0)]
    m.x = pyo.Var(range(len(limits)), bounds=lambda _, i: limits[i])
    m.f.y = pyo.Var(range(len(limits)), bounds=lambda _, i: limits[i], domain=pyo.Integers)
    m.f.rows = pyo.Constraint(
        range(1, len(limits)), rule=lambda _, i: (limits[i][0], m.x[i] + m.f.y[i] / 3, limits[i][1])
    )
    m.f.cost = pyo.Objective(expr=m.f.y[0])
    m.cost = pyo.Objective(expr=1e-7 * m.x[0] + 0.1)
    return m


def test_every_bound_and_digit_survives(tmp_path):
    again = bl.formats.read(bl.formats.write(m := every_bound(), tmp_path / "a.aux"))
    assert described(again) == described(m)
    assert by_highs(tmp_path / "a.mps") == numbers(described(m))


@pytest.mark.skipif(not shutil.which("glpsol"), reason="needs GLPK")
def test_glpk_reads_what_is_written_and_writes_what_is_read(tmp_path):
    m = every_bound()
    m.cost.expr = m.x[0]
    aux = bl.formats.write(m, tmp_path / "a.aux")
    subprocess.run(["glpsol", "--freemps", "a.mps", "--check", "--wfreemps", "b.mps"], cwd=tmp_path, check=True)
    again, first = described(bl.formats.read(aux, mps=tmp_path / "b.mps")), described(m)
    assert again["columns"] == first["columns"]
    assert again["rows"] == {name: (*row[:2], pytest.approx(row[2]), row[3]) for name, row in first["rows"].items()}


def test_names_that_would_clash_or_mislead_are_changed(tmp_path):
    m = pyo.ConcreteModel()
    m.f = bl.Follower()
    m.f.y = pyo.Var(["a b", "a_b", "a\tb", "é" * 300, "è" * 300], bounds=(0, None))
    m.add_component("*x", x := pyo.Var(bounds=(1, 2)))
    m.OBJ = pyo.Constraint(expr=x <= 5)
    m.f.rows = pyo.Constraint(range(5), rule=lambda _, i: list(m.f.y.values())[i] >= i * x)
    m.f.cost, m.cost = (pyo.Objective(expr=sum(m.f.y.values())) for _ in range(2))
    again = bl.formats.read(bl.formats.write(m, tmp_path / "a.aux"))
    assert bl.solve(again).objective == pytest.approx(10)
    assert again.follower.y["f.y[a_b]"].value == pytest.approx(1)


def two_followers():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 6))
    m.f = bl.Follower([1, 2])
    for f in m.f.values():
        f.y = pyo.Var()
        f.limit = pyo.Constraint(expr=f.y <= m.x)
    m.f[1].gain = pyo.Objective(expr=m.f[1].y - 5 * m.f[2].y, sense=pyo.maximize)
    m.f[2].cost = pyo.Objective(expr=-m.f[2].y)
    m.room = pyo.Constraint(expr=m.f[1].y + m.f[2].y <= 6)
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    return m


def test_followers_that_do_not_constrain_each_other_are_joined(tmp_path):
    """Each takes x, so the leader's row holds x to 3."""
    again = bl.formats.read(bl.formats.write(two_followers(), tmp_path / "a.aux"))
    assert bl.solve(again).objective == pytest.approx(3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.f[1].limit.set_value(m.f[1].y <= m.f[2].y), r"f\[1\].limit uses f\[2\].y, which is another"),
        (lambda m: m.f[2].cost.set_value(m.x * m.f[2].y), r"f\[2\].cost is not linear in x, f\[2\].y"),
        (lambda m: m.room.set_value(pyo.exp(m.x) <= 6), "room is not linear in x"),
        (lambda m: m.gain.set_value(bl.dual(m.f[1].limit)), r"gain uses the dual or price of f\[1\].limit"),
        (lambda m: m.room.set_value(1e25 * m.x <= 6), "room holds 1e.25, which counts as infinite"),
        (lambda m: m.x.setlb(7), "No value of x lies between 7 and 6"),
        (lambda m: m.f.deactivate(), "has no Follower"),
    ],
)
def test_what_the_format_cannot_hold_is_named_and_older_files_stay(tmp_path, change, message):
    aux = saved(tmp_path)
    change(m := two_followers())
    with pytest.raises(bl.BilevelError, match=message):
        bl.formats.write(m, aux)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "shop.mps": MPS,
        "shop.aux": AUX["positions"],
    }


@pytest.mark.parametrize(
    ("name", "message"), [("a.lp", "must end in .aux"), ("no/a.aux", "cannot be written"), ("b.aux", "is a folder")]
)
def test_paths_that_will_not_do(tmp_path, name, message):
    (tmp_path / "b.mps").mkdir()
    with pytest.raises(bl.BilevelError, match=message):
        bl.formats.write(shop(), tmp_path / name)
