"""The page, the figures and the Python interface, on studies whose answers are derived by hand."""

import base64
import json
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib as mpl
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import bilevel as bl
from formulations.market import clear, figures, load_study, save, solve_storage, tables
from formulations.market.reporting import pages, supply_charts
from formulations.report.layout import positions
from studies import TINY, write_study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def solved(folder, solve=solve_storage, **changes):
    return solve(load_study(write_study(folder, **changes)))


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def covers(band, hour, low, high):
    """Whether a band reaches from `low` to `high` in that hour, and no further."""
    inside = band.get_paths()[0].contains_points([(hour, y) for y in (low - 0.1, low + 0.1, high - 0.1, high + 0.1)])
    return inside.tolist() == [False, True, True, False]


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("tiny"))


def test_the_figures_show_the_hand_derived_answer(tiny):
    drawn = figures(tiny)
    assert drawn["prices"].axes[0].lines[0].get_xydata() == pytest.approx(np.array([[0.5, 10], [1.5, 50], [2.5, 50]]))
    schedule, earnings = drawn["schedule"].axes[0], drawn["earnings"].axes[0]
    assert schedule.lines[0].get_ydata() == pytest.approx([0, 20, 0])
    assert covers(schedule.collections[0], 2, 0, 20) and covers(schedule.collections[1], 1, -20, 0)
    sales, purchases, wear = earnings.collections
    assert covers(sales, 2, 0, 1000) and covers(purchases, 1, -200, 0) and covers(wear, 1, -220, -200)
    assert earnings.lines[0].get_ydata() == pytest.approx([0, -220, 760])
    assert legend(drawn["generation"]) == ["base, bus 1", "Storage sells", "Storage buys", "Demand"]
    base, sells, _ = drawn["generation"].axes[0].collections
    assert covers(base, 1, 0, 60) and covers(base, 2, 0, 80) and covers(sells, 2, 80, 100)
    profits, savings = ([bar.get_width() for bar in ax.patches] for ax in drawn["comparison"].axes)
    assert (profits[0], savings) == (pytest.approx(760), pytest.approx([800, 800, 0]))
    assert drawn["prices"]._repr_png_()[0].startswith(b"\x89PNG")


def test_tables_are_copies(tiny):
    schedule = tables(tiny)["schedule"]
    schedule["charge_mw"] = -1.0
    assert tables(tiny)["schedule"].charge_mw.tolist() == pytest.approx([20, 0])
    assert tables(tiny)["earnings"].profit_usd.tolist() == pytest.approx([-220, 980])
    with pytest.raises(bl.BilevelError, match="outcome is a MarketStudy"):
        tables(tiny.study)


def test_the_page_leads_with_the_answer_and_is_one_offline_file(tiny, tmp_path):
    with mpl.rc_context({"text.usetex": True, "font.size": 30}):
        page = Parsed(save(tiny, tmp_path))
        assert mpl.rcParams["font.size"] == 30
    lead, _, rest = page.text.partition("What is proved")
    assert all(text in lead for text in ("earns 760.00 USD", "800.00 USD less", "-40.00 USD", "759.24 USD"))
    assert "No schedule earns more than 760.00 USD" in rest
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    assert all(image["alt"] for image in images)
    embedded = {base64.b64decode(image["src"].removeprefix("data:image/svg+xml;base64,")) for image in images}
    assert embedded == {path.read_bytes() for path in tmp_path.glob("*.svg")}
    assert len(embedded) == len(list(tmp_path.glob("*.png"))) == 8
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in page.tags}
    assert "url(" not in page.text


@pytest.mark.parametrize("status", [bl.Status.LOCAL, bl.Status.FEASIBLE])
def test_an_unproved_answer_is_not_called_best(tiny, status):
    page = pages.page(replace(tiny, result=replace(tiny.result, status=status, bound=None, gap=None)))
    said = " ".join([page.summary, *page.proof.statements])
    assert "not proved best" in page.summary and "a better one may exist" in said
    assert not any(claim in said for claim in ("is proved", "best schedule", "No schedule earns more"))


def test_a_wide_gap_is_stated_with_the_answer(tiny):
    page = pages.page(replace(tiny, result=replace(tiny.result, bound=798.0, gap=0.05)))
    assert "proved to within 5.000%" in page.summary


def test_names_stay_text(tmp_path):
    names = ["<script>x</script>", "$x^$", "_a", "=1+1", "储能"]
    outcome = solved(
        tmp_path / "study",
        study=("Tiny", "</title><i>&amp;"),
        generators="unit,bus,p_max_mw,cost_usd_per_mwh\n_g,1,80,10\n$\\frac$,2,100,50\n",
        storage=("S,2,50,0,0,30,30,1,1,1\n", "".join(f"{name},2,2,0,0,2,2,1,1,1\n" for name in names)),
    )
    page = Parsed(save(outcome, tmp_path / "out"))
    assert {*names, "</title><i>&amp;"} <= set(page.texts)
    assert not {"script", "i"} & {tag for tag, _ in page.tags}
    for figure, labels in (("schedule", [f"{name}, bus 2" for name in names]), ("generation", ["_g, bus 1"])):
        assert set(labels) <= set(ElementTree.parse(tmp_path / "out" / f"{figure}.svg").getroot().itertext())
    assert "$\\frac$" in ElementTree.parse(tmp_path / "out" / "generators.svg").getroot().itertext()
    assert "'=1+1" in pd.read_csv(tmp_path / "out" / "earnings.csv").unit.tolist()


def test_congestion_lost_load_and_a_dispatchable_load(tmp_path):
    """Two equal branches carry 60 MW at most. In hour 2, bus 70 sheds 20 MW, while the pump at bus 3 takes 5."""
    outcome = solved(
        tmp_path,
        clear,
        buses="bus,p_demand_mw\n3,0\n70,100\n",
        branches="from_bus,to_bus,x_pu,limit_mw\n3,70,0.1,30\n70,3,0.1,\n",
        generators="unit,bus,p_min_mw,p_max_mw,cost_usd_per_mwh\nA,3,0,80,-10\nB,70,0,20,50\npump,3,-5,0,20\n",
        storage=None,
    )
    drawn = figures(outcome)
    branches, full, buses = drawn["network"].axes[0].collections
    assert buses.get_array().tolist() == pytest.approx([-10, 1000])
    assert (legend(drawn["network"]), len(full.get_segments())) == (["At its limit in hour 2"], 1)
    assert not np.allclose(*branches.get_segments())
    layers = dict(zip(legend(drawn["generation"]), drawn["generation"].axes[0].collections, strict=False))
    assert covers(layers["Lost load"], 2, 85, 105) and covers(layers["Dispatchable load"], 2, -5, 0)
    assert drawn["prices"].axes[0].get_yscale() == "symlog"
    assert "20.00 MWh of demand is not served" in pages.page(outcome).notes[0]


def test_an_ac_clearing_has_voltages_and_claims_nothing_global(tmp_path):
    study = write_study(
        tmp_path,
        buses="bus,p_demand_mw,v_min_pu,v_max_pu\n1,0,1.02,1.02\n2,50,0.9,1.1\n",
        branches="from_bus,to_bus,r_pu,x_pu\n1,2,0,0.1\n",
        generators="unit,bus,p_max_mw,q_min_mvar,q_max_mvar,cost_usd_per_mwh\nG,1,80,-50,50,10\n",
        profiles="hour,demand\n1,1\n",
    )
    outcome = clear(load_study(study), network="ac")
    far_end = np.sqrt(np.roots([1, -(1.02**2), (0.5 * 0.1) ** 2]).max())  # v⁴ − v₁²v² + (px)² = 0
    plotted = figures(outcome)["voltages"].axes[0].lines[0].get_ydata()
    assert plotted == pytest.approx([1.02, 1.02, far_end, far_end], abs=1e-5)
    assert "A cheaper dispatch may exist" in pages.page(outcome).summary


def test_units_beyond_the_twelfth_share_a_panel(tmp_path):
    units = "".join(f"S{n},2,1,0,0,1,1,1,1,1\n" for n in range(14))
    one_bus = {"buses": "bus,p_demand_mw\n2,100\n", "branches": None, "generators": ("base,1", "base,2")}
    drawn = figures(solved(tmp_path, storage=TINY["storage.csv"].splitlines(True)[0] + units, **one_bus))
    last = drawn["schedule"].axes[-1]
    assert (len(drawn["schedule"].axes), last.get_title("left")) == (12, "3 other units, together")
    assert last.lines[0].get_ydata() == pytest.approx([0, 3, 0])
    assert "network" not in drawn


def test_a_later_run_removes_stale_figures_and_one_without_an_answer_nothing(tiny, tmp_path):
    (tmp_path / "mine.png").write_text("mine")
    save(tiny, tmp_path)
    save(tiny.no_storage, tmp_path)
    listed = json.loads((tmp_path / "result.json").read_text())["files"]
    assert {path.name for path in tmp_path.iterdir()} == {"mine.png", "result.json", *listed}
    assert "schedule.png" not in listed
    unsolved = solve_storage(tiny.study, time_limit=0)
    with pytest.raises(bl.BilevelError, match="earlier results"):
        save(unsolved, tmp_path)
    assert "no certified schedule" in Parsed(save(unsolved, tmp_path / "new")).text
    assert figures(unsolved) == tables(unsolved) == {}


@pytest.mark.parametrize(
    ("module", "name", "error", "lost", "warning"),
    [
        (supply_charts, "_layers", ValueError, "generation.png", "'generation' was not drawn"),
        (supply_charts, "_layers", KeyboardInterrupt, "generators.png", "Interrupted"),
        (pages, "page", ValueError, "report.html", "report.html was not written"),
    ],
)
def test_a_failure_in_drawing_keeps_the_answer(tiny, tmp_path, monkeypatch, module, name, error, lost, warning):
    def fail(*_):
        raise error

    monkeypatch.setattr(module, name, fail)
    with pytest.warns(UserWarning, match=warning):
        save(tiny.no_storage, tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["operator_cost"] == pytest.approx(2200)
    assert {path.name for path in tmp_path.iterdir()} == {"result.json", *result["files"]}
    assert lost not in result["files"] and "prices.csv" in result["files"]


@pytest.mark.parametrize("graph", [nx.star_graph(5), nx.path_graph(4), nx.grid_2d_graph(30, 20)], ids=len)
def test_the_layout_parts_the_buses_and_repeats(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    points, ends = positions(list(graph), list(graph.edges)), np.array(graph.edges)
    assert np.array_equal(points, positions(list(graph), list(graph.edges)))
    assert pdist(points).min() > 0.3
    assert np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1).max() < 2
