"""The gallery's problems have their published optima, and teach what they claim to."""

import dataclasses
from pathlib import Path

import pyomo.environ as pyo
import pytest

import bilevel as bl

PUBLISHED = {
    "anandalingam-white-1990": (-49, {"x": 16, "follower.y": 11}),
    "candler-townsley-1982": (-29.2, {"x[1]": 0, "x[2]": 0.9, "follower.y[2]": 0.6, "follower.y[3]": 0.4}),
    "pineda-morales-2019": (102, {"x": 2, "follower.y": 100}),
    "mersha-dempe-2006": (-20, {"x": 8, "follower.y": 6}),
    "lucchetti-1987": (0, {"x": 1, "follower.y": 0}),
    "conejo-2016": (-190_000, {"built": 50, "market.output[base]": 150}),
    "fanzeres-2017": (20_000, {"offered": 20, "market.deficit": 0}),
    # By hand: each rival answers (12 − Q) / 3, which leaves the leader Q (12 − Q) / 3.
    "stackelberg-cournot": (12, {"output": 6, "rival[A].output": 2, "rival[B].output": 2}),
    "bard-1988": (17, {"x": 1, "follower.y": 0}),
    "shimizu-aiyoshi-1981": (100, {"x": 10, "follower.y": 10}),
    "clark-westerberg-1990": (5, {"x": 1, "follower.y": 3}),
    "colson-2002": (2.74976763, {"x": 1.941, "follower.y[1]": 0, "follower.y[2]": 1.211}),
    "dempe-dutta-2012": (0, {"x": 1, "follower.y": 0}),
}


def test_the_stated_optima_are_the_published_ones():
    published = {name: optimum for name, (optimum, _) in PUBLISHED.items()}
    assert {name: example.optimum for name, example in bl.gallery.items()} == pytest.approx(published)


@pytest.mark.parametrize("name", PUBLISHED)
def test_auto_finds_the_published_point(name):
    model, (optimum, point) = bl.gallery[name].build(), PUBLISHED[name]
    result = bl.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4, abs=1e-6))
    assert {key: model.find_component(key).value for key in point} == pytest.approx(point, abs=0.02)


def test_the_lesson_of_the_big_m_trap():
    result = bl.solve(bl.gallery["pineda-morales-2019"].build(), method="kkt", encoding=bl.BigM(50))
    assert (result.status, result.objective) == ("feasible", pytest.approx(1))


def test_the_lesson_of_coupling_constraints():
    m = bl.gallery["mersha-dempe-2006"].build()
    for row in (m.left_coupling, m.right_coupling):
        m.follower.add_component(row.name, pyo.Constraint(expr=row.expr))
        row.deactivate()
    assert bl.solve(m).objective == pytest.approx(-22)


@pytest.mark.parametrize(("name", "worst"), [("lucchetti-1987", 1), ("fanzeres-2017", 100 * 20)])
def test_the_lessons_of_ties(name, worst):
    assert bl.solve(bl.gallery[name].build()).worst_case().objective == pytest.approx(worst)


@pytest.mark.parametrize(
    ("name", "piece", "best"),
    [("bard-1988", (4, 5), 25), ("clark-westerberg-1990", (2, 4), 9), ("clark-westerberg-1990", (4, 6), 9.8)],
)
def test_the_lessons_of_local_optima(name, piece, best):
    m = bl.gallery[name].build()
    m.x.bounds = piece
    assert bl.solve(m).objective == pytest.approx(best, rel=1e-4)


def test_each_build_is_fresh_and_nothing_can_be_changed():
    example = bl.gallery["bard-1988"]
    example.build().x.fix(3)
    assert not example.build().x.fixed
    with pytest.raises(dataclasses.FrozenInstanceError):
        example.optimum = 0
    with pytest.raises(TypeError):
        bl.gallery["mine"] = example


def test_an_unknown_name():
    with pytest.raises(bl.BilevelError, match=r"^There is no gallery problem 'Bard88'\. The nearest is 'bard-1988'"):
        bl.gallery["Bard88"]
    assert ("bard" in bl.gallery, 3 in bl.gallery, bl.gallery.get("bard", "none")) == (False, False, "none")


def test_it_prints_as_a_table():
    lines = str(bl.gallery).splitlines()
    assert [line.split()[0] for line in lines] == ["name", *bl.gallery]
    assert lines[1].split()[1] == "-49"
    assert bl.gallery._repr_html_().count("<tr>") == len(lines)


def test_the_manual_agrees_with_the_gallery():
    page = (Path(__file__).parents[3] / "docs" / "gallery.md").read_text("utf-8")
    texts = [text for example in bl.gallery.values() for text in (example.name, example.lesson, example.source)]
    assert [text for text in texts if text not in page] == []
