"""The built-in studies: finding one by name, and copying one to edit."""

import shutil
import tomllib
from difflib import get_close_matches
from pathlib import Path

from bilevel import BilevelError
from networks.errors import nearest
from networks.io.settings import COMMANDS, FILE
from networks.io.workbook import SUFFIXES
from networks.names import folded

_STUDIES = Path(__file__).parent / "studies"


def built_in_studies() -> list[str]:
    return sorted(path.parent.name for path in _STUDIES.glob("*/study.toml"))


def holds_study(path: Path) -> bool:
    return path.is_dir() and any(folded(file.name) == FILE for file in path.iterdir())


def is_workbook(path: Path) -> bool:
    return folded(path.suffix) in SUFFIXES and path.exists()


def locate(study: str | Path, built_in: bool = False) -> Path:
    """A study's folder, or the workbook in it that was named.

    Unless `built_in`, a study of the user's goes before a built-in one of its name.
    """
    path, names = Path(study), built_in_studies()
    if str(study) in names and (built_in or not holds_study(path)):
        return _STUDIES / study
    if path.is_dir() or is_workbook(path):
        return path
    if path.exists():
        raise BilevelError(
            f"{study} is a file, and a study is a folder. Name the folder that holds study.toml, "
            "the workbook in that folder, or a MATPOWER .m case."
        )
    if Path(f"{study}.m").is_file():
        raise BilevelError(f"{study} is not a study. For the MATPOWER case, write {study}.m.")
    hint = nearest(str(study), names) if get_close_matches(str(study), names) else "A MATPOWER case's name ends in .m."
    raise BilevelError(f"{study} is neither a folder nor a built-in study ({', '.join(names)}). {hint}")


def command_for(folder: Path) -> str:
    """The command that runs a copy of a built-in study."""
    return COMMANDS[tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))["kind"]]


def copy_study(name: str, folder: Path) -> None:
    """Copy a built-in study, with the credit for its figures, into a new or empty folder."""
    names = built_in_studies()
    if name not in names:
        raise BilevelError(f"{name} is not a built-in study ({', '.join(names)}). {nearest(name, names)}")
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise BilevelError(f"{folder} already exists and is not an empty folder. Name a new one.")
        folder.mkdir(parents=True, exist_ok=True)
        for source in (_STUDIES / name).iterdir():
            shutil.copyfile(source, folder / source.name)
    except OSError as error:
        raise BilevelError(f"{folder} cannot be written ({error.strerror}). Name another folder.") from error
