"""What the page of a feeder study says: the summary, what is checked, and then the detail."""

from collections.abc import Iterator

from formulations.feeder.outcome import FeederOutcome
from formulations.feeder.reporting import listings
from formulations.feeder.reporting.charts import charts
from formulations.feeder.reporting.labels import OBJECTIVES, amount, described
from formulations.feeder.violations import in_words
from formulations.report.page import Headline, Page, Proof, Section, Table, counted

MEANINGS = {
    "feasible": "every constraint holds throughout the day planned for; not proved best",
    "infeasible": "this plan violates a constraint with this schedule",
    "unknown": "no feasible plan was found",
}
_TITLES = {"pareto": "Pareto study", "fuzzy": "Fuzzy two-layer study"}


def page(outcome: FeederOutcome) -> Page:
    drawn, plan, sections = charts(outcome), outcome.chosen or outcome.nearest, []
    searched = [*choice(outcome), *([listings.front(outcome)] if len(outcome.plans) > 1 else [])]
    shown = [listings.units(plan), listings.violations(plan)] if plan else []
    for title, names, tables in (
        (plan_title(outcome), ("front", "feeder"), [*searched, *shown]),
        ("Its day", ("voltages", "import", "batteries"), []),
        ("Other days", ("days",), [] if outcome.days is None else [listings.days(outcome.days)]),
    ):
        section = Section(title, [drawn[name] for name in names if name in drawn], [t for t in tables if t.rows])
        sections += [section] * bool(section.charts or section.tables)
    return Page(
        outcome.study.name,
        extent(outcome),
        " ".join(summary(outcome)),
        [Headline(name, value, f"{meaning[0].upper()}{meaning[1:]}.") for name, value, meaning in headlines(outcome)],
        Proof(str(outcome.status), list(_statements(outcome)), meaning=MEANINGS[outcome.status]),
        [*notes(outcome), *outcome.study.warnings],
        sections,
    )


def extent(outcome: FeederOutcome) -> str:
    parts = [counted(len(outcome.study.buses), "bus", "buses"), counted(len(outcome.no_plan.hours), "hour")]
    parts += (
        ["a given plan"] if outcome.given else [f"{counted(outcome.evaluated, 'plan')} tried", f"seed {outcome.seed}"]
    )
    return f"{_TITLES[outcome.search]}: {', '.join(parts)}"


def plan_title(outcome: FeederOutcome) -> str:
    if outcome.given or outcome.nearest:
        return "The given plan" if outcome.given else "The least infeasible plan"
    marked = [number for number, plan in enumerate(outcome.plans, start=1) if "compromise" in plan.marks]
    return f"The compromise, plan {marked[0]}" if marked else "The chosen plan"


def choice(outcome: FeederOutcome) -> Iterator[Table]:
    if (plan := outcome.chosen) and plan.marks:
        yield listings.marked(outcome)
    elif plan and plan.memberships:
        yield listings.memberships(outcome, plan)


def headlines(outcome: FeederOutcome) -> Iterator[tuple[str, str, str]]:
    """Each figure's name, its value with its unit, and what it means."""
    if plan := outcome.chosen:
        if plan.score is not None:
            yield (
                "Score",
                f"{plan.score:.5f}",
                "the geometric mean of three memberships; "
                + ("1 is ideal" if plan.feasible else "it ignores violated constraints"),
            )
        for name, value in plan.objectives.items():
            if value is not None:
                title, unit, meaning = OBJECTIVES[name]
                unit, yearly, _ = unit.partition(" a year")
                yield title + yearly, f"{amount(value)} {unit}", meaning


def summary(outcome: FeederOutcome) -> Iterator[str]:
    plan, title = outcome.chosen or outcome.nearest, plan_title(outcome)
    if outcome.nearest or plan is None:
        yield f"None of the {outcome.evaluated:,} plans tried is feasible."
    elif plan.marks:
        yield f"The front has {counted(len(outcome.plans), 'feasible plan')}."
    if plan:
        verdict = " and meets every constraint" * (outcome.given and plan.feasible) + ", and violates a constraint" * (
            not plan.feasible
        )
        yield f"{title}{',' * bool(plan.marks)} builds {described(plan.units)}{verdict}."


def notes(outcome: FeederOutcome) -> Iterator[str]:
    """Yield the notes, beginning with each constraint that the given plan or the least infeasible plan violates."""
    if plan := outcome.chosen or outcome.nearest:
        yield from (f"{'Least infeasible plan: ' * bool(outcome.nearest)}{each}" for each in in_words(plan.breaches))
        if None in plan.objectives.values():
            yield "Without a power flow in every hour, the plan has no figures."
    if outcome.days is not None:
        broken = outcome.days.breaks[outcome.days.breaks != ""].str.split().explode().value_counts()
        causes = ", ".join(f"{limit.replace('_', ' ')} on {count}" for limit, count in broken.items())
        count = (outcome.days.breaks != "").sum()
        yield (
            f"The plan violates a constraint on {count or 'none'} of {counted(len(outcome.days), 'synthetic day')}"
            + (f": {causes}." if count else ".")
        )
    yield from outcome.notes


def _statements(outcome: FeederOutcome) -> Iterator[str]:
    fuzzy, band = outcome.search == "fuzzy", getattr(outcome.study.settings, outcome.search).voltage_band
    if outcome.status == "feasible":
        which = "Each plan" if len(outcome.plans) > 1 else "The plan"
        limits = f"every voltage is within 1 ± {band:g} pu" + ", nothing flows upstream" * (not fuzzy)
        day = "the mean of the synthetic days" if fuzzy else "the typical day"
        yield f"{which} has an AC power flow in each hour of {day}, in which {limits} and any rating holds."
    if outcome.given:
        yield "Only this plan was evaluated, with its own schedule or the study's rule. Another schedule may do better."
    elif outcome.plans:
        yield "A genetic search proves nothing about the plans that it did not try: better ones may exist."
    else:
        yield "It is not proved that no plan is feasible. A longer search, or more or larger units, may find one."
    if outcome.extremes:
        yield "The score is relative to extremes that were themselves searched, not proved."
