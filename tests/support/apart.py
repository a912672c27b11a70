"""Runs a job in a process of its own, which a test can signal, and whose memory and processor time are capped."""

import multiprocessing
import os
import signal
import sqlite3
import sys
import time
from contextlib import closing, contextmanager, suppress

import psutil
import pytest

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs signals, and caps on resources")
PATIENCE = 300  # seconds, after which a test has hung


def _serve(job, arguments, pipe, cpu_seconds, megabytes):
    import resource

    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    resource.setrlimit(resource.RLIMIT_CPU, (cpu_seconds, cpu_seconds))
    if megabytes:
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + megabytes * 2**20,) * 2)
    for value in job(*arguments):
        pipe.send(value)


@contextmanager
def apart(job, *arguments, cpu_seconds=30, megabytes=None):
    """The process, and a function that gives the next value that the job yields. Imports cost it no memory."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["bilevel", "psutil", "pytest"])
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(job, arguments, theirs, cpu_seconds, megabytes))
    process.start()
    theirs.close()

    def receive():
        assert ours.poll(PATIENCE)
        return ours.recv()

    try:
        yield psutil.Process(process.pid), receive
    finally:
        process.kill()
        process.join()


def wait_for(event):
    deadline = time.monotonic() + PATIENCE
    while not (happened := event()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return happened


def evaluations_in(folder):
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"file:{folder}/evaluations.sqlite?mode=ro", uri=True)) as file,
    ):
        return file.execute("SELECT count(*) FROM answers").fetchone()[0]
    return 0


def work_of(process):
    """Seconds of processor time, with those of the processes that it has started."""
    seconds = 0.0
    for each in (process, *process.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            seconds += sum(each.cpu_times()[:4])
    return seconds


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
