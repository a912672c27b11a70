"""The plot's geometry against hand derivations, and what the figure says."""

import subprocess
import sys
from math import inf, nan

import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import bilevel as bl
from bilevel.teaching.plotting.geometry import measure
from plane_models import plane

pytestmark = pytest.mark.slow


def near(expected, tolerance=1e-5):
    return pytest.approx(np.array(expected, dtype=float), abs=tolerance)


def at(bands, x):
    """The intervals of y that are drawn over x."""
    over = (band for band in bands if band.x[0] - 1e-7 <= x <= band.x[-1] + 1e-7)
    ends = ([np.interp(x, band.x, np.clip(y, -1e30, 1e30)) for y in (band.low, band.high)] for band in over)
    merged = []
    for low, high in sorted(ends):
        if merged and low <= merged[-1][1] + 1e-4:
            merged[-1][1] = max(high, merged[-1][1])
        else:
            merged.append([low, high])
    return np.where(np.abs(merged) >= 1e29, np.copysign(inf, merged), merged)


def spans(bands):
    return np.array([(band.x[0], band.x[-1]) for band in bands])


def figures(mark):
    return np.array([mark.x, mark.y, mark.objective])


def legend(model, **options):
    texts = bl.plot(model, **options).axes[0].get_legend().get_texts()
    return " | ".join(text.get_text().replace("\n", " ") for text in texts)


def moore_bard(integer):
    def rows(x, y):
        return [-25 * x + 20 * y <= 30, x + 2 * y <= 10, 2 * x - y <= 15, 2 * x + 10 * y >= 15]

    return plane(lambda x, y: -x - 10 * y, lambda x, y: y, x=(0, 10), y=(0, 5), rows=rows, integer=integer)


def test_a_linear_problem_has_its_corners_exactly():
    shown = measure(bl.gallery["anandalingam-white-1990"].build())
    for x, low, high in [(0, 5, 9), (8, 1, 13), (10, 2, 14), (12, 3, 13), (16, 11, 11)]:
        assert at(shown.sets["region"], x) == near([[low, high]])
        assert at(shown.sets["inducible"], x) == near([[low, low]])
    assert spans(shown.sets["inducible"]) == near([[0, 16]])
    assert (figures(shown.solution), figures(shown.relaxation)) == (near([16, 11, -49]), near([10, 14, -52]))
    assert np.array([shown.xlim, shown.ylim]) == near([[0, 16], [1, 14]], tolerance=1.5)


def test_the_leaders_rows_cut_the_reaction_of_free_variables():
    shown = measure(bl.gallery["mersha-dempe-2006"].build())
    left, right = shown.xlim
    assert 0 < left < 2.5 and 8.5 < right < 11
    assert spans(shown.sets["inducible"]) == near([[left, 3], [8, right]])
    assert at(shown.sets["reaction"], 5.5) == near([[13.5, 13.5]])
    assert at(shown.sets["region"], 6) == near([[-inf, 8]])


def test_a_quadratic_follower_leaves_the_boundary():
    shown = measure(bl.gallery["bard-1988"].build())
    (band,) = shown.sets["reaction"]
    assert band.low == near(np.minimum.reduce([3 * band.x - 3, 1 + 0.75 * band.x, 7 - band.x]))
    assert spans([band]) == near([[1, 5]])
    assert figures(shown.relaxation) == near([4, 0, 2], tolerance=1e-3)


def test_a_tie_at_one_irrational_point_is_a_vertical_segment():
    m = plane(lambda x, y: y, lambda x, y: (2 - x**2) * y, x=(0, 3), y=(0, 1), maximise="y")
    reaction = measure(m).sets["reaction"]
    assert [at(reaction, x) for x in (1.41, 2**0.5, 1.42)] == [near([[1, 1]]), near([[0, 1]]), near([[0, 0]])]


def test_a_flat_cost_gives_an_area():
    m = plane(lambda x, y: y, lambda x, y: abs(y - x) + abs(y - 2), x=(0, 4), y=(-1, 5))
    (band,) = measure(m).sets["reaction"]
    assert np.array([band.low, band.high]) == near([np.minimum(band.x, 2), np.maximum(band.x, 2)])


def test_a_nonconvex_follower_jumps_and_is_solved_globally():
    # y = −1 costs x − 1/3 and y = √x costs −2 x^1.5 / 3, which are equal at x = 1/4.
    m = plane(lambda x, y: (x - 0.25) ** 2 + y**2, lambda x, y: y**3 / 3 - x * y, x=(-1, 1), y=(-1, 1))
    shown = measure(m)
    assert at(shown.sets["reaction"], 0.24) == near([[-1, -1]])
    assert at(shown.sets["reaction"], 0.25) == near([[-1, -1], [0.5, 0.5]])
    assert at(shown.sets["reaction"], 0.64) == near([[0.8, 0.8]], tolerance=1e-4)
    assert figures(shown.sampled or shown.solution) == near([0.25, 0.5, 0.25], tolerance=1e-3)


def test_a_region_with_a_hole():
    m = plane(lambda x, y: x, lambda x, y: (y - 0.3) ** 2, rows=lambda x, y: [pyo.inequality(1, x**2 + y**2, 4)])
    shown = measure(m)
    assert at(shown.sets["region"], 0) == near([[-2, -1], [1, 2]], tolerance=1e-3)
    assert at(shown.sets["reaction"], 0.6) == near([[0.8, 0.8]], tolerance=1e-3)
    assert spans(shown.sets["reaction"]) == near([[-2, 2]])


def test_a_row_that_only_touches_its_bound():
    shown = measure(bl.gallery["dempe-dutta-2012"].build())
    assert spans(shown.sets["inducible"]) == near([[-10, 10]])
    assert figures(shown.sampled or shown.solution) == near([1, 0, 0], tolerance=1e-2)
    assert shown.ylim[1] > 0.5


def test_equalities_of_both_levels_meet_in_one_point():
    rows = {"rows": lambda x, y: [x + y == 6], "coupling": lambda x, y: [y == 2 * x - 1]}
    shown = measure(plane(lambda x, y: y, lambda x, y: y, x=(0, 5), **rows))
    assert at(shown.sets["feasible"], 1) == near([[5, 5]])
    assert spans(shown.sets["inducible"]) == near([[7 / 3, 7 / 3]])


@pytest.mark.parametrize(
    ("integer", "reaction", "best"),
    [
        ("x", [1.5, 1.3, 1.1, 0.9, 0.7, 0.5, 0.3, 0.1, 1], [8, 1, -18]),
        ("xy", [nan, 2, 2, 1, 1, 1, 1, 1, 1], [2, 2, -22]),
    ],
)
def test_integers_give_points(integer, reaction, best):
    shown = measure(moore_bard(integer))
    points = np.array([(*band.x, *band.high) for band in shown.sets["inducible"]])
    assert points == near([(x, y) for x, y in enumerate(reaction) if y is not nan])
    assert figures(shown.sampled or shown.solution) == near(best)
    assert figures(shown.relaxation) == near([2, 4, -42])


def test_a_limit_that_is_not_attained_is_marked():
    # y = 1 becomes feasible at x = 2.5, and y = 0 is so at x = 7.5 alone.
    assert np.unique(np.round(measure(moore_bard("y")).unattained, 5), axis=0) == near([[2.5, 2], [7.5, 1]])


def test_maximising_levels_are_reported_in_their_own_sense():
    m = plane(lambda x, y: x * y, lambda x, y: (7 - x) * y, x=(0, 10), y=(0, 1), maximise="xy")
    text = legend(m)
    assert "optimum (proved) 7 at (7, 1)" in text
    assert "false optimum 10 at (10, 1)" in text


def test_a_huge_bound_does_not_squash_the_picture():
    shown = measure(plane(lambda x, y: y, lambda x, y: -y, x=(3, 5), y=(-1e9, 1e9), rows=lambda x, y: [y <= x]))
    assert shown.ylim == near([3, 5], tolerance=0.5)


@pytest.mark.parametrize("cost", [lambda x, y: -y, lambda x, y: pyo.exp(-y), lambda x, y: 1 / (1 + y)])
def test_a_follower_without_an_optimum_has_no_reaction(cost):
    shown = measure(plane(lambda x, y: x, cost, x=(0, 1), rows=lambda x, y: [y >= x]), ylim=(0, 1000))
    assert (at(shown.sets["feasible"], 0.5), shown.sets["reaction"]) == (near([[0.5, inf]]), [])


def test_the_legend_says_why_a_point_is_missing():
    rows = {"rows": lambda x, y: [y <= x], "coupling": lambda x, y: [y <= 4]}
    text = legend(plane(lambda x, y: x, lambda x, y: -y, x=(5, 10), **rows))
    assert "The problem is infeasible. | No reaction in view meets the leader's constraints." in text
    assert "The relaxation is unbounded." in legend(bl.gallery["pineda-morales-2019"].build())


def test_a_dual_leaves_no_relaxation_and_the_model_is_unchanged():
    m = plane(lambda x, y: x, lambda x, y: 10 * y, x=(0, 80), y=(0, None), rows=lambda x, y: [x + y >= 60])
    price = bl.price(m.f.row[1], of=m.x)
    m.goal.expr, m.x.value = -price * m.x, 3
    text = legend(m)
    assert "−600 at (60, 0)" in text and "uses a dual" in text and "false optimum" not in text
    assert (m.x.value, m.f.y.value, price.value) == (3, None, None)


def test_a_pessimistic_optimum_is_marked_where_it_differs():
    def legend(name):
        return [text.get_text() for text in bl.plot(bl.gallery[name].build()).axes[0].get_legend().get_texts()]

    assert "pessimistic optimum (proved)\n0.5 at (0, 1)" in legend("lucchetti-1987")
    assert not any("pessimistic" in text for text in legend("anandalingam-white-1990"))


def test_it_draws_on_given_axes_within_given_limits():
    figure = Figure()
    unused, ax = figure.subplots(2)
    m = bl.gallery["lucchetti-1987"].build()
    m.name = "From $1_ to $2"
    assert bl.plot(m, ax=ax, xlim=(0, 0.5), ylim=np.array([-1, 2])) is figure
    assert (ax.get_xlim(), ax.get_ylim(), unused.has_data()) == ((0, 0.5), (-1, 2), False)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("x (leader)", "follower.y (follower)", m.name)
    figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().x0 >= ax.get_window_extent().x1


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("candler-townsley-1982", {}, r"the leader has 2 \(x\[1\], x\[2\]\) and follower has 3"),
        ("stackelberg-cournot", {}, "needs one follower, and this model has 2"),
        ("bard-1988", {"xlim": (3, 1)}, "the lower first"),
        ("bard-1988", {"ylim": 5}, "two finite numbers"),
        ("bard-1988", {"ax": Figure()}, "one Matplotlib Axes"),
        ("bard-1988", {"xlims": (0, 1)}, "nearest is 'xlim'"),
    ],
)
def test_refusals(name, options, message):
    with pytest.raises(bl.BilevelError, match=message):
        bl.plot(bl.gallery[name].build(), **options)


def test_matplotlib_is_loaded_late_and_pyplot_does_not_hold_the_figure():
    code = """import sys, bilevel as bl
print("matplotlib.figure" in sys.modules)
figure = bl.plot(bl.gallery["lucchetti-1987"].build())
from matplotlib import pyplot
print(figure._repr_png_()[1:4], pyplot.get_fignums())"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "b'PNG'", "[]"]
