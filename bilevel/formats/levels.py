"""Divides an MPS file's program between leader and follower, as its AUX file says."""

import math
from collections.abc import Collection

from bilevel.formats.auxiliary import AuxEntry, Auxiliary
from bilevel.formats.instance import Instance, LinearProgram, NamedColumn, NamedRow, Objective, fresh_name
from bilevel.formats.lines import quoted

_KINDS = {"LC": "column", "LR": "row"}


def divided(program: LinearProgram, auxiliary: Auxiliary) -> Instance:
    budget = auxiliary.single("IB")
    whole = _interdiction(program, auxiliary.entries["IC"], budget) if budget else program
    names: dict[str, Collection[str]] = {"LC": whole.columns, "LR": whole.rows}
    by_index = _by_index(auxiliary, names)
    columns, rows = (
        _look_up(auxiliary.entries[keyword], kind, names[keyword], by_index and keyword not in auxiliary.listed)
        for keyword, kind in _KINDS.items()
    )
    if budget:
        _, *followers_rows = whole.rows
        if set(columns) != set(program.columns) or set(rows) not in (set(followers_rows), set(program.rows)):
            width = len(program.columns)
            raise budget.line.error(
                "With interdiction, all of the MPS file is the follower's, after the leader's columns and its budget: "
                f"LC must list {width} to {2 * width - 1}, and LR 1 to {len(followers_rows)}, or each all the names."
            )
        rows = followers_rows
    costs = {name: cost.number for name, cost in zip(columns, auxiliary.entries["LO"], strict=True)}
    if name := auxiliary.single("@NAME"):
        whole.name = name.word
    return Instance(whole, Objective(costs, maximise=auxiliary.maximises), rows)


def _by_index(auxiliary: Auxiliary, names: dict[str, Collection[str]]) -> bool:
    """Whether LC and LR lines give positions. A file does not say, and a name may be a number too."""
    ordered = {keyword: list(names[keyword]) for keyword in _KINDS if keyword not in auxiliary.listed}
    entries = [(keyword, entry) for keyword in ordered for entry in auxiliary.entries[keyword]]
    if any(entry.whole is None and entry.word in names[keyword] for keyword, entry in entries):
        return False
    if not all(entry.word in names[keyword] for keyword, entry in entries):
        return any(entry.whole is not None for _, entry in entries)
    positions = [(entry, ordered[keyword], entry.whole or 0) for keyword, entry in entries]
    if all(place < len(known) for _, known, place in positions):
        for entry, known, place in positions:
            if known[place] != entry.word:
                raise entry.line.error(
                    f"{entry.word} is both a name and the position of {quoted(known[place])}. "
                    "List the follower's names after @VARSBEGIN and @CONSTRSBEGIN instead."
                )
    return False


def _look_up(entries: list[AuxEntry], kind: str, known: Collection[str], by_index: bool) -> list[str]:
    ordered = list(known)
    found: dict[str, AuxEntry] = {}
    for entry in entries:
        if not by_index:
            if (name := entry.word) not in known:
                raise entry.line.unknown(f"a {kind} of the MPS file", name, known, "N rows are none." * (kind == "row"))
        elif entry.whole is None or entry.whole >= len(ordered):
            raise entry.line.error(
                f"{quoted(entry.word)} is not the position of a {kind}. There are {len(ordered)}, "
                f"counted from 0{' and without N rows' * (kind == 'row')}."
            )
        else:
            name = ordered[entry.whole]
        if name in found:
            raise entry.line.error(f"The {kind} {quoted(name)} is listed at line {found[name].line.place} too.")
        found[name] = entry
    return list(found)


def _interdiction(follower: LinearProgram, costs: list[AuxEntry], budget: AuxEntry) -> LinearProgram:
    """Adds a leader who pays to hold columns at zero, and wants the opposite of the MPS file's objective.

    The order is that of MibS, to which an AUX file's positions refer.
    """
    if len(costs) != len(follower.columns):
        raise budget.line.error(
            f"There are {len(costs)} costs of interdiction for the MPS file's {len(follower.columns)} columns. "
            "Give each column one."
        )
    switches = {fresh_name(f"interdict_{name}", follower.columns): name for name in follower.columns}
    spending = NamedRow({name: cost.number for name, cost in zip(switches, costs, strict=True)}, upper=budget.number)
    rows = {fresh_name("budget", follower.rows): spending, **follower.rows}
    for (switch, name), cost in zip(switches.items(), costs, strict=True):
        upper = follower.columns[name].upper
        if math.isinf(upper):
            raise cost.line.error(f"{quoted(name)} needs an upper bound to be interdicted. Add one in the MPS file.")
        rows[fresh_name(f"interdicted_{name}", rows)] = NamedRow({name: 1.0, switch: upper}, upper=upper)
    columns = {**{switch: NamedColumn(0.0, 1.0, integer=True) for switch in switches}, **follower.columns}
    opposed = follower.objective if follower.objective.maximise else follower.objective.turned()
    return LinearProgram(follower.name, columns, rows, Objective(opposed.terms, opposed.constant))
