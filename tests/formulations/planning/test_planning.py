"""The planning study against enumeration over a separate unit-by-unit model, and against cases worked by hand."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import bilevel as bl
from formulations.catalogue import locate
from formulations.grid.commitment import fleets_of
from formulations.planning import Case, Effort, build_model, figures, load_study, plan_storage, save, tables
from formulations.planning.days import days_of, fast_forward_selection, typical_days
from formulations.planning.demand_response import responded
from formulations.planning.model import add_operator
from formulations.planning.plans import investment_usd, plan_of
from formulations.planning.study import DemandResponse
from planning_studies import ANNUITY, SMALL, all_plans, day_cost, totals, write_planning

pytestmark = pytest.mark.slow

EXACT = Effort(gap=1e-7)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_planning(tmp_path_factory.mktemp("small"))


@pytest.fixture(scope="module")
def enumerated(folder):
    return totals(folder)


def quick(folder):
    study = load_study(folder)
    for search in (study.settings.bga, study.settings.bpso):
        search.runs, search.iterations, search.population = 2, 15, 4
    return study


def test_benders_proves_the_plan_that_enumeration_finds(folder, enumerated):
    outcome, best = plan_storage(load_study(folder), effort=EXACT), min(enumerated, key=enumerated.get)
    assert (outcome.result.status, outcome.plan) == ("optimal", dict(best))
    assert (outcome.result.objective, outcome.result.bound) == pytest.approx((enumerated[best],) * 2)
    assert outcome.no_storage.cost_usd == pytest.approx(enumerated[()])


def test_the_model_is_an_ordinary_one_for_the_engine(folder, enumerated):
    result = bl.solve(build_model(load_study(folder)))
    assert (result.status, result.objective) == ("optimal", pytest.approx(min(enumerated.values()), rel=1e-4))


@pytest.mark.parametrize("seed", range(12))
def test_counting_identical_units_costs_what_committing_each_does(tmp_path, seed):
    random, rows = np.random.default_rng(seed), [SMALL["generators"].splitlines()[0]]
    for kind, bus in enumerate((1, 2, 3)):
        ramps = random.choice(["", "15", "25"], 2)
        times = random.integers(0, 4, 2)
        cells = [bus, random.integers(0, 15), 40, 80, 10 + 15 * kind, 0.2, *ramps, *random.integers(0, 90, 2), *times]
        rows += [f"u{kind}-{copy},{','.join(map(str, cells))}" for copy in range(2 + (kind == 1))]
    shape = "".join(f"{day},{t},{random.uniform(0.1, 1.1):.2f}\n" for day in ("calm", "busy") for t in range(1, 7))
    folder = write_planning(tmp_path, generators="\n".join(rows), profiles=f"day,hour,demand\n{shape}")
    outcome = plan_storage(load_study(folder), Case(evaluate={3: 40}), EXACT)
    for operation, plan in ((outcome.operation, {3: 40}), (outcome.no_storage, {})):
        assert operation.typical_days_usd == pytest.approx(
            {day: day_cost(folder, day, plan) for day in ("calm", "busy")}
        )


def test_identical_units_are_counted_together_only_where_ramps_cannot_bind(folder):
    study = load_study(folder)
    assert [fleet.units for fleet in fleets_of(study.grid, 3).values()] == [
        ("base",),
        ("mid-a", "mid-b"),
        ("peak-a", "peak-b"),
    ]
    study.grid.generators["ramp_up_mw_per_h"] = 19.0
    assert len(fleets_of(study.grid, 3)) == 5


def test_with_commitment_relaxed_kkt_and_strong_duality_agree_with_benders_and_enumeration(tmp_path):
    folder = write_planning(
        tmp_path,
        study=("cost_segments = 3", "cost_segments = 1"),
        generators="\n".join(
            line for line in SMALL["generators"].splitlines() if line.startswith(("unit", "base", "peak-a"))
        ),
        profiles="day,hour,demand\ncalm,1,0.3\ncalm,2,0.6\nbusy,1,0.4\nbusy,2,0.75\n",
        candidates="size_mwh,price_usd_per_mwh\n20,20000\n40,21000\n",
    )
    study = load_study(folder)
    costs = [investment + relaxed_cost(study, plan) for plan, investment in all_plans(folder)]
    assert min(costs) < min(costs[0], min(totals(folder).values()) - 1)
    result = bl.solve(build_model(study, relaxed=True), method="benders")
    assert (result.status, result.objective) == ("optimal", pytest.approx(min(costs), rel=1e-4))
    for form in ("kkt", "strong-duality"):
        single = bl.reformulate(m := build_model(study, relaxed=True), form)
        pyo.SolverFactory("scip_direct").solve(single)
        assert (form, single.origin.load().passed, pyo.value(m.total)) == (
            form,
            True,
            pytest.approx(min(costs), rel=1e-5),
        )


def relaxed_cost(study, plan):
    """Each day as a plain Pyomo LP."""
    total = 0
    for day in typical_days(study):
        add_operator(m := pyo.ConcreteModel(), study, day, plan, flexible=False)
        pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
        pyo.SolverFactory("highs").solve(m)
        total += day.days_a_year * pyo.value(m.cost)
    return total


def test_storage_that_alone_makes_a_day_feasible_is_found(tmp_path):
    folder = write_planning(
        tmp_path, study=("lost_load_usd_per_mwh = 1000\n", ""), profiles=("busy,3,1.0", "busy,3,1.36")
    )
    outcome, expected = plan_storage(load_study(folder), effort=EXACT), totals(folder)
    assert expected[()] == np.inf
    assert (outcome.result.status, outcome.result.objective) == ("optimal", pytest.approx(min(expected.values())))
    assert outcome.result.notes == ("There is no cost without storage: day[busy] has no feasible solution.",)
    assert plan_storage(load_study(folder), Case(evaluate="none")).result.status == "infeasible"
    study = load_study(folder)
    study.settings.investment.budget_usd = 1000.0
    assert plan_storage(study).result.status == "infeasible"


@pytest.mark.parametrize("method", ["bga", "bpso"])
@pytest.mark.parametrize("exact", [False, True])
def test_a_heuristic_reports_exact_costs_repeats_itself_and_evaluates_no_plan_twice(folder, enumerated, method, exact):
    first, second = (
        plan_storage(quick(folder), Case(method=method, seed=3), Effort(gap=1e-7, exact_search=exact)) for _ in "12"
    )
    assert (first.result.status, first.result.bound) == ("feasible", None)
    assert first.result.objective == pytest.approx(enumerated[tuple(first.plan.items())])
    assert first.result.objective == pytest.approx(min(enumerated.values()))
    assert first.solves["exact"] == 2 * len(first.plans) == 2 * first.plans.plan.nunique()
    assert (first.solves["relaxed"] == 0) == exact
    pd.testing.assert_frame_equal(first.convergence.drop(columns="seconds"), second.convergence.drop(columns="seconds"))


def test_the_papers_settings_and_investments():
    study = load_study("rts24-planning")
    assert tuple(study.settings.bga.model_dump().values()) == (10, 100, 10, 0.8, 0.3, 0.02)
    assert tuple(study.settings.bpso.model_dump().values()) == (10, 100, 10, 1.5, 2, 1)
    for plan, published in {  # Javadi et al. (2022), Tables 4 and 8
        "8:300,14:300,23:300": 4_573_098.25,
        "8:300,11:250,20:300": 4_344_961.83,
        "14:250,15:300,23:250": 4_116_825.41,
        "10:200,14:250,15:250,20:250": 4_946_835.66,
        "10:300,14:250,15:300,23:300": 5_869_327.92,
    }.items():
        assert investment_usd(plan_of(plan, study), study) == pytest.approx(published, abs=0.02)
    assert [Case.of_paper(number).paper_number for number in range(1, 8)] == list(range(1, 8))


def test_the_built_in_winter_costs_what_a_separate_model_found():
    study = load_study(locate("rts24-planning"))
    study.settings.days, study.grid.profiles = {"winter": 365}, study.grid.profiles.query("day == 'winter'")
    assert plan_storage(study, Case(evaluate="none")).operation.typical_days_usd["winter"] == pytest.approx(
        204_419, rel=1e-3
    )


def test_demand_moves_to_cheap_hours_within_its_limits(folder):
    """Bus 3 has 42, 63, 112 and 70 MW. Hours 1 and 2 may gain a tenth, and hour 3 may lose a fifth, 22.4.

    Hour 4 costs more than the first two and less than the third, so it takes 7 of the rest. Its own change of 49 lets
    hour 3 stay far above hour 2.
    """
    day = typical_days(load_study(folder))[0]

    def shifted(prices, **limits):
        by_place = {(bus, hour): prices[hour - 1] for bus, hour in day.demand_mw}
        demand = responded(day, by_place, DemandResponse(max_increase=0.1, max_decrease=0.2, **limits)).demand_mw
        return [demand[3, hour] for hour in range(1, 5)]

    assert shifted([10, 10, 50, 20], max_hourly_change_mw=30.0) == pytest.approx([46.2, 69.3, 94.5, 77])
    assert shifted([10, 10, 10, 10]) == pytest.approx([42, 63, 112, 70])
    low, high, *_ = shifted([50, 10, 30, 30], max_hourly_change_mw=25.0)
    assert high - low == pytest.approx(25)


def test_with_demand_response_the_second_clearing_counts_and_the_bound_holds_for_every_plan(folder):
    study = load_study(folder)
    outcome = plan_storage(study, Case(demand_response=True), EXACT)
    every = [
        plan_storage(study, Case(evaluate=plan, demand_response=True), EXACT)
        for plan, _ in list(all_plans(folder))[::2]
    ]
    assert outcome.result.bound <= min(each.result.objective for each in (outcome, *every))
    assert outcome.result.status == "feasible"
    prices = outcome.operation.prices
    assert prices.price_usd_per_mwh.nunique() > 2
    demand = outcome.operation.demand.groupby("day")[["usual_mw", "demand_mw"]]
    assert demand.sum().usual_mw.tolist() == pytest.approx(demand.sum().demand_mw.tolist())
    before = outcome.operation.days.set_index("day").unshifted_cost_usd.to_dict()
    assert before == pytest.approx({day: day_cost(folder, day, outcome.plan) for day in before})


def test_the_cost_after_the_response_is_that_of_the_shifted_demand(tmp_path):
    folder = write_planning(tmp_path, buses=("2,60,0\n3,140,0", "2,0,0\n3,160,0"))
    operation = plan_storage(load_study(folder), Case(evaluate="3:20", demand_response=True), EXACT).operation
    for day, rows in operation.demand.groupby("day"):
        assert not np.allclose(rows.usual_mw, rows.demand_mw)
        shifted = np.outer(rows.demand_mw, [0, 0, 1])
        assert operation.typical_days_usd[day] == pytest.approx(day_cost(folder, day, {3: 20}, shifted))


def test_fast_forward_selection_by_hand():
    """Of 0, 1, 2, 10 and 12, the point 2 is nearest to all. Then 10 lowers the sum of distances from 21 to 5."""
    samples = np.array([[0.0], [1], [2], [10], [12]])
    assert fast_forward_selection(samples, 2) == pytest.approx({2: 0.6, 3: 0.4})
    assert fast_forward_selection(np.ones((4, 2)), 3) == {0: 1.0}


def test_scenarios_are_seeded_and_their_costs_are_weighted(folder):
    study = load_study(folder)
    days, again, other = (days_of(study, 3, seed) for seed in (1, 1, 2))
    assert [day.demand_mw for day in days] == [day.demand_mw for day in again] != [day.demand_mw for day in other]
    assert sum(day.days_a_year for day in days if day.typical == "calm") == pytest.approx(200)
    expected = ANNUITY * 20 * 30_000
    for day in days:
        expected += day.days_a_year * day_cost(
            folder, day.typical, {3: 20}, np.outer(day.grid.profiles.demand, [0, 60, 140])
        )
    assert plan_storage(study, Case(evaluate="3:20", scenarios=3, seed=1), EXACT).result.objective == pytest.approx(
        expected
    )


def test_a_sweep_finds_the_best_plan_at_each_price(folder, enumerated):
    sweep = plan_storage(load_study(folder), Case(sweep=[-50, 200, 900]), EXACT).sweep
    investments = {tuple(plan.items()): usd for plan, usd in all_plans(folder)}
    for row in sweep.itertuples():
        best = min(total + investments[plan] * row.price_change_percent / 100 for plan, total in enumerated.items())
        assert (row.status, row.total_usd) == ("optimal", pytest.approx(best))
    assert sweep.storage_mwh.tolist() == [60, 60, 20, 0]


@pytest.mark.parametrize("case", [{"method": "bga"}, {"demand_response": True}])
def test_at_lower_prices_a_sweep_builds_what_the_budget_otherwise_forbids(folder, case):
    study = quick(folder)
    study.settings.investment.budget_usd = 900_000.0
    assert plan_storage(study, Case(sweep=[-50], **case)).sweep.plan.tolist() == ["3:60", "3:20"]


def test_every_figure_is_drawn_and_cases_gather_in_a_folder(folder, tmp_path):
    study = quick(folder)
    save(plan_storage(study, Case.of_paper(1)), tmp_path)
    outcome = plan_storage(study, Case(method="bga", demand_response=True, scenarios=2, sweep=[10]), Effort(plans=1))
    assert list(figures(outcome)) == [
        "network",
        "cost",
        "convergence",
        "sweep",
        "energy",
        "commitment",
        "demand",
        "scenarios",
    ]
    page = save(outcome, tmp_path).read_text(encoding="utf-8")
    assert page.count("<figure") == 8
    assert page.count("not run") == 5
    assert pd.read_csv(tmp_path / "cases.csv").case.tolist() == [1, 7]
    schedule = tables(outcome)["schedule"]
    assert np.minimum(schedule.charge_mw, schedule.discharge_mw).max() == 0
    study.settings.bpso.runs = 100_000
    save(plan_storage(study, Case.of_paper(3), Effort(time_limit=3)), tmp_path / "short")
    assert not (tmp_path / "short" / "cases.csv").exists()
    study.settings.storage.power = 0.4
    save(plan_storage(study, Case.of_paper(2)), tmp_path)
    assert pd.read_csv(tmp_path / "cases.csv").case.tolist() == [2]


def test_renewables_existing_storage_and_cost_curves_take_part(tmp_path):
    """Wind of 100 MW in hour 1 fills the old unit's 30 MWh. In hour 2 the curve's 70 MW cost 500 + 20 × 30."""
    folder = write_planning(
        tmp_path,
        study=("calm = 200\nbusy = 165", "calm = 365"),
        buses="bus,p_demand_mw\n1,100\n3,0\n",
        branches="from_bus,to_bus,x_pu\n1,3,0.1\n",
        generators="unit,bus,p_max_mw,cost_usd_per_mwh\ng,1,100,0\n",
        cost_curves="unit,output_mw,cost_usd_per_h\ng,0,0\ng,50,500\ng,100,2000\n",
        renewables="unit,bus,capacity_mw,profile\nw,3,100,wind\n",
        profiles="day,hour,demand,wind\ncalm,1,0.2,1\ncalm,2,1,0\n",
        storage="unit,bus,energy_max_mwh,energy_initial_mwh,charge_max_mw,discharge_max_mw,charge_efficiency,"
        "discharge_efficiency,degradation_usd_per_mwh\nold,1,30,0,50,50,1,1,1\n",
    )
    operation = plan_storage(load_study(folder), Case(evaluate="none")).operation
    assert operation.typical_days_usd == pytest.approx({"calm": 1100 + 60})


def test_a_case_brings_its_start_up_costs_and_takes_up_times_from_the_ramps_table(tmp_path):
    """Hour 2 needs the dear unit. It starts in hour 1 for nothing, at 10 MW, and stops after hour 3 for 7."""
    folder = write_planning(
        tmp_path,
        study=SMALL["study"]
        .replace("calm = 200\nbusy = 165", "calm = 365")
        .replace("[network]", '[network]\ncase = "c.m"')
        .replace("[1, 3]", "[1]"),
        profiles="day,hour,demand\ncalm,1,0.5\ncalm,2,1.1\ncalm,3,0.5\n",
        ramps="unit,min_down_h\ngen2,3\n",
        **dict.fromkeys(["buses", "branches", "generators"]),
    )
    (folder / "c.m").write_text(
        "function mpc = c\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 100 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 230 1 1.1 0.9];\n"
        "mpc.gen = [1 0 0 0 0 1 100 1 100 0; 1 0 0 0 0 1 100 1 50 10];\n"
        "mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];\n"
        "mpc.gencost = [2 0 0 2 10 0; 2 900 7 2 50 0];\n"
    )
    study = load_study(folder)
    assert study.grid.generators.min_down_h.tolist() == [0, 3]
    assert plan_storage(study, Case(evaluate="none")).operation.typical_days_usd == pytest.approx(
        {"calm": 900 + 1500 + 507}
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"candidates": "size_mwh,price_usd_per_mwh\n"}, "candidates.csv: has no rows"),
        ({"candidates": None}, "candidates.csv: is missing"),
        ({"candidates": ("40,", "20,")}, "size_mwh 20.0 is already in row 2"),
        (
            {"study": ("busy = 165", "bussy = 165")},
            "the day 'bussy' has no rows in profiles.csv. The nearest .* 'busy'",
        ),
        ({"study": ("busy = 165\n", "")}, "profiles.csv, row 6: the day 'busy' is not under"),
        ({"study": ("busy = 165", "busy = 0")}, "days.busy is 0"),
        ({"study": ("[1, 3]", "[1, 9]")}, "investment.buses names bus 9"),
        ({"study": ("energy_min = 0.2", "energy_min = 0.6")}, r"energy_min \(0.6\) is above energy_initial"),
        ({"study": ("lifetime_years = 10\n", "")}, "'investment.lifetime_years' is missing"),
        ({"study": ("planning", "market")}, "needs kind = 'planning'. Give it to: bilevel storage"),
        ({"profiles": ("busy,3,", "busy,2,")}, "hour 2 appears twice"),
        ({"profiles": ("busy,3,1.0\n", "")}, "hour 3 is missing"),
        ({"generators": (",3,2\n", ",2.5,2\n")}, "min_up_h is 2.5, but must be a whole number"),
        ({"generators": ("base,1,40", "base,1,-40")}, "base needs limits from zero up"),
    ],
)
def test_a_bad_study_is_refused_with_its_cause(tmp_path, changes, cause):
    with pytest.raises(bl.BilevelError, match=cause):
        load_study(write_planning(tmp_path, **changes))


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ({"evaluate": "9:20"}, "bus 9, which is not a bus of this study"),
        ({"evaluate": "2:20"}, "bus 2, which is not in investment.buses"),
        ({"evaluate": "3:25"}, "25 MWh at bus 3, but candidates.csv offers only 20, 40, 60"),
        ({"evaluate": "3:20,3:40"}, "bus 3 twice"),
        ({"evaluate": "3=20"}, "'3=20' is not BUS:MWH"),
        ({"evaluate": "1:60,3:60"}, "120 MWh, above investment.max_total_mwh of 80"),
        ({"evaluate": "none", "method": "bga"}, "no search"),
        ({"method": "bgo"}, "nearest known name is 'bga'"),
        ({"scenarios": 0}, "at least 1"),
        ({"scenarios": 51}, "from the 50 of uncertainty.samples"),
        ({"sweep": [-100]}, "above −100"),
    ],
)
def test_a_bad_case_is_refused_with_its_cause(folder, case, cause):
    with pytest.raises(bl.BilevelError, match=cause):
        plan_storage(load_study(folder), Case(**case))
