"""`gallery`: the problems by name."""

from collections.abc import Iterator, Mapping
from html import escape

from bilevel.errors import BilevelError, check_choice
from bilevel.teaching.gallery import convex, linear, markets
from bilevel.teaching.gallery.example import Example


class UnknownExample(BilevelError, KeyError):
    """Also a KeyError, which is what `in` and `get` of a mapping expect."""

    __str__ = BilevelError.__str__


class Gallery(Mapping[str, Example]):
    """Classic problems by name. `gallery["bard-1988"].build()` gives a model to solve, explain, compare or plot."""

    def __init__(self, *examples: Example) -> None:
        self._examples = {example.name: example for example in examples}

    def __getitem__(self, name: str) -> Example:
        try:
            check_choice("gallery problem", name, self._examples)
        except BilevelError as error:
            raise UnknownExample(str(error)) from None
        return self._examples[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._examples)

    def __len__(self) -> int:
        return len(self._examples)

    def __repr__(self) -> str:
        rows = [("name", "optimum", "pessimistic", "title"), *((e.name, *e._optima, e.title) for e in self.values())]
        layout = "{{:{}}}  {{:>{}}}  {{:>{}}}  {{}}".format(*(max(len(row[k]) for row in rows) for k in range(3)))
        return "\n".join(layout.format(*row) for row in rows)

    def _repr_html_(self) -> str:
        def row(tag: str, *cells: str) -> str:
            return "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(c)}</{tag}>' for c in cells) + "</tr>"

        rows = (row("td", e.name, *e._optima, e.title, e.lesson) for e in self.values())
        return f"<table>{row('th', 'name', 'optimum', 'pessimistic', 'title', 'lesson')}{''.join(rows)}</table>"


gallery = Gallery(
    linear.anandalingam_white,
    linear.candler_townsley,
    linear.pineda_morales,
    linear.mersha_dempe,
    linear.lucchetti,
    markets.conejo,
    markets.fanzeres,
    markets.stackelberg_cournot,
    convex.bard,
    convex.shimizu_aiyoshi,
    convex.clark_westerberg,
    convex.colson,
    convex.dempe_dutta,
)
