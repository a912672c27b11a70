"""Tables as people save them are read alike, and each fault is named with its file and row."""

import pandas as pd
import pytest

from bilevel import BilevelError
from formulations.market import load_study
from studies import TINY, write_study

CURVE = "unit,bus,capacity_mw,profile,cut_in_m_per_s,rated_m_per_s,cut_out_m_per_s\nW,1,100,speed,3,13,25\n"
GENERATORS = "unit,bus,p_max_mw,cost_usd_per_mwh\nCafé,1,80.5,10\npeak,2,100,50\n"


def read_grid(folder):
    return load_study(folder).grid


@pytest.mark.parametrize(
    "saved",
    [
        GENERATORS.encode("utf-8-sig"),
        GENERATORS.encode("utf-16"),
        GENERATORS.encode("cp1252"),
        GENERATORS.replace("\n", "\r\n"),
        GENERATORS.replace(",", ";").replace(".", ","),
        GENERATORS.replace(",", "\t"),
        GENERATORS.replace(",", " , ").replace("unit", " Unit"),
        "Our generators\n\n" + GENERATORS.replace("peak", ",,,\npeak") + "\n\n",
        GENERATORS.replace("\n", ",,\n"),
        'cost_usd_per_mwh,unit,bus,p_max_mw\n1e1,"Café",1.0,80.5\n50,peak,2,100',
    ],
)
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, saved):
    generators = read_grid(write_study(tmp_path, generators=saved)).generators
    columns = ["unit", "bus", "p_max_mw", "cost_usd_per_mwh"]
    assert generators[columns].to_numpy().tolist() == [["Café", 1, 80.5, 10], ["peak", 2, 100, 50]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"buses": None}, "buses.csv: is missing"),
        ({"buses": ""}, "buses.csv: has no rows"),
        ({"buses": b"PK\x03\x04\x00\x00"}, "buses.csv: is not text"),
        ({"buses": "bus\n1\n2\n"}, "buses.csv, row 1: the column 'p_demand_mw' is missing"),
        ({"buses": ("p_demand_mw", "p_demand")}, "'p_demand' is unknown. The nearest known name is 'p_demand_mw'"),
        ({"buses": ("is_slack", "bus")}, "the column 'bus' appears twice"),
        ({"buses": ("2,100", "2,lots")}, "buses.csv, row 3: p_demand_mw is 'lots', which is not a number"),
        ({"buses": ("2,100", "2,nan")}, "row 3: p_demand_mw is 'nan'"),
        ({"buses": ("2,100", "2,1e999")}, "row 3: p_demand_mw is 1e999"),
        ({"buses": ("2,100", "2,")}, "row 3: p_demand_mw is empty"),
        ({"buses": ("2,100", "2,100,5")}, "row 3: has 4 cells"),
        ({"buses": ("2,100,0", "2,100")}, "row 3: has 2 cells"),
        ({"buses": ("2,100", "2.5,100")}, "row 3: bus is 2.5, but must be a whole number"),
        ({"buses": ("2,100", "1,100")}, "row 3: bus 1 is already in row 2"),
        ({"buses": ("100,0", "100,1")}, "row 3: bus 2 has is_slack set, and so has bus 1"),
        ({"buses": TINY["buses.csv"] + "7,5,0\n"}, "buses.csv, row 4: bus 7 is an island"),
        ({"buses": "bus\tp_demand_mw\n1\t0\n2\t1,000\n"}, "thousands or decimals"),
        ({"buses": "bus;p_demand_mw\n1;0\n2;1,200\n"}, "thousands or decimals"),
        ({"branches": None}, "branches.csv: is missing"),
        ({"buses": "bus;p_demand_mw\n1;0,5\n2;1.200\n"}, "thousands or decimals"),
        ({"generators": GENERATORS.encode() + b"\xe9,1,1,1"}, "not text in a known encoding"),
        ({"branches": "from_bus,to_bus,x_pu,in_service\n1,2,0.1,0\n"}, "bus 2 is an island"),
        ({"branches": ("1,2,", "1,9,")}, "branches.csv, row 2: to_bus 9 is not a bus"),
        ({"branches": ("0.1", "0")}, "row 2: x_pu is 0"),
        ({"branches": ("500", "0")}, "limit_mw is 0, but must be above 0"),
        ({"generators": ("peak,2", "peak,3")}, "generators.csv, row 3: bus 3 is not a bus"),
        ({"generators": ("1,0,80", "1,90,80")}, r"row 2: p_min_mw \(90\) is above p_max_mw \(80\)"),
        ({"storage": ("30,1,1,1", "30,1.2,1,1")}, "charge_efficiency is 1.2, but must be at most 1"),
        ({"storage": ("S,2,50,0,0", "S,2,50,0,60")}, "energy_final_mwh .* is above energy_max_mwh"),
        ({"storage": ("50,0,0,30", "50,0,50,10")}, "can move only 20 MWh"),
        ({"profiles": ("2,1", "4,1")}, "profiles.csv, row 3: hour 4 follows hour 1"),
        ({"renewables": "unit,bus,capacity_mw,profile\nW,1,9,wind\n"}, "profile 'wind' is not a column"),
        ({"renewables": CURVE.replace("3,13", "13,3"), "profiles": "hour,demand,speed\n1,1,9\n"}, "a power curve"),
        ({"renewables": CURVE.replace("3,13,25", ",,"), "profiles": "hour,demand,speed\n1,1,9\n"}, "a wind speed"),
    ],
)
def test_a_fault_is_named(tmp_path, changes, message):
    with pytest.raises(BilevelError, match=message):
        read_grid(write_study(tmp_path, **changes))


def test_the_faults_of_several_tables_come_together(tmp_path):
    with pytest.raises(BilevelError) as caught:
        read_grid(write_study(tmp_path, buses=("100", "x"), generators=(",80,", ",y,"), profiles=None))
    assert [fault.split(".")[0] for fault in str(caught.value).splitlines()] == ["buses", "generators", "profiles"]


def test_wind_speed_follows_the_power_curve(tmp_path):
    profiles = pd.DataFrame({"hour": range(1, 7), "demand": 1, "speed": [2, 3, 8, 13, 25, 26]})
    grid = read_grid(write_study(tmp_path, renewables=CURVE, profiles=profiles[::-1].to_csv(index=False)))
    assert [grid.available_mw()["W", hour] for hour in grid.hours] == pytest.approx([0, 0, 50, 100, 100, 0])
