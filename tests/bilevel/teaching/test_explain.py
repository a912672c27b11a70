"""Explanations against derivations by hand, and the safety of their three formats."""

import pickle
import re
import shutil
import subprocess

import pyomo.environ as pyo
import pytest

import bilevel as bl
import explained_models as models
from bilevel import explain
from small_models import maximise, minimise, seller, two_levels


def text(model, **options):
    """On one line, so that a test does not depend on where lines break."""
    return " ".join(explain(model, **{"big_m": False} | options).text().split())


def assert_says(printed, *expected):
    assert [each for each in expected if each not in printed] == [], printed


def test_a_market_by_hand():
    assert_says(
        text(seller()),
        "balance cheap + peaker + sold = 100 (λ_balance)",
        "dual(balance) = λ_balance",
        "ℒ = 10 cheap + 50 peaker - λ_balance·(cheap + peaker + sold - 100) - μlo_cheap·cheap "
        "- μup_cheap·(60 - cheap) - μlo_peaker·peaker - μup_peaker·(100 - peaker)",
        "cheap 10 - λ_balance - μlo_cheap + μup_cheap = 0",
        "0 ≤ μup_peaker ⊥ 100 - peaker ≥ 0",
        "maximise λ_balance·(100 - sold) - 60 μup_cheap - 100 μup_peaker",
        "take λ_balance·sold",
        "add (stationarity) -cheap·(10 - λ_balance - μlo_cheap + μup_cheap)",
        "to get 100 λ_balance - 10 cheap - 50 peaker - 60 μup_cheap - 100 μup_peaker",
        "strong duality",
        "necessary and sufficient",
    )


def test_a_maximising_follower_by_hand():
    assert_says(
        text(models.buyer()),
        "floor 2 - x - y ≤ 0 (μup_floor)",
        "dual(band) = μup_band - μlo_band",
        "dual(floor) = μup_floor",
        "dual(total) = -λ_total",
        "ℒ = -(3 y + 2 z) - μlo_band·(y - z - 1) - μup_band·(5 - y + z) - μup_floor·(x + y - 2)",
        "z -2 + μlo_band - μup_band - λ_total = 0",
        "minimise -μlo_band + 5 μup_band + μup_floor·(x - 2) - λ_total·x + 8 μup_y",
        "Products with a price stay in income",
    )


@pytest.mark.parametrize(
    ("row", "stored", "dual", "stationarity", "solved"),
    [
        (lambda y, x: y + x >= 100, "y + x ≥ 100", "μlo_need", "10 - μlo_need = 0", 10),
        (lambda y, x: y >= 100 - x, "100 - x - y ≤ 0", "-μup_need", "10 - μup_need = 0", -10),
    ],
)
def test_a_row_is_shown_in_the_form_that_its_duals_sign_refers_to(row, stored, dual, stationarity, solved):
    m = two_levels()
    m.f.cost, m.f.need, m.objective = minimise(10 * m.f.y), pyo.Constraint(expr=row(m.f.y, m.x)), minimise(m.x)
    assert_says(text(m), f"need {stored}", f"dual(need) = {dual}", stationarity)
    bl.solve(m)
    assert pyo.value(bl.dual(m.f.need)) == pytest.approx(solved)


def test_dorns_dual_and_the_revenue_of_a_quadratic_follower():
    assert_says(
        text(models.quadratic()),
        "2 y + 3 - λ_balance - μlo_y = 0",
        "Dorn's dual",
        "maximise -y^2 + 5 + λ_balance·(12 - x)",
        "to get 12 λ_balance - 2 y^2 - 3 y",
        "Nonlinear terms in the variables alone stay in profit",
    )


def test_what_is_claimed_for_nonlinear_followers():
    assert_says(text(models.smooth()), "is convex, so", "may not be necessary", "Wolfe's dual chooses", "minimise -ℒ")
    assert_says(text(models.waves()), "not known to be convex", "may not be sufficient", "None is given")
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 1)), bl.Follower(convex=True)
    m.f.y = pyo.Var()
    m.f.cost, m.cost = minimise(pyo.cos(m.f.y - m.x)), minimise(m.x)
    assert_says(text(m), "asserted to be convex, which is not checked", "-sin(y - x) = 0", "no inequalities")


def test_families_print_once_in_the_users_sets_and_params():
    short, long = text(models.dispatch(6)), text(models.dispatch(200))
    assert_says(
        long,
        "Σ{g} p[g,t] + sold[t] = demand[t]",
        "level[t] - level[200] + sold[t] = 0 t = 1",
        "slope[g]·p[g,t] + fuel[g] - λ_balance[t] + μup_ramp[g,t] - μup_ramp[g,t+1] - μlo_p[g,t] + μup_p[g,t] = 0 "
        "∀ g; 2 ≤ t ≤ 199",
    )
    assert len(long) < 1.05 * len(short)


def test_an_indexed_follower_prints_once():
    printed = text(models.cournot(30))
    assert printed.count("STATIONARITY") == 1
    assert_says(printed, "-c_profit[i] + 2 q[i] + Σ{i' ≠ i} q[i'] + tax - μlo_q[i] + μup_q[i] = 0 ∀ i", "play Nash")


def test_a_sparse_network_keeps_its_shape():
    assert_says(text(models.tolls()), "- λ_conserve[n] + λ_conserve[n'] - μlo_flow[n,n'] = 0")


def test_the_main_job_shows_each_rows_data_again_in_the_conditions():
    assert_says(
        text(models.main_job()),
        "Σ{b'} a_balance[b,b']·angle_rad[b',h]",
        "-Σ{b'} a_balance[b',b]·λ_balance[b',h] + Σ{n} a_flow_limit[n,b]·(μup_flow_limit[n,h] - μlo_flow_limit[n,h])",
        "add zero -(cost - dual_objective)",
        "3,532 pairs",
    )


def test_big_ms_and_their_origins():
    """The seller earns 2000 only at a price of 50, where the cheap unit is at its limit and earns 40 a unit."""
    printed = text(seller(), big_m=True)
    assert_says(printed, "μlo_cheap declared: 60 settled: 0", "certified one with the objective 2000")
    assert 40 <= float(re.search(r"μup_cheap settled: 0 relaxation: (\S+)", printed)[1]) < 40.01
    assert "cut short" not in printed
    assert_says(text(models.buyer(), big_m=True), "μlo_band declared: 4 none", "none is guessed")


def test_big_ms_that_were_skipped_or_cut_short_say_so():
    assert "were not proved" in text(seller())
    assert "cut short" in text(seller(), big_m=True, time_limit=0)


def test_the_model_is_not_changed(capsys):
    m = models.scenarios()
    m.sold.value = 3
    m.default = pyo.Param([1, 2], default=4, mutable=True)
    m.pprint()
    before = capsys.readouterr().out
    explain(m)
    m.pprint()
    assert capsys.readouterr().out == before


def test_an_explanation_stands_apart_from_its_model():
    m = seller()
    explanation = explain(m)
    printed = explanation.text()
    m.del_component("market")
    assert str(explanation) == repr(pickle.loads(pickle.dumps(explanation))) == printed
    assert explanation._repr_markdown_() == explanation.markdown()


def test_models_with_little_in_them():
    m = pyo.ConcreteModel()
    m.cost = minimise(0)
    assert_says(text(m), "no variables of its own", "has no follower")
    m.x, m.f = pyo.Var(within=pyo.Integers), bl.Follower()
    m.f.cost, m.f.idle = maximise(m.x), pyo.Constraint(expr=m.x <= 3)
    assert_says(text(m, big_m=True), "x integer", "chooses nothing", "dual(idle) = 0", "no big-M is needed")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"bigm": False}, "nearest is 'big_m'"), ({"big_m": 1000}, "True or False"), ({"time_limit": -1}, "time_limit")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bl.BilevelError, match=message):
        explain(seller(), **options)


def test_the_price_of_an_integer_follower_is_refused():
    m = seller()
    m.market.cheap.domain = pyo.Integers
    with pytest.raises(bl.BilevelError, match=r"market\.cheap is an integer"):
        explain(m)


def test_an_integer_follower_gets_its_value_function_and_its_sibling_its_conditions():
    m = seller()
    m.buyer = bl.Follower()
    m.buyer.lots = pyo.Var(within=pyo.NonNegativeIntegers)
    m.buyer.gain = pyo.Objective(expr=3 * m.buyer.lots, sense=pyo.maximize)
    m.buyer.offer = pyo.Constraint(expr=10 * m.buyer.lots <= m.sold)
    explanation = explain(m)
    market, buyer = explanation.text().split("The follower buyer")
    assert "STATIONARITY" in market and "STATIONARITY" not in buyer
    assert "lots integer" in buyer and "3 lots ≥ optimum" in buyer
    assert "need not be attained" in " ".join(buyer.split())
    assert "Value function" in explanation.latex()


@pytest.mark.parametrize("size", [3, 20])
def test_markdown_maths_has_nothing_that_markdown_would_alter(size):
    markdown = explain(models.odd_names(size)).markdown()
    formulas = ["".join(each) for each in re.findall(r"\$\$\n(.*?)\n\$\$|\$([^$\n]+)\$", markdown, re.DOTALL)]
    assert markdown.count("$") == 2 * len(formulas) + 2 * markdown.count(r"\begin{aligned}")
    assert [each for each in formulas if re.search(r"\\[^a-zA-Z]|[*<>`%#|]|\S_|_\S", each)] == []
    assert all(each.count("{") == each.count("}") for each in formulas)


def compiled(latex, folder):
    """pdflatex's log."""
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    (folder / "page.tex").write_text(latex, "ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "page.tex"]
    finished = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    log = (folder / "page.log").read_text("latin-1")
    assert finished.returncode == 0, log[-2000:]
    assert not re.findall("Overfull.*|Missing character.*", log)
    return log


@pytest.mark.parametrize(
    "build",
    [
        models.listed_rows,
        models.smooth,
        models.scenarios,
        models.many_scalars,
        lambda: models.odd_names(3),
        lambda: models.odd_names(20),
    ],
)
def test_latex_compiles_within_the_margins(build, tmp_path):
    assert "Output written" in compiled(explain(build()).latex(), tmp_path)


@pytest.mark.slow
def test_the_main_job_takes_under_three_pages_of_latex(tmp_path):
    log = compiled(explain(models.main_job(), time_limit=0).latex(), tmp_path)
    assert int(re.search(r"\((\d+) pages", log)[1]) <= 3


def test_latex_fits_in_another_document(tmp_path):
    part = explain(models.dispatch()).latex(standalone=False)
    document = rf"\documentclass[12pt]{{article}}\usepackage{{amsmath}}\begin{{document}}{part}{part}\end{{document}}"
    assert "Output written" in compiled(document, tmp_path)
