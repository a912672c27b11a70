"""Past a limit comes a refusal, and just under it an answer, both under caps on memory and processor time."""

import bz2
import gzip
import lzma
import math

import pyomo.environ as pyo
import pytest

import bilevel as bl
from apart import apart, needs_linux
from deep_models import answers, deep, refusal_of_a_file, refusals, refusals_before_reading
from instance_files import MPS, saved


@needs_linux
@pytest.mark.parametrize(
    ("shape", "size", "cause"),
    [
        ("scaled", 50_000, "more than 10,000 operations deep"),
        ("named", 10_001, "more than 10,000 operations deep"),
        ("circular", 1, "more than 10,000 operations deep"),
        ("horner", 4_000, "more than 50 factors"),
        ("horner", 50, "more than 50 factors"),
        ("squared", 15, "more than 50 factors"),
        ("sines", 21, "nests more than 20 functions"),
        ("shared", 200, "more than 1,000,000 operations"),
        ("shared parameter", 200, "more than 1,000,000 operations"),
        ("shared functions", 19, "more than 10,000 functions"),
        ("power", 1e300, "exponent 1e+300, and the limit is ±100"),
        ("square", 2_001, "limit is 4,000,000 products"),
    ],
)
def test_past_a_limit_every_call_refuses_by_name(shape, size, cause, tmp_path):
    with apart(refusals, shape, size, tmp_path / "deep.aux", cpu_seconds=10, megabytes=300) as (_, receive):
        for message in receive():
            assert message.startswith("f.cost ") and cause in message


@needs_linux
def test_prices_games_and_pao_refuse_before_they_walk_a_row():
    with apart(refusals_before_reading, cpu_seconds=10, megabytes=300) as (_, receive):
        for name in ("f.row", "row", "row"):
            assert receive().startswith(f"{name} has more than 1,000,000 operations")


@needs_linux
@pytest.mark.parametrize(
    ("shape", "size"), [("scaled", 4_999), ("named", 9_998), ("horner", 49), ("sines", 20), ("power", 100)]
)
def test_just_under_a_limit_a_model_is_solved_explained_and_reformulated(shape, size):
    with apart(answers, shape, size, megabytes=4_000) as (_, receive):
        status, objective, latex, rows = receive()
    assert (status, objective) == ("optimal", pytest.approx(-1, abs=1e-4))
    assert "floor" in latex and rows > 1


@needs_linux
@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, None])
def test_a_file_of_ten_gigabytes_is_refused_unread(tmp_path, compress):
    path = saved(tmp_path, mps=compress(b" " * 10**6) * 10_000 if compress else MPS)
    if not compress:
        with (tmp_path / "shop.mps").open("r+b") as sparse:
            sparse.truncate(10**10)
    with apart(refusal_of_a_file, path, cpu_seconds=10, megabytes=400) as (_, receive):
        assert receive().startswith("shop.mps holds more than 100 MB")


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
@pytest.mark.parametrize(
    "term",
    [
        lambda m: m.p * m.x,
        lambda m: m.x + m.p,
        lambda m: m.p * m.x - m.p * m.x,
        lambda m: pyo.exp(m.p * m.x),
        lambda m: pyo.sin(m.x + m.p) * m.f.y,
    ],
)
@pytest.mark.parametrize("is_fixed_variable", [False, True])
def test_a_number_that_is_not_finite_is_refused_with_its_source(term, value, is_fixed_variable):
    m = deep("power", 1)
    m.p = pyo.Var() if is_fixed_variable else pyo.Param(initialize=value, mutable=True, within=pyo.Any)
    if is_fixed_variable:
        m.p.fix(value, skip_validation=True)
    m.f.row = pyo.Constraint(expr=term(m) + m.f.y <= 5)
    with pytest.raises(bl.BilevelError, match=rf"^f\.row .*, as p is {value}\."):
        bl.solve(m)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.x.setub(math.nan), "^x .*nan"),
        (lambda m: m.f.y.setlb(math.inf), r"^f\.y .*inf"),
        (lambda m: m.f.floor.set_value(m.f.y >= math.nan), r"^f\.floor holds nan"),
        (lambda m: m.f.floor.set_value(m.f.y >= math.inf), r"^f\.floor must equal or pass an infinite bound"),
        (lambda m: m.cost.set_value(m.x * 10**400), "^cost cannot be evaluated"),
    ],
)
def test_so_is_a_bound_or_a_plain_number(change, message):
    change(m := deep("power", 1))
    with pytest.raises(bl.BilevelError, match=message):
        bl.solve(m)
