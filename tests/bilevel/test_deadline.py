"""`Deadline`. The limits are hours or zero, so no test depends on the machine's speed."""

import math
import pickle

import pytest

from bilevel.deadline import Deadline

HOUR = 3600.0


def about(seconds):
    return pytest.approx(seconds, abs=60)


def test_without_a_limit_neither_it_nor_a_share_of_it_ends():
    for deadline in (Deadline(), Deadline().part(0.1)):
        assert (deadline.remaining, deadline.time_limit, deadline.expired) == (math.inf, None, False)


def test_a_limit_of_zero_has_passed_but_is_no_interruption():
    deadline = Deadline(0)
    assert (deadline.remaining, deadline.time_limit, deadline.expired, deadline.interrupted) == (0, 0, True, False)


def test_a_part_gets_the_smaller_of_its_share_and_its_cap():
    whole = Deadline(8 * HOUR)
    assert whole.part(0.5).part(0.5).remaining == about(2 * HOUR)
    assert whole.part(0.5, at_most=HOUR).remaining == about(HOUR)
    assert whole.part(at_most=9 * HOUR).remaining == about(8 * HOUR)
    assert Deadline().part(0.5, at_most=HOUR).time_limit == about(HOUR)


def test_time_that_is_set_aside_is_lost_to_the_parts_too():
    whole = Deadline(3 * HOUR)
    part = whole.part()
    whole.shorten(HOUR)
    assert [whole.remaining, part.remaining] == about([2 * HOUR] * 2)


def test_stopping_a_step_ends_its_own_parts_and_nothing_else():
    whole = Deadline()
    step, other = whole.part(), whole.part()
    inner = step.part()
    step.stop()
    assert [each.expired for each in (whole, other, step, inner)] == [False, False, True, True]
    assert not inner.interrupted


def test_interrupting_a_step_ends_the_whole_call():
    whole = Deadline()
    step, other = whole.part().part(), whole.part()
    step.interrupt()
    assert all(each.expired and each.interrupted for each in (whole, step, other))


def test_only_the_solvers_that_are_running_are_cancelled():
    whole, cancelled = Deadline(), []
    with whole.part().cancelling(lambda: cancelled.append("finished")):
        pass
    with pytest.raises(ArithmeticError), whole.cancelling(lambda: cancelled.append("failed")):
        raise ArithmeticError
    with whole.part().cancelling(lambda: cancelled.append("running")):
        whole.cancel_solvers()
    assert cancelled == ["running"]


@pytest.mark.parametrize(("limit", "remaining"), [(None, math.inf), (2 * HOUR, HOUR), (0, 0)])
def test_another_process_gets_the_time_that_remains(limit, remaining):
    received = pickle.loads(pickle.dumps(Deadline(limit).part(0.5)))
    assert (received.remaining, received.expired) == (about(remaining), remaining == 0)
