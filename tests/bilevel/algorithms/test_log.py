"""What a solve tells: its log, by `tee` and by the logger, and its statistics."""

import logging
import re

import pyomo.environ as pyo
import pytest

import bilevel as bl
from bilevel.algorithms.auto import METHODS
from bilevel.algorithms.presolve.pipeline import PROBLEM_STEPS
from game_models import cournot
from small_models import assert_optimal, minimise, quadratic_market, seller, two_levels


@pytest.fixture
def logged(capsys):
    def solve(model, optimum, **options):
        result = bl.solve(model, tee=True, **options)
        assert_optimal(result, optimum)
        return result, capsys.readouterr().out

    return solve


def number(cell):
    return None if cell == "-" else float(cell.replace(",", ""))


def table(log, ending):
    """The cells of the lines that begin with the seconds and the nodes."""
    return re.findall(rf"^ +\d+\.\d\d +([\d,]+) +(\S+) +(\S+) +{ending}$", log, re.MULTILINE)


def integer_follower():
    """The follower rounds x/2 up, so x − 3y is least at x = 3, where it is −3."""
    m = two_levels(x=(0, 3), y=(0, 5))
    m.x.domain = m.f.y.domain = pyo.Integers
    m.f.above = pyo.Constraint(expr=2 * m.f.y >= m.x)
    m.f.cost, m.cost = minimise(m.f.y), minimise(m.x - 3 * m.f.y)
    return m


@pytest.mark.parametrize(
    ("build", "optimum", "followers"),
    [
        (seller, 2000, "Followers (1 linear): 2 variables (0 integer), 1 constraint"),
        (quadratic_market, 3025, "Followers (1 convex quadratic): 1 variable (0 integer), 1 constraint"),
        (integer_follower, -3, "Followers (1 integer): 1 variable (1 integer), 1 constraint"),
    ],
)
def test_it_begins_with_the_size_and_class_of_the_problem(logged, build, optimum, followers):
    m = build()
    m.name = "Spot"
    lines = logged(m, optimum)[1].splitlines()
    assert lines[:3] == [
        "Model Spot",
        f"Leader: 1 variable ({int(build is integer_follower)} integer), 0 constraints",
        followers,
    ]


def test_it_gives_the_size_of_the_kkt_reformulation(logged):
    """Each of the two generators has two bounds."""
    (line,) = re.findall(r"^KKT reformulation: .*", logged(seller(), 2000)[1], re.MULTILINE)
    assert "4 complementarity pairs, all linear; price × quantity was made linear" in line


def test_each_presolve_step_says_what_it_changed_or_why_it_did_not_run(logged):
    m = seller()
    m.market.peaker.setub(1e9)
    log = logged(m, 2000)[1]
    steps = dict(re.findall(r"^Presolve, (.*?): (.*)\.$", log, re.MULTILINE)[::-1])
    assert {step.name for step in PROBLEM_STEPS} <= set(steps)
    assert any("bounds changed" in outcome for outcome in steps.values())
    assert steps["rounding of integer constraints"] == "skipped, as no follower has integer variables"


def test_each_method_is_run_or_skipped_with_a_reason_until_the_gap_is_closed(logged):
    result, log = logged(integer_follower(), -3)
    told = re.findall(r"^(?:Running (.+)|Skipping (.+?): (.+))\.$", log, re.MULTILINE)
    names = [name for run, skipped, _ in told for name in (run or skipped).split("; ")]
    assert sorted(names) == sorted(method.name for method in METHODS[: len(names)])
    assert "a follower has integer variables" in [reason for _, _, reason in told]
    run = [name for name, _, _ in told if name]
    assert run and set(run) <= {stage.name for stage in result.statistics}


def test_a_method_that_was_not_asked_for_is_skipped_for_that_reason(logged):
    log = logged(seller(), 2000, method="kkt")[1]
    assert re.search(r'^Skipping .*Benders decomposition.*: method="kkt" was asked for.$', log, re.MULTILINE)
    assert re.findall(r"^Running (.+)\.$", log, re.MULTILINE) == ["single-level model"]


def test_the_table_shows_better_incumbents_and_valid_bounds_in_the_leaders_sense(logged):
    log = logged(seller(), 2000, method="branching")[1]
    assert re.search(r"Seconds +Nodes +Incumbent +Bound +Gap +Event", log)
    rows = [[number(cell) for cell in row] for row in table(log, r"(?:-|[\d.]+%)  (?:incumbent|bound) from .+")]
    nodes, incumbents, bounds = ([each for each in column if each is not None] for column in zip(*rows, strict=True))
    assert nodes == sorted(nodes) and incumbents == sorted(incumbents)
    assert incumbents[-1] == pytest.approx(2000)
    assert min(bounds) >= 2000 - 1e-6


def test_it_ends_with_the_statistics_and_the_result(logged):
    result, log = logged(seller(), 2000, method="branching")
    rows = table(log.partition("\nStages\n")[2], "(.+)")
    assert [(name, number(nodes)) for nodes, _, _, name in rows] == [(s.name, s.nodes) for s in result.statistics]
    assert [number(cell) for cell in rows[-1][1:3]] == pytest.approx([2000, 2000])
    assert log.rstrip().endswith(str(result).rstrip())


def test_statistics_are_kept_without_a_log():
    result = bl.solve(seller(), method="branching")
    first, *_, last = result.statistics
    assert (first.name, first.nodes, first.objective, first.bound) == ("presolve", 0, None, None)
    assert last.name == "branch and bound" and last.nodes > 0
    assert [last.objective, last.bound] == pytest.approx([2000, 2000])
    assert all(0 <= stage.seconds <= result.seconds for stage in result.statistics)


def test_the_logger_gets_the_lines_that_tee_prints(logged, caplog):
    with caplog.at_level(logging.INFO, "bilevel"):
        log = logged(seller(), 2000)[1]
    assert log == "".join(f"{record.getMessage()}\n" for record in caplog.records if record.name == "bilevel")


@pytest.mark.parametrize(("level", "is_heard"), [(logging.INFO, True), (logging.WARNING, False)])
def test_without_tee_only_a_logger_at_the_level_info_hears_anything(level, is_heard, caplog, capfd):
    with caplog.at_level(level, "bilevel"):
        assert_optimal(bl.solve(seller()), 2000)
    assert capfd.readouterr().out == ""
    assert ("Followers (1 linear)" in caplog.text, bool(caplog.records)) == (is_heard, is_heard)


def test_a_game_ends_its_log_with_its_result(capsys):
    result = bl.solve(cournot([10, 20]), tee=True)
    assert result.status == "equilibrium"
    assert capsys.readouterr().out.rstrip().endswith(str(result).rstrip())
