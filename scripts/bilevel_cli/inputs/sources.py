"""Turns the MODEL or STUDY of a command line into a model or a study."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import bilevel as bl
from bilevel_cli.inputs.python_file import read_python
from bilevel_cli.output.terminal import print_warnings
from bilevel_cli.run import short_name
from formulations.catalogue import built_in_studies, holds_study, is_workbook
from formulations.market.model import owned
from formulations.market.study import MarketStudy, load_study

_READERS: dict[str, Callable[[Path], Any]] = {".py": read_python, ".aux": bl.formats.read, ".mps": bl.formats.read}
"""By the file's suffix."""
_COMPRESSED = re.compile(r"(?<=\.aux|\.mps)\.(gz|bz2|xz)$", re.IGNORECASE)


@dataclass(frozen=True)
class Source:
    name: str
    """Short, and fit to be part of a folder's name."""
    title: str
    model: Any


def read_model(source: str, mps: Path | None = None) -> Source:
    """A file or a study folder of the user's goes before a built-in name. With `mps`, it is an AUX file."""
    try:
        return _read_model(source, Path(source), mps)
    except OSError as error:
        raise bl.BilevelError(f"{source} cannot be read ({error.strerror}). Check its path.") from error


def _read_model(source: str, path: Path, mps: Path | None) -> Source:
    plain = Path(_COMPRESSED.sub("", path.name))
    if mps:
        if plain.suffix.lower() == ".py" or not path.is_file():
            raise bl.BilevelError(f"--mps goes with an AUX file, and {source} is none. Check its path, or omit --mps.")
        return Source(plain.stem, path.name, bl.formats.read(path, mps))
    if plain.suffix.lower() in _READERS and not path.is_dir():
        return Source(plain.stem, path.name, _READERS[plain.suffix.lower()](path))
    if source in bl.gallery and not holds_study(path):
        return Source(source, f"{source}: {bl.gallery[source].title}", bl.gallery[source].build())
    if source in built_in_studies() or (source and path.is_dir()) or is_workbook(path):
        study = read_study(source)
        return Source(short_name(source), study.name, owned(study))
    kinds = "a .py file or an .aux file"
    if path.is_file() and path.suffix.lower() == ".m":
        raise bl.BilevelError(
            f"{source} is a MATPOWER case, which has no leader. Clear it with `bilevel clear`, "
            "or name it as the `case` of a study with storage."
        )
    if path.is_file():
        raise bl.BilevelError(
            f"{source} is not {kinds}. Name a .py file that defines `model` or `build()`, or an AUX file; "
            "if that ends in .txt, name its .mps file, or add --mps."
        )
    files = [source + suffix for suffix in _READERS if Path(source + suffix).is_file()]
    nearest = files or get_close_matches(source.lower(), [*bl.gallery, *built_in_studies()], n=1, cutoff=0.0)
    raise bl.BilevelError(
        f"{source!r} is not {kinds}, a gallery problem or a study. The nearest known name is {nearest[0]!r}; "
        "`bilevel gallery` lists the problems."
    )


def read_study(source: str) -> MarketStudy:
    study = load_study(source)
    print_warnings(study.grid.warnings())
    return study
