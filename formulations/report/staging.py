"""Replaces one set of files in a folder by another, so that a process that dies at any point loses neither.

No file system renames several files at once. So the new files are written in full in a hidden folder, all the old
ones move into that, and only then do the new ones move out. One file, the index, leaves first and arrives last.
The folder therefore never shows two runs' files together, and wherever the index is, its files are too.
Until the new index has arrived, the next process to hold the folder undoes all of it.
"""

import errno
import hashlib
import json
import os
import shutil
import signal
import sys
import threading
import time
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bilevel import BilevelError

_PREFIX = ".bilevel-writing-"
_PLAN = "plan.json"
_WAIT_SECONDS, _POLL_SECONDS = 60.0, 0.02  # for another run that is writing
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def is_within(folder: Path, name: str) -> bool:
    """A name that was read from a file must not lead out of the folder, however that file was changed."""
    *inner, last = name.split("/")
    plain = all(part not in ("", "..") and "\0" not in part and Path(part).name == part for part in (*inner, last))
    return plain and len(inner) <= 1 and not any((folder / part).is_symlink() for part in inner)


def try_writing(folder: Path) -> None:
    with _staging(folder):
        pass


def refuse_if_open(file: Path) -> None:
    """On Windows, a file that a program such as Excel has open cannot be replaced."""
    if file.is_file() and os.access(file, os.W_OK):
        try:
            file.open("r+b").close()
        except PermissionError as error:
            raise BilevelError(f"{file} is open in another program. Close the file, and run again.") from error


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Wait for any other run that is writing here, and repair what a killed one left."""
    with ExitStack() as stack:
        deadline = time.monotonic() + _WAIT_SECONDS
        while _is_busy(folder, stack):
            if time.monotonic() > deadline:
                raise OSError(errno.EBUSY, "another process keeps the folder locked")
            time.sleep(_POLL_SECONDS)
        for staging in sorted(folder.glob(f"{_PREFIX}*")):
            if staging.is_dir() and not staging.is_symlink():
                with suppress(PermissionError):  # it is another user's, or the folder is only being read
                    _repair(staging)
        yield


def _is_busy(folder: Path, stack: ExitStack) -> bool:
    """Return whether another process has locked the folder. If none has, lock it until the stack is closed."""
    if sys.platform != "win32":
        import fcntl

        try:
            with ExitStack() as attempt:
                attempt.callback(os.close, descriptor := os.open(folder, os.O_RDONLY | os.O_DIRECTORY))
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                stack.push(attempt.pop_all())
        except OSError as error:  # another means that there is no folder yet, or that its file system has no locks
            return isinstance(error, BlockingIOError)
    return False


def exchange(folder: Path, old: Collection[str], new: Mapping[str, bytes], index: str) -> None:
    """Replace the files of a folder that is `held`. A failure leaves the old files in their places."""
    leaving, arriving = sorted(old, key=lambda name: name != index), sorted(new, key=lambda name: name == index)
    with _staging(folder) as staging:
        for place, name in enumerate(arriving):
            _write(staging / f"new-{place}", new[name])
        plan = {"old": leaving, "new": [(name, digest(new[name])) for name in arriving]}
        _write(staging / _PLAN, json.dumps(plan).encode())
        for place, name in enumerate(leaving):
            (folder / name).replace(staging / f"old-{place}")
        for place, name in enumerate(arriving):
            (folder / name).parent.mkdir(exist_ok=True)
            (staging / f"new-{place}").replace(folder / name)


def replace_file(file: Path, content: bytes) -> None:
    """Replace one file in a folder that is `held`. A single rename does this atomically."""
    with _staging(file.parent) as staging:
        _write(staging / "new-0", content)
        (staging / "new-0").replace(file)


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    with undisturbed():
        # On Windows, `tempfile` would try two billion names in a folder that it may not write to.
        (staging := folder / f"{_PREFIX}{uuid.uuid4().hex[:12]}").mkdir()
        try:
            yield staging
        finally:
            _repair(staging)


def _write(file: Path, content: bytes) -> None:
    with file.open("wb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())  # a full disk may show only now


def _repair(staging: Path) -> None:
    """Undo an exchange unless it is complete, and clear up. If this is killed too, it can be done again."""
    folder = staging.parent
    try:
        plan = json.loads((staging / _PLAN).read_bytes())
        old, new = plan["old"], plan["new"]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        old, new = [], []  # nothing has moved yet, or all is in its place
    if (staging / f"new-{len(new) - 1}").exists():
        for place, (name, checksum) in enumerate(new):
            file, staged = folder / name, staging / f"new-{place}"
            has_arrived = not staged.exists() and is_within(folder, name) and is_plain_file(file)
            if has_arrived and digest(file.read_bytes()) == checksum:
                file.replace(staged)
            elif not staged.exists():
                staged.touch()  # or an old file that is put back below could be taken for it next time
        for place, name in reversed(list(enumerate(old))):
            file, kept = folder / name, staging / f"old-{place}"
            if kept.exists() and is_within(folder, name) and not os.path.lexists(file):
                file.parent.mkdir(exist_ok=True)
                kept.replace(file)
    for name in (*old, *(name for name, _ in new)):
        if "/" in name and is_within(folder, name):
            with suppress(OSError):  # it is not empty
                (folder / name).parent.rmdir()
    (staging / _PLAN).unlink(missing_ok=True)
    shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def undisturbed() -> Iterator[None]:
    """Defer any signal that asks the process to end until the block is over."""
    heard: list[int] = []

    def pass_on() -> None:
        for number in dict.fromkeys(heard):
            signal.raise_signal(number)

    with ExitStack() as stack:
        stack.callback(pass_on)
        for number in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
            if (handler := signal.getsignal(number)) is not None:
                stack.callback(signal.signal, number, handler)
                signal.signal(number, lambda number, _: heard.append(number))
        yield
