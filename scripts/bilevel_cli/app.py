"""The commands and their options. Heavy imports wait until a command runs, so that `--help` is quick."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(
    help="Bilevel and equilibrium modelling, with proved answers. Start with: bilevel storage",
    epilog="Exit codes: 0 an answer, 1 none, 2 bad input.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Network(StrEnum):
    DC = "dc"


Study = Annotated[str, typer.Argument(metavar="STUDY", help="A study folder, or a built-in study's name.")]
NetworkOption = Annotated[Network, typer.Option("--network", case_sensitive=False, help="The power-flow model.")]
Solver = Annotated[str | None, typer.Option("--solver", metavar="NAME", help="highs, scip or gurobi.")]
TimeLimit = Annotated[
    float | None, typer.Option("--time-limit", metavar="SECONDS", help="Stop then, with the best certified answer.")
]
Gap = Annotated[float, typer.Option("--gap", help="The relative gap within which an answer is optimal.")]
Seed = Annotated[int, typer.Option("--seed", help="Recorded with the result; this job draws no random numbers.")]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="FOLDER", help="The result folder. [default: results/STUDY-COMMAND]")
]
Json = Annotated[bool, typer.Option("--json", help="Print result.json, and nothing else, on standard output.")]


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
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find and prove a storage owner's best schedule."""
    from bilevel_cli import jobs

    raise typer.Exit(jobs.storage(jobs.Request(study, network, solver, time_limit, gap, seed, out, as_json)))


@app.command()
def clear(
    study: Study,
    network: NetworkOption = Network.DC,
    solver: Solver = None,
    time_limit: TimeLimit = None,
    gap: Gap = 1e-4,
    seed: Seed = 0,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Clear the market without storage: cost, dispatch and prices."""
    from bilevel_cli import jobs

    raise typer.Exit(jobs.clear(jobs.Request(study, network, solver, time_limit, gap, seed, out, as_json)))


@app.command()
def new(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="A built-in study's name, such as rts24-market.")],
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new or empty folder.")],
) -> None:
    """Copy a built-in study to edit."""
    from formulations.catalogue import copy_study

    copy_study(study, folder)
    print(f"Copied {study} to {folder}. Edit its tables, then give that folder to: bilevel storage")


@app.command()
def solvers(as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False) -> None:
    """Show which solvers are installed, and what each can do."""
    from bilevel_cli import jobs

    jobs.solvers(as_json)


def main() -> None:
    try:
        app(prog_name="bilevel")
    except Exception as error:
        from bilevel import BilevelError

        if not isinstance(error, BilevelError):
            raise
        print("\n".join(f"error: {line}" for line in str(error).splitlines()), file=sys.stderr)
        sys.exit(2)
