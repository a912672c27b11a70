"""The one exception that the toolkit raises when it refuses something, and the refusals of bad options."""

import inspect
from collections.abc import Callable, Collection
from difflib import get_close_matches
from numbers import Integral, Real


class BilevelError(Exception):
    """A refusal. Its message names the component, the cause and the way out."""


def check_choice(kind: str, name: object, known: Collection[str], also: Collection[str] = ()) -> None:
    """Refuse a name that is not known, and offer the nearest that is. Those in `also` are too many to list."""
    if not isinstance(name, str) or name not in known:
        nearest = get_close_matches(str(name).lower(), [*known, *also], n=1, cutoff=0.0)[0]
        raise BilevelError(
            f"There is no {kind} {name!r}. The nearest is {nearest!r}; the choices are {', '.join(known)}"
            f"{' and those of Pyomo' if also else ''}."
        )


def check_options(function: Callable[..., object], unknown: Collection[str]) -> None:
    """Refuse the keywords that a public function's `**unknown` has caught."""
    for name in unknown:
        parameters = inspect.signature(function).parameters.values()
        known = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
        check_choice(f"option of {function.__name__} named", name, known)


def check_count(name: str, count: object, least: int) -> None:
    """None stands for the default."""
    if count is not None and (isinstance(count, bool) or not isinstance(count, Integral) or int(count) < least):
        raise BilevelError(f"{name} is {count!r}, but must be a whole number, at least {least}.")


def check_progress(progress: object) -> None:
    if progress is not None and not callable(progress):
        raise BilevelError(f"progress is {progress!r}, but must be a function that takes a Progress, such as print.")


def check_time_limit(time_limit: object) -> None:
    valid = isinstance(time_limit, Real) and not isinstance(time_limit, bool) and float(time_limit) >= 0
    if time_limit is not None and not valid:
        raise BilevelError(f"time_limit is {time_limit!r}, but must be zero or more seconds. Omit it for no limit.")
