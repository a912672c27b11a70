"""The game among storage owners, on cases worked by hand."""

import json

import pandas as pd
import pytest

import bilevel as bl
from formulations.market import load_study, save, solve_storage
from studies import TWO_OWNERS, write_study

RISING_COST = "unit,bus,p_max_mw,cost_usd_per_mwh,cost_usd_per_mw2h\nonly,1,200,0,0.5\n"


def test_two_owners_on_a_rising_cost_are_cournot_rivals(tmp_path):
    """At a price of g, each earns (58 − 2·S)·s on its own s of all S moved.

    So two owners move 58/6 each, one moves 14.5 in all, and competition 29.
    """
    outcome = solve_storage(load_study(write_study(tmp_path / "in", generators=RISING_COST, storage=TWO_OWNERS)))
    assert outcome.result.status == "equilibrium"
    assert outcome.schedule.discharge_mw.tolist() == pytest.approx([0, 58 / 6, 0, 58 / 6], abs=1e-4)
    assert outcome.owners.profit_usd.tolist() == pytest.approx([58**2 / 18] * 2, rel=1e-5)
    assert (outcome.one_owner.profit, outcome.owners.one_owner_profit_usd.sum()) == pytest.approx((420.5, 420.5))
    assert outcome.competitive.profit == pytest.approx(0, abs=1e-4)

    page = save(outcome, tmp_path / "out")
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    assert [(each["owner"], each["units"]) for each in result["owners"]] == [("Ash & Co", ["S"]), ("1", ["T"])]
    assert all(0 <= each["regret"] <= 1e-4 * each["profit"] for each in result["owners"])
    assert (result["profit"], result["bound"]) == (pytest.approx(58**2 / 9, rel=1e-5), None)
    assert result["one_owner"]["profit"] == pytest.approx(420.5)
    assert pd.read_csv(tmp_path / "out" / "owners.csv").profit_usd.sum() == pytest.approx(result["profit"])
    assert {"owners.png", "one_owner_schedule.csv"} <= set(result["files"])
    assert "the owners together earn 373.78 USD" in page.read_text("utf-8")


@pytest.mark.slow
def test_an_ac_game_bounds_no_regret(tmp_path):
    """Its line is lossless, so the answer is that of the DC market: 20 MWh in all, at a margin of 38."""
    changes = {
        "buses": "bus,p_demand_mw,v_min_pu,v_max_pu,is_slack\n1,0,1,1,1\n2,100,1,1,0\n",
        "branches": "from_bus,to_bus,r_pu,x_pu,limit_mw\n1,2,0,0.1,500\n",
        "generators": "unit,bus,p_max_mw,q_min_mvar,q_max_mvar,cost_usd_per_mwh\nb,1,80,-99,99,10\np,2,100,-99,99,50\n",
    }
    outcome = solve_storage(load_study(write_study(tmp_path / "in", **changes, storage=TWO_OWNERS)), network="ac")
    assert (outcome.result.status, outcome.result.objective) == ("feasible", pytest.approx(760, rel=1e-4))
    assert outcome.owners.regret_usd.isna().all()
    assert "not proved to be an equilibrium" in save(outcome, tmp_path / "out").read_text("utf-8")


def test_no_time_gives_no_owners(tmp_path):
    outcome = solve_storage(load_study(write_study(tmp_path, storage=TWO_OWNERS)), time_limit=0)
    assert (outcome.result.status, outcome.owners) == ("unknown", None)


def test_the_built_in_game_is_the_main_study_with_two_owners():
    game, main = load_study("rts24-market-2owners"), load_study("rts24-market")
    assert game.grid.storage.owner.tolist() == ["south", "north", "north"]
    game.grid.storage["owner"] = main.grid.storage.owner
    for table in ("buses", "branches", "generators", "renewables", "storage", "profiles"):
        pd.testing.assert_frame_equal(getattr(game.grid, table), getattr(main.grid, table))


def test_starts_are_refused_for_one_owner(tmp_path):
    with pytest.raises(bl.BilevelError, match="has one owner"):
        solve_storage(load_study(write_study(tmp_path)), starts=2)
