"""The rules of `SearchState`, on a problem whose points are numbers: minimise x, where only x ≥ 100 is certified."""

import math

import pytest

from bilevel.algorithms.notes import Note
from bilevel.algorithms.state import Judge, SearchState
from bilevel.certificate.check import Certificate, Check
from bilevel.deadline import Deadline


def new_state(sign=1, scope="global", deadline=None):
    def certify(x):
        return Certificate((Check("constraints", max(0.0, 100 - x), "floor"),), scope)

    return SearchState(Judge(float, certify, sign), 0.01, deadline or Deadline())


def figures(state):
    result = state.result("none")
    return result.status, result.objective, result.bound


@pytest.mark.parametrize("field", ["incumbent", "objective", "bound", "cutoff", "is_closed", "is_proved", "rejected"])
def test_a_field_can_be_read_but_not_written(field):
    state = new_state()
    value = getattr(state, field)
    with pytest.raises(AttributeError):
        setattr(state, field, value)


def test_the_incumbent_cannot_be_edited():
    state = new_state()
    state.submit_point(150, "a guess")
    with pytest.raises(AttributeError):
        state.incumbent.objective = 100


def test_a_point_that_fails_its_certificate_is_refused():
    state = new_state()
    assert not state.submit_point(90, "a guess")
    assert figures(state) == ("unknown", None, None)
    assert [(check.where, check.error) for check in state.result("none").certificate.checks] == [("floor", 10)]
    assert state.submit_point(150, "a guess") and not state.submit_point(90, "a guess")
    assert figures(state) == ("feasible", 150, None)


def test_a_certificate_without_checks_certifies_nothing():
    state = new_state()
    assert not state.submit_point(150, "a guess", certify=Certificate)
    assert state.incumbent is None


def test_the_best_point_and_the_best_bound_are_kept():
    state = new_state()
    for point, bound in ((200, 30), (120, 90), (150, 60)):
        state.submit_point(point, "a guess")
        state.submit_bound(bound, f"relaxation {bound}")
    result = state.result("none")
    assert figures(state) == ("feasible", 120, 90)
    assert (result.gap, result.method) == (0.25, "relaxation 90")


@pytest.mark.parametrize(("bound", "status"), [(98.9, "feasible"), (99.1, "optimal")])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_point_is_optimal_only_within_the_gap_and_is_reported_in_the_users_sense(bound, status, sign):
    state = new_state(sign)
    state.submit_point(100, "a guess")
    state.submit_bound(bound, "a relaxation")
    assert figures(state) == (status, sign * 100, sign * bound)


@pytest.mark.parametrize("bound", [130, math.inf])
@pytest.mark.parametrize("bound_is_first", [True, False])
def test_a_bound_that_a_certified_point_beats_is_discarded(bound, bound_is_first):
    state = new_state()
    steps = [lambda: state.submit_point(110, "a guess"), lambda: state.submit_bound(bound, "a faulty cut")]
    for step in reversed(steps) if bound_is_first else steps:
        step()
    assert figures(state) == ("feasible", 110, None)
    assert any("a faulty cut was discarded" in note for note in state.result("none").notes)


def test_an_uncertified_point_refutes_no_bound():
    state = new_state()
    state.submit_bound(95, "a relaxation")
    state.submit_point(50, "a guess")
    assert figures(state) == ("unknown", None, 95)


def test_a_bound_that_passes_the_incumbent_by_rounding_is_not_reported_beyond_it():
    state = new_state()
    state.submit_point(100, "a guess")
    state.submit_bound(100 + 1e-9, "a relaxation")
    assert figures(state) == ("optimal", 100, 100)


@pytest.mark.parametrize(("scope", "caveats"), [("local", ()), ("global", ("It rests on a guess.",))])
def test_a_point_with_a_local_check_or_a_caveat_is_never_optimal(scope, caveats):
    state = new_state(scope=scope)
    state.submit_point(100, "a guess", caveats=caveats)
    state.submit_bound(100, "a relaxation")
    assert (figures(state), state.result("none").notes) == (("feasible", 100, 100), caveats)


def test_an_infinite_bound_proves_infeasibility():
    state = new_state()
    state.submit_bound(math.inf, "a relaxation")
    assert figures(state) == ("infeasible", None, None)


@pytest.mark.parametrize(("start", "status"), [(90, "unknown"), (110, "unbounded")])
def test_unboundedness_needs_a_certified_point(start, status):
    state = new_state()
    state.submit_unbounded(start, "a ray")
    assert figures(state) == (status, None, None)


def test_notes_on_what_prevented_a_proof_go_once_there_is_one():
    state = new_state(deadline=Deadline(0))
    state.submit_point(100, "a guess")
    for _ in range(2):
        state.note(Note.SOLVER_LIMIT, solver="SCIP")
    state.note(Note.REMARK, remark="Two days were alike.")
    notes = "The time limit was reached.", "SCIP stopped at a limit of its own.", "Two days were alike."
    assert state.result("none").notes == notes
    state.submit_bound(100, "a relaxation")
    assert state.result("none").notes == notes[2:]
