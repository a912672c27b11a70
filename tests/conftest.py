"""What holds for every test."""

import signal

import pytest


@pytest.fixture(autouse=True)
def _hearing_ctrl_c():
    """A shell starts a job in the background with SIGINT ignored, which the processes of a test would inherit too."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
