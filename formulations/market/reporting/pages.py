"""What the page of a market study says: the summary, what is proved, and then the detail."""

from collections.abc import Iterator

from formulations.market.clearing import Clearing, Dispatch
from formulations.market.reporting import listings, series
from formulations.market.reporting.charts import charts
from formulations.market.strategy import StorageOutcome
from formulations.report.page import Chart, Headline, Page, Section, counted, number
from formulations.report.proof import proof_of, proved

_TIES = (
    "The profit is at the market-clearing prices that are most favourable to the owner. "
    "Where prices tie, the operator may pick others, and the same schedule may then earn less."
)
_SHARED_TIES = (
    "All owners see one set of prices. Where prices tie, it is the set with the largest total profit. "
    "The operator may pick others, and the same schedules may then earn less."
)


def page(outcome: StorageOutcome | Clearing) -> Page:
    return _storage(outcome) if isinstance(outcome, StorageOutcome) else _clearing(outcome)


def _storage(outcome: StorageOutcome) -> Page:
    result, study, drawn = outcome.result, outcome.study, charts(outcome)
    bound = None if result.bound is None else f"No schedule earns more than {_usd(result.bound)}"
    sections = []
    if outcome.dispatch:
        rivals = "Strategic, competitive and no storage" if outcome.competitive else "With and without storage"
        if study.has_rivals:
            rivals = "The game beside other ways to run the storage"
        units = [listings.units(study, outcome.schedule), listings.schedule(outcome.schedule)]
        sections = [
            Section(rivals, _pick(drawn, "comparison", "price_impact"), [listings.regimes(outcome)]),
            Section("The storage's schedule", _pick(drawn, "schedule", "earnings"), units),
            *_market_sections(outcome, outcome.dispatch, drawn),
        ]
    if outcome.owners is not None:
        sections.insert(0, Section("The owners", _pick(drawn, "owners"), [listings.owners(study, outcome.owners)]))
    kind = f"A game of {study.grid.storage.owner.nunique()} owners" if study.has_rivals else "Strategic storage"
    return Page(
        study.name,
        f"{kind}: {counted(len(study.grid.storage), 'unit')}, {_extent(outcome)}",
        " ".join(_storage_summary(outcome)),
        list(_game_profits(outcome) if study.has_rivals else _profits(outcome)),
        proof_of(
            result,
            solution="schedule",
            follower="the market",
            bound=bound,
            caveat=_SHARED_TIES if study.has_rivals else _TIES,
        ),
        [*result.notes, *outcome.notes, *_warnings(outcome)],
        sections,
    )


def _storage_summary(outcome: StorageOutcome) -> Iterator[str]:
    result, dispatch, alone = outcome.result, outcome.dispatch, outcome.no_storage.dispatch
    if result.objective is None or dispatch is None:
        unbounded = result.status == "unbounded"
        yield "The owner's profit is unbounded." if unbounded else "This run found no certified schedule."
        return
    earned = f"{'earns' if round(result.objective, 2) >= 0 else 'loses'} {_usd(abs(result.objective))}"
    earned += f" over {counted(len(outcome.study.grid.hours), 'hour')}, at its most favourable tied prices."
    if outcome.study.has_rivals:
        yield from _game_summary(outcome, result.objective)
    elif result.status == "optimal":
        yield f"With the best schedule, the owner {earned} {proved(result.gap)}"
    else:
        yield f"With the schedule found, the owner {earned} It is not proved best."
    if alone:
        saving = round(alone.operator_cost - dispatch.operator_cost, 2)
        change = f"{_usd(abs(saving))} {'less' if saving > 0 else 'more'} than" if saving else "the same as"
        yield f"The operator's cost is {_usd(dispatch.operator_cost)}, {change} without storage."


def _game_summary(outcome: StorageOutcome, total: float) -> Iterator[str]:
    result, hours = outcome.result, counted(len(outcome.study.grid.hours), "hour")
    earned = f"together {'earn' if round(total, 2) >= 0 else 'lose'} {_usd(abs(total))} over {hours}."
    if result.status == "equilibrium":
        yield f"In the equilibrium found, the owners {earned} None gains by changing its schedule. {proved(result.gap)}"
    else:
        yield f"With the schedules found, the owners {earned} They are not proved to be an equilibrium."
        if result.gap is not None:
            yield f"No owner can gain more than {result.gap:.2%} of its profit by changing its schedule."


def _game_profits(outcome: StorageOutcome) -> Iterator[Headline]:
    one, competitive, firm, fresh = outcome.one_owner, outcome.competitive, outcome.firm, outcome.recleared
    for label, usd, meaning in (
        ("Profit", outcome.result.objective, "Of all owners, at their jointly most favourable tied prices."),
        ("One owner", one and one.profit, "If one owner had all the units."),
        ("Competitive", competitive and competitive.profit, "If the operator ran them for the least cost."),
        ("Worst case", outcome.worst_case_profit, "The game's schedules at the least favourable prices."),
        ("Firm profit", firm and firm.profit, "Sure in total at any valid prices, if all bid firm_schedule.csv."),
        ("Re-cleared", fresh and fresh.profit, "The game's schedules at the prices that a new AC clearing picks."),
    ):
        if isinstance(usd, int | float):
            yield Headline(label, _usd(usd), meaning)


def _profits(outcome: StorageOutcome) -> Iterator[Headline]:
    firm, fresh, dc = outcome.firm, outcome.recleared, outcome.dc_schedule
    held = "schedule" if outcome.network == "dc" else "schedule and dispatch"
    advice = ": the schedule to bid" * outcome.firm_is_safer
    in_dc = "" if outcome.dc_profit is None else f" In the DC market it earns {_usd(outcome.dc_profit)}."
    for label, usd, meaning in (
        ("Profit", outcome.result.objective, "At the owner's most favourable tied prices."),
        ("Worst case", outcome.worst_case_profit, f"The same {held} at the least favourable prices."),
        ("Firm profit", firm and firm.profit, f"Sure at any valid prices, with firm_schedule.csv{advice}."),
        ("Re-cleared", fresh and fresh.profit, "The same schedule at the prices that a new AC clearing picks."),
        ("DC schedule", dc and dc.profit, f"The DC market's schedule, cleared in this AC market.{in_dc}"),
    ):
        if isinstance(usd, int | float):
            yield Headline(label, _usd(usd), meaning)


def _clearing(outcome: Clearing) -> Page:
    result, dispatch, grid = outcome.result, outcome.dispatch, outcome.study.grid
    bound = None if result.bound is None else f"No dispatch costs less than {_usd(result.bound)}"
    summary, headlines, sections = "This run found no certified dispatch.", [], []
    if dispatch:
        prices, span = dispatch.prices.price_usd_per_mwh, counted(len(grid.hours), "hour")
        summary = f"Without storage, the market clears at a cost of {_usd(dispatch.operator_cost)} over {span}. "
        is_optimal = result.status == "optimal"
        summary += f"No dispatch is cheaper. {proved(result.gap)}" if is_optimal else "A cheaper dispatch may exist."
        low, high, full = number(prices.min()), number(prices.max()), series.congested(dispatch).branch.nunique()
        headlines = [
            Headline("Operator's cost", _usd(dispatch.operator_cost), "Of generation, and of any lost load."),
            Headline("Prices", low if low == high else f"{low} to {high}", "In USD/MWh, over all buses and hours."),
            Headline("Congested branches", f"{full:,}", "At their limit in at least one hour."),
        ]
        sections = _market_sections(outcome, dispatch, charts(outcome))
    caveat = "Where prices tie, those shown are one valid set."
    return Page(
        outcome.study.name,
        f"The market alone: {_extent(outcome)}",
        summary,
        headlines,
        proof_of(result, solution="dispatch", follower="the market", bound=bound, caveat=caveat),
        [*result.notes, *_warnings(outcome)],
        sections,
    )


def _market_sections(outcome: StorageOutcome | Clearing, dispatch: Dispatch, drawn: dict[str, Chart]) -> list[Section]:
    grid = outcome.study.grid
    prices = [listings.congestion(grid, dispatch), listings.hours(grid, dispatch)]
    return [
        Section("Prices and the network", _pick(drawn, "prices", "network", "voltages"), prices),
        Section("Generation", _pick(drawn, "generation", "generators", "renewables"), [listings.generation(dispatch)]),
    ]


def _pick(drawn: dict[str, Chart], *names: str) -> list[Chart]:
    return [drawn[name] for name in names if name in drawn]


def _warnings(outcome: StorageOutcome | Clearing) -> Iterator[str]:
    if outcome.dispatch and (lost := round(outcome.dispatch.lost_load_mwh, 2)):
        yield f"{number(lost)} MWh of demand is not served; its price is in the operator's cost."
    yield from outcome.study.grid.warnings()


def _extent(outcome: StorageOutcome | Clearing) -> str:
    grid = outcome.study.grid
    parts = counted(len(grid.buses), "bus", "buses"), counted(len(grid.generators), "generator")
    return f"{', '.join(parts)}, {counted(len(grid.hours), 'hour')}, {outcome.network.upper()} network"


def _usd(value: float) -> str:
    return f"{number(value)} USD"
