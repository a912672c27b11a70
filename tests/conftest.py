"""The tests run side by side, one process a core, so the numerical libraries must not start threads of their own."""

import os
import signal

import pytest

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(autouse=True)
def _no_expected_none(monkeypatch):
    """None equals `approx(None)`, so two solves that both lost their solution would agree."""
    approx = pytest.approx

    def of_a_number(expected, *arguments, **options):
        assert expected is not None, "The expected value is None."
        return approx(expected, *arguments, **options)

    monkeypatch.setattr(pytest, "approx", of_a_number)


@pytest.fixture(autouse=True)
def _hearing_ctrl_c():
    """A shell starts a job in the background with SIGINT ignored, which the processes of a test would inherit too."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
