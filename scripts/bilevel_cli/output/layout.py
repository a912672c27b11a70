"""The parts that every summary on the terminal is made of."""

from collections.abc import Iterable
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

import bilevel as bl
from formulations.report import page
from formulations.report.page import number
from formulations.report.proof import meaning


def heading(name: str, result: bl.Result) -> list[RenderableType]:
    return [title(name, result.status, meaning(result), f"Certificate: {result.certificate}")]


def title(name: str, status: str, means: str, third_line: str) -> RenderableType:
    return Group(Text(name, "bold"), Text.assemble("Status: ", (status, "bold"), f" ({means})"), Text(third_line))


def figures(lines: list[tuple[str, Any, str]], decimals: int = 2) -> Table:
    return aligned((label, f"{number(usd, decimals)} USD", words) for label, usd, words in lines if usd is not None)


def aligned(lines: Iterable[tuple[str, str, str]]) -> Table:
    """Each line is a label, a value and what it means."""
    table = Table.grid(padding=(0, 2))
    for justify in ("left", "right", "left"):
        table.add_column(justify=justify)
    for label, value, words in lines:
        table.add_row(label, Text(value, "bold"), words)
    return table


def empty_table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, caption_justify="left", caption_style="none")
    for words in headings:
        table.add_column(Text(words), justify="right", overflow="fold")
    return table


def spaced(parts: list[RenderableType], notes: list[str]) -> RenderableType:
    parts = [part for part in parts if not isinstance(part, Table) or part.row_count]
    if notes:
        parts.append(Text("\n".join(notes)))
    return Group(*(item for part in parts for item in (part, "")))


def listing(listed: page.Table) -> Table:
    """A table of the page."""
    table = empty_table(*listed.headings)
    for column, numeric in zip(table.columns, listed.numeric, strict=True):
        column.justify = "right" if numeric else "left"
    for row in listed.rows:
        table.add_row(*row)
    table.caption = listed.note or None
    return table
