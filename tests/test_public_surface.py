"""The public names, signatures and command-line options are those of the stored listing."""

import difflib
import subprocess
import sys

import pytest

import public_surface
from public_surface import LISTING, listing


def test_the_surface_is_as_listed():
    changes = difflib.unified_diff(LISTING.read_text("utf-8").splitlines(), listing().splitlines(), lineterm="")
    if changes := "\n".join(changes):
        pytest.fail(f"{changes}\n\nIf that is meant, run: python scripts/checks/public_surface.py", pytrace=False)


def test_the_listing_notices_a_changed_default_and_a_new_member(monkeypatch):
    import bilevel as bl

    before = set(listing().splitlines())
    monkeypatch.setitem(bl.explain.__kwdefaults__, "big_m", False)
    monkeypatch.setattr(bl.Result, "again", bl.Result.worst_case, raising=False)
    assert set(listing().splitlines()) - before == {
        "explain(model, *, big_m=False, time_limit=60.0) -> Explanation",
        "    .again(*, time_limit=None) -> WorstCase",
    }


def test_every_exported_function_and_class_is_described():
    entries = [entry for entries in public_surface.surface().values() for entry in entries if entry.exported]
    texts = {entry.name + entry.signature: (entry.name, entry.value.__doc__) for entry in entries}
    # A dataclass without a docstring gets its signature for one.
    assert [key for key, (name, text) in texts.items() if not text or text.startswith(f"{name}(")] == []


def test_importing_the_package_registers_its_pyomo_transformations():
    code = (
        "import bilevel, pyomo.environ as pyo; print(*sorted(n for n in pyo.TransformationFactory if 'bilevel' in n))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["bilevel.kkt", "bilevel.strong_duality"]
