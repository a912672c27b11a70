"""Builds the manual from pages that are plain Markdown, so that they also read well where the code is hosted."""

import inspect
import re
import sys
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from pygments.lexers.special import TextLexer
from sphinx.pycode import ModuleAnalyzer
from sphinx.util.typing import stringify_annotation

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts" / "checks"))

from public_surface import Entry, surface

project = "bilevel"
release = metadata.version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
myst_enable_extensions = ["html_image"]
default_role = "literal"
smartquotes = False
add_module_names = False
autodoc_inherit_docstrings = False
python_maximum_signature_line_length = 90
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["tables.css"]
html_css_files = ["tables.css"]
html_title = f"{project} {release}"
html_copy_source = html_show_copyright = html_use_index = html_domain_indices = False

_LISTED_PAGE = re.compile(r"^\| \[([^]]+)\]\(([\w/-]+)\.md\)", re.MULTILINE)


def _navigation(text: str) -> Iterator[str]:
    """The pages that begin the rows of an index's tables, under its headings."""
    for section in re.split(r"^(?=## )", text, flags=re.MULTILINE):
        if pages := "\n".join(f"{title} <{page}>" for title, page in _LISTED_PAGE.findall(section)):
            caption = f":caption: {section.splitlines()[0][3:]}\n" * section.startswith("## ")
            yield f"```{{toctree}}\n:hidden:\n{caption}\n{pages}\n```"


def _reference() -> Iterator[str]:
    """Just what the pinned surface lists, each name once."""
    shown: set[int] = set()
    for module, entries in surface().items():
        new = [entry for entry in entries if id(entry.value) not in shown and not inspect.ismodule(entry.value)]
        new.sort(key=lambda entry: inspect.isclass(entry.value))
        shown |= {id(entry.value) for entry in new}
        titles = {True: f"## {module}", False: "### What these return\n\nThese types are not for importing."}
        for exported, title in titles.items():
            if part := "\n\n".join(_described(module, entry) for entry in new if entry.exported == exported):
                yield f"{title}\n\n```{{eval-rst}}\n.. currentmodule:: {module}\n\n{part}\n```"


def _described(module: str, entry: Entry) -> str:
    if inspect.isfunction(entry.value):
        returns = stringify_annotation(entry.value.__annotations__["return"], "smart")
        return f".. autofunction:: {module}.{entry.name}{entry.signature.partition(' -> ')[0]} -> {returns}"
    if not inspect.isclass(entry.value):
        return f".. py:data:: {entry.name}\n\n   {inspect.getdoc(entry.value)}"
    path = f"{module if entry.exported else entry.value.__module__}.{entry.name}"
    lines = [f".. autoclass:: {path}{entry.signature or '()'}"]
    # Settings have a page of their own, and a protocol's methods say nothing.
    names = [member.name for member in entry.members if re.fullmatch(r"[^_.][^.]*", member.name)]
    found = {*dir(entry.value), *(name for base in entry.value.__mro__ for name in inspect.get_annotations(base))}
    documented = ModuleAnalyzer.for_module(entry.value.__module__).find_attr_docs()
    found |= {name for owner, name in documented if owner == entry.name}
    if members := ", ".join(name for name in names if name in found):
        lines += [f":members: {members}", ":undoc-members:", ":member-order: bysource"]
    lines += [f"\n   .. py:attribute:: {name}" for name in names if name not in found]
    return "\n   ".join(lines)


def _extend_page(_: Any, name: str, source: list[str]) -> None:
    if name == "index" or name.endswith("/README"):
        source[0] = "\n\n".join([source[0], *_navigation(source[0])])
    elif name == "api":
        source[0] = "\n\n".join([source[0], *_reference()])


def _tidy_docstring(_: Any, what: str, _name: str, value: Any, _options: Any, lines: list[str]) -> None:
    """A dataclass without one has its signature there. And |x| is an absolute value, not a substitution."""
    if what == "class" and lines and lines[0].startswith(f"{value.__name__}("):
        lines.clear()
    lines[:] = [re.sub(r"(`[^`]*`)|\|", lambda found: found[1] or r"\|", line) for line in lines]


def setup(app: Any) -> None:
    app.connect("source-read", _extend_page)
    app.connect("autodoc-process-docstring", _tidy_docstring, priority=100)
    app.add_lexer("csv", TextLexer)
