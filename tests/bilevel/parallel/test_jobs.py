"""`Jobs`: answers in order, from any executor, and none of them twice."""

import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import bilevel as bl


def test_a_later_run_repeats_nothing_that_was_saved(tmp_path):
    calls = []

    def powers(number):
        calls.append(number)
        if number == 0:
            raise KeyboardInterrupt
        return {"square": number**2, "all": np.array([number, number**2, number**3])}

    with pytest.raises(KeyboardInterrupt):
        bl.Jobs(checkpoint=tmp_path / "saved").run(powers, {"two": 2, "stop": 0, "three": 3})
    with ThreadPoolExecutor(2) as executor:
        jobs = bl.Jobs(executor=executor, checkpoint=tmp_path / "saved")
        answers = jobs.run(powers, {"three": 3, "two": 2})
    assert (list(answers), calls, jobs.reused) == (["three", "two"], [2, 0, 3], 1)
    assert (answers["two"]["square"], answers["two"]["all"].tolist()) == (4, [2, 4, 8])


def test_jobs_go_on_here_when_the_workers_die():
    with ProcessPoolExecutor(1) as executor:
        executor.submit(os._exit, 1)
        with pytest.warns(UserWarning, match="The workers failed"):
            assert bl.Jobs(executor=executor).run(dict, {"a": [("x", 1)], "b": [("x", 2)]}) == {
                "a": {"x": 1},
                "b": {"x": 2},
            }


@pytest.mark.parametrize("options", [{"executor": 2}, {"checkpoint": 2}])
def test_bad_options_are_refused(options):
    with pytest.raises(bl.BilevelError, match="is 2, but must be"):
        bl.Jobs(**options)


def test_a_field_may_have_the_name_of_one_of_numpys_arguments(tmp_path):
    saved = {"file": 1, "allow_pickle": 2}
    bl.Jobs(checkpoint=tmp_path / "saved").run(dict, {"key": saved})
    jobs = bl.Jobs(checkpoint=tmp_path / "saved")
    assert (jobs.run(dict, {"key": {}}), jobs.reused) == ({"key": saved}, 1)
