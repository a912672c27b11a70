"""The sizes of a problem and of its KKT reformulation, and what presolve changed, in words for the log."""

from collections import Counter
from collections.abc import Mapping, Sequence

from bilevel.modeling.classification import FollowerClass
from bilevel.modeling.problem import Kind, Level, Problem
from bilevel.reformulations.mpec import Mpec


def of_problem(problem: Problem, classes: Sequence[FollowerClass]) -> str:
    def of_levels(name: str, levels: Sequence[Level]) -> str:
        columns = [problem.columns[j] for level in levels for j in level.columns]
        integers, rows = sum(column.integer for column in columns), sum(len(level.rows) for level in levels)
        return f"{name}: {_counted(len(columns), 'variable')} ({integers:,} integer), {_counted(rows, 'constraint')}"

    kinds = ", ".join(f"{count} {kind}" for kind, count in Counter(map(_class_of, classes)).items()) or "none"
    leader, followers = of_levels("Leader", [problem.leader]), of_levels(f"Followers ({kinds})", problem.followers)
    title = "" if (name := problem.leader.block.name) == "unknown" else f"Model {name}\n"  # Pyomo's name for none
    return f"{title}{leader}\n{followers}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _class_of(follower: FollowerClass) -> str:
    if follower.kind in (Kind.LINEAR, Kind.INTEGER):
        return follower.kind.name.lower()
    return f"{'convex' if follower.convex else 'nonconvex'} {follower.kind.name.lower()}"


def of_program(mpec: Mpec) -> str:
    return f"{mpec.program.width:,} columns, {mpec.program.height:,} rows, {len(mpec.pairs):,} complementarity pairs"


def of_kkt(mpec: Mpec) -> str:
    program, cancelled = mpec.program, len(mpec.conditions.cancellations)
    terms = sum(len(function.terms) for function in program.nonlinear_parts)
    text = f"{of_program(mpec)}, " + (f"{terms:,} nonlinear terms" if terms else "all linear")
    return f"{text}; price × quantity was made linear in {cancelled:,} of the leader's functions" if cancelled else text


def change_of_problem(before: Problem, after: Problem) -> str:
    def tightened(old: Sequence[object], new: Sequence[object]) -> int:
        return len(set(map(id, new)).difference(map(id, old)))

    counts = {
        "followers merged or removed": sum(bool(each.columns) for each in before.followers)
        - sum(bool(each.columns) for each in after.followers),
        "variables' bounds changed": sum(old != new for old, new in zip(before.columns, after.columns, strict=True)),
        "constraints removed": len(before.rows) - len(after.rows),
        "constraints changed": tightened(before.rows, after.rows),
    }
    return _listed(counts)


def change_of_kkt(before: Mpec, after: Mpec) -> str:
    def fixed(mpec: Mpec) -> int:
        return int((mpec.program.lower == mpec.program.upper).sum())

    def nonlinear(mpec: Mpec) -> int:
        return sum(len(function.terms) for function in mpec.program.nonlinear_parts)

    counts = {
        "pairs removed": len(before.pairs) - len(after.pairs),
        "columns fixed": fixed(after) - fixed(before),
        "nonlinear terms removed": nonlinear(before) - nonlinear(after),
    }
    return _listed(counts)


def _listed(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {what}" for what, count in counts.items() if count > 0) or "applied"
