"""Runs a solver that is a program of its own, so that it ends with the clock and never outlives this process."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from bilevel.deadline import Deadline

_GRACE_SECONDS = 2.0  # to end by its own time limit, and then again to hand in its best point after a Ctrl-C
_POLL_SECONDS = 0.05
_GUARD = 'read line; kill -s KILL -- "-$0"'  # waits for its input to close, as it does however this process ends


def execute(command: Any, deadline: Deadline) -> tuple[int, str]:
    """The exit code and the output of a command of Pyomo's."""
    with tempfile.TemporaryFile() as script, tempfile.TemporaryFile() as log:
        script.write(command.get("script", "").encode())
        script.seek(0)
        options = {"stdin": script, "stdout": log, "stderr": log, "env": command.env, "cwd": command.get("cwd")}
        with _started(command.cmd, options) as process:
            _wait(process, deadline)
            _wait(process, Deadline(_GRACE_SECONDS), unless_interrupted=deadline)
            if process.poll() is None and sys.platform != "win32":
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGINT)
            _wait(process, Deadline(_GRACE_SECONDS))
        log.seek(0)
        return process.returncode, log.read().decode(errors="replace")


def _wait(process: subprocess.Popen[bytes], deadline: Deadline, unless_interrupted: Deadline | None = None) -> None:
    while process.poll() is None and not deadline.expired and not (unless_interrupted or deadline).interrupted:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_SECONDS)


@contextmanager
def _started(arguments: list[str], options: dict[str, Any]) -> Iterator[subprocess.Popen[bytes]]:
    """In a group of its own, which takes in whatever it starts, and hears of a Ctrl-C only from us."""
    process, guard = subprocess.Popen(arguments, start_new_session=True, **options), None
    try:
        if sys.platform != "win32":
            watching = ["/bin/sh", "-c", _GUARD, str(process.pid)]
            guard = subprocess.Popen(watching, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True)
        yield process
    finally:
        if guard:
            guard.communicate(b"\n")
        process.kill()
        process.wait()
