"""Every sample in the README and the manual runs: Python prints what its comments say, and commands end cleanly."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pytest
import typer.main
from pydantic import ValidationError

import bilevel as bl
from bilevel.reformulations.options import ENCODINGS
from bilevel_cli.app import app
from formulations import feeder, market, planning

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests" / "stored"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
STUDIES = {"market": market, "planning": planning, "feeder": feeder}
LONG = {
    "storage": ["--time-limit=1"],
    "plan": ["--time-limit=0.2", "--workers=1"],
    "feeder": ["--population=8", "--generations=1", "--workers=1"],
    "explain": ["--time-limit=0.5"],
}
"""Commands that are cut short by these options, and so may end without an answer."""
STAND_INS = {
    ".m": STORED / "case/two.m",
    ".aux": STORED / "mps-aux/moore.aux",
    ".xlsx": STORED / "workbook/tables.xlsx",
}
"""For a file that a sample takes the reader to have."""
NOT_RUN = {
    r"python3 -m venv |\. \.venv/|(\.venv/bin/)?pip |apt-get ": "changes an environment; .ci/run installs",
    r"(\w+=\S+ )*(\.venv/bin/)?pytest\b|sphinx-build |\.venv/bin/bilevel storage$": ".ci/run runs it",
    r"\.venv/bin/jupyter ": "waits for a person; test_course.py runs the notebooks",
    r"dask |bilevel .*--scheduler ": "needs other machines",
    r"python scripts/examples/": "test_examples.py runs it",
    r"python scripts/benchmarks/": "measures for minutes",
    r"python scripts/checks/": "needs other packages or files, or rewrites a listing",
}


class Block(NamedTuple):
    language: str
    text: str
    file: str | None
    """The one that the sentence before it ends by naming."""


def blocks(page, *languages):
    found = re.findall(r"(?:`([^`\s]+)`:\n\n)?^```(\w*)\n(.*?)^```$", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    return [Block(language, text, file or None) for file, language, text in found if language in languages]


def commands(block):
    """Without comments. A block of no language may be a table or a message too."""
    lines = (re.sub(r"(^|\s)#.*", "", line).strip() for line in block.text.replace("\\\n", " ").splitlines())
    parts = [part for line in lines if line for part in line.split(" && ")]
    return [each for each in parts if block.language == "sh" or re.match(r"(bilevel|python|pip) ", each)]


def runs(command):
    return not any(re.match(pattern, command) for pattern in NOT_RUN)


def shell(page):
    return [command for block in blocks(page, "sh", "") for command in commands(block)]


def each_page(wanted=lambda _: True):
    return pytest.mark.parametrize("page", list(filter(wanted, PAGES)), ids=lambda page: str(page.relative_to(ROOT)))


@each_page(lambda page: blocks(page, "python"))
def test_python(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(block.text for block in blocks(page, "python"))
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)


def test_the_encoding_of_the_architecture_page_solves_the_big_m_trap(monkeypatch):
    block, names = blocks(ROOT / "docs" / "architecture.md", "python")[-1], {}
    exec(block.text, names)
    monkeypatch.setitem(ENCODINGS, "lifted", names["LIFTED"])
    result = bl.solve(bl.gallery["pineda-morales-2019"].build(), method="kkt", encoding="lifted")
    assert (result.status, result.objective) == ("optimal", pytest.approx(102))
    assert "lifted products" in result.method


@pytest.mark.slow
@each_page(lambda page: any(map(runs, shell(page))))
def test_commands(page, tmp_path):
    shutil.copytree(ROOT / "scripts" / "examples", tmp_path / "scripts" / "examples")
    for block in blocks(page, "sh", "", "csv"):
        if block.language == "csv" and block.file:
            (tmp_path / block.file).write_text(block.text, "utf-8")
        for command in filter(runs, commands(block)):
            run(command, tmp_path)


def run(command, folder):
    program, *words = shlex.split(command)
    assert program in ("bilevel", "python"), f"{command}: say in NOT_RUN why this cannot run"
    if words[:2] == ["storage", "my-study"] and not (folder / "my-study").exists():
        shutil.copytree(STORED / "workbook", folder / "my-study")
    for file in (folder / word for word in words):
        if file.suffix in STAND_INS and not file.exists():
            shutil.copy(stand_in := STAND_INS[file.suffix], file)
            for partner in stand_in.parent.glob(f"{stand_in.stem}.mps"):
                shutil.copy(partner, file.with_suffix(".mps"))
    limit = LONG.get(words[0], [])
    start = [sys.executable, "-m", "bilevel_cli"] if program == "bilevel" else [sys.executable]
    done = subprocess.run([*start, *words, *limit], cwd=folder, capture_output=True, encoding="utf-8", check=False)
    assert "Traceback" not in done.stderr, f"{command}\n{done.stderr}"
    assert done.returncode == 0 or (limit and done.returncode == 1), f"{command}\n{done.stderr}"
    assert done.stdout.strip(), command


@each_page()
def test_the_commands_options_scripts_and_extras_that_it_names_exist(page):
    """In the text too, and in the samples that cannot run."""
    root, extras = typer.main.get_command(app), tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    for mention in [*shell(page), *re.findall(r"`([^`\n]+)`", page.read_text("utf-8"))]:
        if script := re.match(r"python (scripts/\S+)", mention):
            assert (ROOT / script[1]).is_file()
        for names in re.findall(r'pip install .*"\.\[(.*)\]"', mention):
            assert set(names.split(",")) <= set(extras["optional-dependencies"])
        if mention.startswith("bilevel "):
            command, words = root, mention.split()[1:]
            while words and hasattr(command, "commands") and not words[0].startswith("-"):
                command = command.commands[re.split(r"\\?\|", words.pop(0))[0]]
            known = {"--help", *(name for parameter in command.params for name in parameter.opts)}
            assert set(re.findall(r"--[a-z-]+", mention)) <= known, mention


@each_page(lambda page: blocks(page, "toml"))
def test_settings(page, tmp_path):
    for place, block in enumerate(blocks(page, "toml")):
        settings = tomllib.loads(block.text)
        if "format" not in settings:
            assert any(fits(settings, kind) for kind in STUDIES), block.text
            continue
        kind, case = settings.get("kind", "market"), settings.get("network", {}).get("case")
        folder = shutil.copytree(STORED / kind, tmp_path / str(place))
        (folder / "study.toml").write_text(block.text, "utf-8")
        if case:
            shutil.copy(STAND_INS[".m"], folder / case)
            for table in ("buses", "branches", "generators", "cost_curves"):
                (folder / f"{table}.csv").unlink(missing_ok=True)
        if days := settings.get("days"):
            (folder / "profiles.csv").write_text("day,hour,demand\n" + "".join(f"{day},1,1\n" for day in days), "utf-8")
        STUDIES[kind].load_study(folder)


def fits(part, kind):
    """Whether a part of `study.toml` is valid within the settings of that kind of study."""
    settings = STUDIES[kind].load_study(STORED / kind).settings
    with suppress(ValidationError):
        return type(settings).model_validate(merged(settings.model_dump(), part))


def merged(whole, part):
    if not (isinstance(whole, dict) and isinstance(part, dict)):
        return part
    return whole | {name: merged(whole.get(name), inner) for name, inner in part.items()}


@each_page()
def test_no_sample_is_in_a_language_that_these_tests_pass_over(page):
    assert set(re.findall(r"^ *```(\w+)", page.read_text("utf-8"), re.MULTILINE)) <= {
        "python",
        "sh",
        "toml",
        "csv",
        "text",
    }


def test_the_headline_figures_are_those_of_the_benchmarks():
    headlines = (ROOT / "README.md").read_text("utf-8").partition("On two cores")[2].partition("\n## ")[0]
    measured = (ROOT / "docs" / "benchmarks.md").read_text("utf-8")
    figure = re.compile(r"\d+(?:[,.]\d+)*")
    assert figure.findall(headlines)
    assert set(figure.findall(headlines)) - set(figure.findall(measured)) == set()
