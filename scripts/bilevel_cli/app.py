"""The commands and their options. Heavy imports wait until a command runs, so that `--help` is quick."""

import gc
import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from bilevel_cli.process import guarded

app = typer.Typer(
    help="Bilevel and equilibrium modelling, with proofs of optimality. Start with: bilevel storage",
    epilog="Exit codes: 0 a solution, 1 none, 2 bad input.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Network(StrEnum):
    DC = "dc"
    AC = "ac"


class Search(StrEnum):
    BENDERS = "benders"
    BGA = "bga"
    BPSO = "bpso"


class FeederSearch(StrEnum):
    PARETO = "pareto"
    FUZZY = "fuzzy"


class Format(StrEnum):
    TEXT = "text"
    MARKDOWN = "markdown"
    LATEX = "latex"


Study = Annotated[str, typer.Argument(metavar="STUDY", help="A study's folder or workbook, or a built-in one's name.")]
StudyOrCase = Annotated[
    str, typer.Argument(metavar="STUDY|CASE.m", help="A study's folder, workbook or built-in name, or a MATPOWER case.")
]
NetworkOption = Annotated[Network, typer.Option("--network", case_sensitive=False, help="The power-flow model.")]
Model = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="A .py file that defines `model` or `build()`, an .aux file, a gallery name, or a storage study.",
    ),
]
_SOLVERS = "highs, scip, gurobi, ipopt, cyipopt, or any solver's name in Pyomo."
Solver = Annotated[str | None, typer.Option("--solver", metavar="NAME", help=_SOLVERS)]
TimeLimit = Annotated[
    float | None, typer.Option("--time-limit", metavar="SECONDS", help="Stop then, with the best certified solution.")
]
Gap = Annotated[float, typer.Option("--gap", help="The relative gap within which a solution is optimal.")]
Seed = Annotated[int, typer.Option("--seed", help="For a game's random starts. It is recorded with the result.")]
Starts = Annotated[int | None, typer.Option("--starts", help="In a game, how many starts to try at most.")]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="FOLDER", help="The result folder. [default: results/NAME-COMMAND]")
]
Json = Annotated[bool, typer.Option("--json", help="Print result.json, and nothing else, on standard output.")]
Workers = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="Processes to use. [default: one a core that has work]")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
]
Checkpoint = Annotated[
    Path | None,
    typer.Option("--checkpoint", metavar="FILE", help="Saved evaluations. [default: FOLDER/evaluations.sqlite]"),
]
JsonList = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def _print_log(wanted: bool) -> None:
    if wanted:
        import logging

        logger = logging.getLogger("bilevel")
        logger.addHandler(logging.StreamHandler(sys.stderr))
        logger.setLevel(logging.INFO)
        logger.propagate = False


Verbose = Annotated[
    bool, typer.Option("--verbose", callback=_print_log, help="Print the log of each solve, on standard error.")
]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"bilevel {version('bilevel')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Options that go before a command."""


@app.command()
def storage(
    study: Study = "rts24-market",
    network: NetworkOption = Network.DC,
    solver: Solver = None,
    time_limit: TimeLimit = None,
    gap: Gap = 1e-4,
    seed: Seed = 0,
    starts: Starts = None,
    out: Out = None,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Find a storage owner's best schedule, or several owners' equilibrium: proved with a DC network, not with AC."""
    from bilevel_cli.jobs import market_jobs

    raise typer.Exit(
        market_jobs.storage(market_jobs.Request(study, network, solver, time_limit, gap, seed, out, as_json, starts))
    )


@app.command()
def clear(
    study: StudyOrCase,
    network: NetworkOption = Network.DC,
    solver: Solver = None,
    time_limit: TimeLimit = None,
    gap: Gap = 1e-4,
    seed: Seed = 0,
    out: Out = None,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Clear the market without storage: cost, dispatch and prices."""
    from bilevel_cli.jobs import market_jobs

    raise typer.Exit(
        market_jobs.clear(market_jobs.Request(study, network, solver, time_limit, gap, seed, out, as_json))
    )


@app.command()
def plan(
    study: Study = "rts24-planning",
    method: Annotated[
        Search | None, typer.Option("--method", case_sensitive=False, help="The search. [default: benders]")
    ] = None,
    evaluate: Annotated[
        str | None, typer.Option("--evaluate", metavar="PLAN", help="Only cost a plan: none, or 14:300,8:300.")
    ] = None,
    demand_response: Annotated[bool, typer.Option("--demand-response", help="Let demand follow prices.")] = False,
    scenarios: Annotated[
        int | None, typer.Option("--scenarios", metavar="N", help="Take N scenarios of each day's demand.")
    ] = None,
    case: Annotated[int | None, typer.Option("--case", metavar="1..7", help="One of the paper's cases.")] = None,
    sweep: Annotated[
        str | None,
        typer.Option("--sweep", metavar="PERCENTS", help="Plan again at other prices of storage, as in -10,10."),
    ] = None,
    plans: Annotated[
        int | None, typer.Option("--plans", metavar="N", help="Evaluate the N most promising plans. [default: 4]")
    ] = None,
    exact_search: Annotated[
        bool, typer.Option("--exact-search", help="bga, bpso: evaluate every plan exactly, as the paper does.")
    ] = False,
    runs: Annotated[int | None, typer.Option("--runs", min=1, help="bga, bpso. [default: 10]")] = None,
    iterations: Annotated[int | None, typer.Option("--iterations", min=0, help="bga, bpso. [default: 100]")] = None,
    population: Annotated[
        int | None, typer.Option("--population", min=2, max=10_000, help="bga, bpso. [default: 10]")
    ] = None,
    solver: Annotated[
        str | None, typer.Option("--solver", metavar="NAME", help="For the days' MILPs: highs, scip or gurobi.")
    ] = None,
    time_limit: TimeLimit = None,
    day_time_limit: Annotated[
        float, typer.Option("--day-time-limit", metavar="SECONDS", help="Then a day's best feasible cost counts.")
    ] = 300.0,
    gap: Annotated[float, typer.Option("--gap", help="For each day, and for a plan to be optimal.")] = 1e-3,
    seed: Annotated[int, typer.Option("--seed", help="For bga, bpso and the scenarios.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    out: Out = None,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Site and size storage, with a bound. Run it again to resume."""
    from bilevel_cli.jobs import plan_job
    from formulations.planning import Effort

    asked = {"method": method and str(method), "evaluate": evaluate, "scenarios": scenarios, "seed": seed}
    question = plan_job.case_of(case, sweep, demand_response=demand_response, **asked)
    effort = Effort(
        gap=gap,
        plans=plans,
        exact_search=exact_search,
        time_limit=time_limit,
        day_time_limit=day_time_limit,
        solver=solver,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint,
    )
    search = {"runs": runs, "iterations": iterations, "population": population}
    raise typer.Exit(plan_job.plan(study, question, effort, search, out, as_json))


@app.command()
def feeder(
    search: Annotated[
        FeederSearch,
        typer.Argument(
            metavar="pareto|fuzzy",
            case_sensitive=False,
            help="pareto: the front of value, CO2 and losses, with wind, PV and batteries. "
            "fuzzy: one plan of PV and batteries, for low losses, a level import and well-used storage.",
        ),
    ],
    study: StudyOrCase = "feeder33",
    evaluate: Annotated[
        Path | None, typer.Option("--evaluate", metavar="PLAN.csv", help="Only score this plan, and check its limits.")
    ] = None,
    population: Annotated[
        int | None, typer.Option("--population", metavar="N", min=4, max=1000, help="[default: the study's]")
    ] = None,
    generations: Annotated[
        int | None, typer.Option("--generations", metavar="N", min=0, max=100_000, help="[default: the study's]")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option("--time-limit", metavar="SECONDS", help="Stop then, with the best plans so far.")
    ] = None,
    seed: Annotated[int, typer.Option("--seed", help="For the search and the synthetic days.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    solver: Annotated[str | None, typer.Option("--solver", hidden=True)] = None,
    gap: Annotated[float | None, typer.Option("--gap", hidden=True)] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Site and size wind, PV and batteries on a radial feeder. Run it again to resume."""
    from bilevel_cli.jobs import feeder_job
    from formulations.feeder import Effort

    if solver is not None or gap is not None:
        print("warning: --solver and --gap have no effect: the feeder studies use no solver.", file=sys.stderr)
    effort = Effort(time_limit=time_limit, workers=workers, scheduler=scheduler, checkpoint=checkpoint)
    sizes = {"population": population, "generations": generations}
    raise typer.Exit(feeder_job.plan(feeder_job.Request(search, study, evaluate, seed, sizes, out, as_json), effort))


@app.command()
def solve(
    model: Model,
    mps: Annotated[
        Path | None, typer.Option("--mps", metavar="FILE", help="The MPS file of an AUX file, if it is not found.")
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(
            "--method",
            metavar="NAME",
            help="auto, benders, branching, kkt, strong-duality or local. [default: auto; kkt with an encoding]",
        ),
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(
            "--encoding",
            metavar="NAME",
            help="How complementarity is written: sos1, big-m (with proved bounds), indicator, complementarity, "
            "product, scholtes, fischer-burmeister or penalty.",
        ),
    ] = None,
    big_m: Annotated[
        float | None, typer.Option("--big-m", metavar="NUMBER", help="Use a big-M of your own, which proves nothing.")
    ] = None,
    solver: Solver = None,
    solver_options: Annotated[
        list[str] | None,
        typer.Option("--solver-option", metavar="NAME=VALUE", help="One of the solver's own options. Repeatable."),
    ] = None,
    time_limit: TimeLimit = None,
    gap: Gap = 1e-4,
    seed: Seed = 0,
    starts: Starts = None,
    pessimistic: Annotated[
        bool, typer.Option("--pessimistic", help="Let the followers' ties go against the leader.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="Draw a two-variable model, as .png, .svg or .pdf.")
    ] = None,
    out: Out = None,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Solve a bilevel model, and say what is proved."""
    from bilevel_cli.inputs import solve_options
    from bilevel_cli.jobs import model_jobs

    options = solve_options.SolveOptions(
        method, encoding, big_m, solver, solve_options.parse_options(solver_options or []), starts, pessimistic
    )
    request = model_jobs.Request(model, time_limit, gap, seed, out, as_json, mps)
    raise typer.Exit(model_jobs.solve(request, options, plot))


@app.command()
def explain(
    model: Model,
    form: Annotated[
        Format | None,
        typer.Option("--format", case_sensitive=False, help="[default: text, or as --out ends in .md or .tex]"),
    ] = None,
    out: Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Write there, instead of printing.")] = None,
    no_big_m: Annotated[bool, typer.Option("--no-big-m", help="Leave out the proved big-M bounds.")] = False,
    time_limit: Annotated[float, typer.Option("--time-limit", metavar="SECONDS", help="For proving them.")] = 60.0,
) -> None:
    """Derive a model's optimality conditions, in its own names."""
    from bilevel_cli.jobs import model_jobs

    model_jobs.explain(model, form, out, big_m=not no_big_m, time_limit=time_limit)


@app.command()
def compare(
    model: Model,
    routes: Annotated[
        list[str] | None,
        typer.Option("--route", metavar="NAME", help="Only this method or reformulation. Repeatable. [default: all]"),
    ] = None,
    solvers: Annotated[
        list[str] | None, typer.Option("--solver", metavar="NAME", help=f"{_SOLVERS} Repeatable.")
    ] = None,
    big_m: Annotated[
        float | None, typer.Option("--big-m", metavar="NUMBER", help="Add a reformulation with this big-M of your own.")
    ] = None,
    time_limit: Annotated[float, typer.Option("--time-limit", metavar="SECONDS", help="For each solve.")] = 10.0,
    gap: Gap = 1e-4,
    seed: Seed = 0,
    out: Out = None,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Solve a model by each method and reformulation, side by side."""
    from bilevel_cli.jobs import model_jobs

    request = model_jobs.Request(model, time_limit, gap, seed, out, as_json)
    raise typer.Exit(model_jobs.compare(request, routes or None, solvers or None, big_m))


@app.command()
def gallery(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Show this one's lesson and source.")] = None,
    as_json: JsonList = False,
) -> None:
    """List classic problems to solve, explain and compare."""
    from bilevel_cli.jobs import model_jobs

    model_jobs.gallery(name, as_json)


@app.command()
def new(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="A built-in study's name, such as rts24-market.")],
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new or empty folder.")],
) -> None:
    """Copy a built-in study to edit."""
    from formulations.catalogue import command_for, copy_study

    copy_study(study, folder)
    print(f"Copied {study} to {folder}. Edit its tables, then give that folder to: {command_for(folder)}")


@app.command()
def solvers(as_json: JsonList = False) -> None:
    """Show which solvers are installed, and what each can do."""
    from bilevel_cli.jobs import market_jobs

    market_jobs.solvers(as_json)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads would spin on the core that a second process needs
    gc.set_threshold(500_000, 20, 100)  # models are many small objects that stay, and looking through them is slow
    try:
        with guarded():
            app(prog_name="bilevel")
    except Exception as error:
        from bilevel import BilevelError

        if not isinstance(error, BilevelError):
            raise
        print("\n".join(f"error: {line}" for line in str(error).splitlines()), file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()  # or the interpreter would look through them all once more as it exits
