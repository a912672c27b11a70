"""`Workers`, on threads, on its own processes and on an executor of the user's."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import bilevel as bl
from apart import PATIENCE, is_gone, wait_for
from bilevel.deadline import Deadline
from bilevel.parallel.executor import Workers


def test_one_thread_is_the_callers_own():
    with Workers(threads=1) as workers:
        assert list(workers.map(lambda _: threading.get_ident(), "ab")) == [threading.get_ident()] * 2


def test_jobs_run_side_by_side_and_their_values_come_in_order():
    second_is_done = threading.Event()

    def job(place):
        if place == 0:
            assert second_is_done.wait(PATIENCE)
        second_is_done.set()
        return place

    with Workers(threads=2) as workers:
        assert list(workers.map(job, [0, 1])) == [0, 1]


def test_a_job_that_outlasts_the_deadline_is_abandoned():
    release = threading.Event()
    with Workers(threads=2) as workers:
        first = workers.submit(abs, -1)
        assert list(workers.map(release.wait, [PATIENCE], Deadline(0))) == []
        release.set()
        assert first.result() == 1


@pytest.mark.parametrize("threads", [1, 2])
def test_the_error_of_a_job_reaches_the_caller(threads):
    with Workers(threads=threads) as workers, pytest.raises(ZeroDivisionError):
        list(workers.map(lambda number: 1 / number, [1, 0]))


def test_a_given_executor_does_the_work_and_is_left_running():
    with ThreadPoolExecutor(1, thread_name_prefix="given") as executor:
        with Workers(executor, processes=True) as workers:
            workers.start_processes()
            assert list(workers.map(lambda _: threading.current_thread().name, "a")) == ["given_0"]
        assert executor.submit(abs, -1).result() == 1


def test_the_work_goes_on_here_if_the_executor_takes_no_more():
    executor = ThreadPoolExecutor(1)
    executor.shutdown()
    with Workers(executor) as workers, pytest.warns(UserWarning, match="The workers failed") as warned:
        assert list(workers.map(abs, [-1, -2, -3])) == [1, 2, 3]
    assert len(warned) == 1


def test_what_is_no_executor_is_refused():
    with pytest.raises(bl.BilevelError, match="executor is 4, but must be"):
        Workers(4)


def test_processes_start_only_when_asked_for_and_end_with_the_context():
    with Workers(threads=2, processes=True) as workers:
        assert workers.submit(os.getpid).result() == os.getpid()
        workers.start_processes()
        other = psutil.Process(workers.submit(os.getpid).result())
        assert other.pid != os.getpid()
        assert list(workers.map(lambda deadline: deadline.expired, [Deadline(0), Deadline()])) == [True, False]
    wait_for(lambda: is_gone(other))


@pytest.mark.slow
def test_the_jobs_of_a_process_that_dies_are_done_here():
    here = os.getpid()

    def job(number):
        if os.getpid() != here:
            os._exit(1)
        return number**2

    with Workers(threads=2, processes=True) as workers, pytest.warns(UserWarning, match="The workers failed"):
        workers.start_processes()
        assert list(workers.map(job, [1, 2, 3])) == [1, 4, 9]


def test_abandoned_jobs_leave_no_traceback(capfd, caplog):
    with Workers(threads=2, processes=True) as workers:
        workers.start_processes()
        assert list(workers.map(time.sleep, [60] * 20, Deadline(0))) == []
    assert "Traceback" not in capfd.readouterr().err + caplog.text
