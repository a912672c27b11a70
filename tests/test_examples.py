"""Each example prints the answer that a separate model finds, and its page says what it prints."""

import io
import json
import re
import subprocess
import sys
from contextlib import redirect_stdout
from functools import cache
from itertools import combinations
from pathlib import Path

import pytest

import example_oracles as oracle
from example_oracles import SCRIPTS, example
from marks import slow_except

PAGES = Path(__file__).parents[1] / "docs" / "examples"
NAMES = sorted(script.stem for script in SCRIPTS.glob("*.py"))
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?")


@cache
def printed(name):
    with redirect_stdout(io.StringIO()) as output:
        example(name).main()
    return output.getvalue().splitlines()


def numbers(text):
    return [float(number.replace(",", "")) for number in NUMBER.findall(text)]


def about(expected, within=0.5):
    """To the printed digits, or to the gap that a solve may leave."""
    return pytest.approx(expected, rel=1.5e-4, abs=within)


@pytest.mark.slow
def test_offers():
    data = example("offers")
    for line, priced in zip(printed("offers"), (False, True), strict=False):
        assert line.endswith("(optimal)")
        assert numbers(line) == about([oracle.offers(data, data.DEMAND_MW, data.WEATHER, priced)])


@pytest.mark.slow
def test_reserve():
    data, (alone, both, shares, *_) = example("reserve"), printed("reserve")
    assert alone.endswith("(optimal)") and both.endswith("(optimal)")
    assert numbers(alone) == about([oracle.reserve(data, sells_reserve=False)])
    assert numbers(both) == about([oracle.reserve(data, sells_reserve=True)])
    assert numbers(both) == about([sum(numbers(shares))], 1)


@pytest.mark.slow
@pytest.mark.parametrize("row", [1, 2, 3])
def test_wind_cvar(row):
    caution, mean, cvar, *days = numbers(line := printed("wind_cvar")[row])
    assert line.endswith("optimal")
    assert (mean, cvar) == about((sum(days) / 5, min(days)), 1)
    assert (1 - caution) * mean + caution * cvar == about(oracle.wind_cvar(example("wind_cvar"), caution))


@pytest.mark.slow
def test_siting():
    data, (merchant, its_figures, planner, its_cost, nothing) = example("siting"), printed("siting")
    assert merchant.endswith("(optimal).") and planner.endswith("(optimal).")
    assert numbers(its_figures)[1] == about(oracle.siting(data, merchant=True))
    assert numbers(its_cost) == about([oracle.siting(data, merchant=False)])
    data.MOST_MODULES = 0
    assert numbers(nothing) == about([oracle.siting(data, merchant=False)])


def test_cournot_without_storage_has_its_closed_form():
    """At the lowest demand two firms produce. At the highest all three do, and the small one is at capacity."""
    lowest, highest, *_ = numbers(printed("cournot")[1])
    assert lowest == about((70 + 15 + 30) / 3, 0.005)
    assert highest == about((170 - 0.15 * 120 + 15 + 30) / 3, 0.005)


@pytest.mark.parametrize("row", [2, 3, 4])
def test_cournot_with_storage(row):
    line = printed("cournot")[row]
    prices = oracle.cournot_prices(example("cournot"), line.split()[0])
    assert line.endswith("equilibrium")
    assert numbers(line)[:2] == about([min(prices), max(prices)], 0.006)


@pytest.mark.slow
def test_interdiction():
    data, greedy = example("interdiction"), set()
    for cuts, line in enumerate(printed("interdiction")[1:], 1):
        shed = {cut: oracle.load_shed(data.BUSES, data.LINES, cut) for cut in combinations(data.LINES, cuts)}
        worst, step = max(shed, key=shed.get), max(filter(greedy.issubset, shed), key=shed.get)
        greedy = set(step)
        assert numbers(line) == about([cuts, shed[step], shed[worst]], 0.05)
        assert line.endswith("optimal  " + ", ".join("-".join(ends) for ends in worst))
    assert cuts == 3


@pytest.mark.parametrize("name", slow_except(NAMES, ["cournot"]))
def test_the_page_says_what_the_script_prints(name):
    answer = re.search(r"## The solution\n(.*?)\n## ", (PAGES / f"{name}.md").read_text("utf-8"), re.DOTALL)[1]
    before, quoted, after = re.split(r"```(?:text)?\n", answer)
    for on_page, line in zip(quoted.splitlines(), printed(name)[: quoted.count("\n")], strict=True):
        assert NUMBER.sub("", on_page).split() == NUMBER.sub("", line).split()
        assert numbers(on_page) == about(numbers(line), 0)
    assert set(numbers(before + after)) <= set(numbers(quoted))
    assert f"({name}.md)" in (PAGES / "README.md").read_text("utf-8")


@pytest.mark.slow
def test_the_command_solves_an_example(tmp_path):
    command = [sys.executable, "-m", "bilevel_cli", "solve", SCRIPTS / "wind_cvar.py", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", check=True)
    assert json.loads(done.stdout)["objective"] == about(oracle.wind_cvar(example("wind_cvar"), 0.5))
