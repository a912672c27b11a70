"""How the process meets Ctrl-C, and output that cannot be written. It imports nothing heavy."""

import codecs
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import TextIOWrapper
from typing import Any, NoReturn, TextIO

SOLUTION, NO_SOLUTION, BAD_INPUT = 0, 1, 2
INTERRUPTED = "Interrupted before there was a solution."


class _Forgiving(TextIOWrapper):
    """A closed pipe or a full disk must not keep a run from saving its results. What follows one is dropped."""

    failure: OSError | None = None

    def write(self, text: str) -> int:
        with self._forgiving():
            super().write(text)
        return len(text)

    def flush(self) -> None:
        with self._forgiving():
            super().flush()

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error
            _discard(self.fileno())


def _discard(descriptor: int) -> None:
    if (nowhere := os.open(os.devnull, os.O_WRONLY)) != descriptor:
        os.dup2(nowhere, descriptor)
        os.close(nowhere)


def _spell_out(error: Any) -> tuple[str, int]:
    from bilevel.code_pages import spelled  # late, as the engine takes long to import

    return "".join(map(spelled, error.object[error.start : error.end])), error.end


def _copy(stream: TextIO | None, descriptor: int) -> _Forgiving:
    binary = os.fdopen(os.dup(descriptor), "wb")
    return _Forgiving(binary, stream.encoding if stream else "utf-8", "spell out", line_buffering=True)


@contextmanager
def guarded() -> Iterator[None]:
    """Guard the whole command. Until a run begins, Ctrl-C ends the process at once, as it can break an import."""
    on_ctrl_c(_quit)
    for descriptor, stream in enumerate((sys.stdin, sys.stdout, sys.stderr)):
        if stream is None:  # it was closed, and the next file to be opened would take its place
            _discard(descriptor)
    codecs.register_error("spell out", _spell_out)
    sys.stdout = stdout = _copy(sys.stdout, 1)
    sys.stderr = _copy(sys.stderr, 2)
    try:
        yield
    finally:
        on_ctrl_c(lambda: None)
        stdout.flush()
        if stdout.failure and not isinstance(stdout.failure, BrokenPipeError):  # as `head` leaves it, on purpose
            print(f"error: Standard output cannot be written ({stdout.failure.strerror}).", file=sys.stderr)
            sys.exit(BAD_INPUT)


def on_ctrl_c(action: Callable[[], object] | None) -> None:
    """With no action it raises KeyboardInterrupt. A process that was started deaf to it, as by `&`, stays so."""
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        handler: Any = signal.default_int_handler if action is None else lambda *_: action()
        signal.signal(signal.SIGINT, handler)


def is_ctrl_c(error: BaseException | None) -> bool:
    """Return whether an error is Ctrl-C, even if a library has wrapped it, as a compiled module does on import."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or is_ctrl_c(error.__context__))


def _quit() -> NoReturn:
    try:
        os.write(2, f"{INTERRUPTED}\n".encode())
    finally:
        os._exit(NO_SOLUTION)
