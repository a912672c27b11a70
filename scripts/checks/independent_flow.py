"""A feeder's power flow by power-grid-model, built from its tables and sharing no code with ours.

As a script, it confirms every plan of a result folder hour by hour:

    python scripts/checks/independent_flow.py feeder33 results/feeder33-feeder-pareto
"""

import json
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from power_grid_model import LoadGenType, PowerGridModel, initialize_array

from formulations.feeder import load_study

_VOLTS = 10e3  # any level gives the same per-unit figures


class Flows(NamedTuple):
    """By flow, and then by row of the table of buses or of the branches in service."""

    voltage_pu: Any
    import_kva: Any
    loss_kw: Any
    branch_kva: Any


class Independent:
    def __init__(self, buses: pd.DataFrame, branches: pd.DataFrame, base_mva: float, source_pu: float = 1.0) -> None:
        self.buses, live, count = buses.bus.tolist(), branches[branches.in_service], len(buses)
        place = {bus: row for row, bus in enumerate(self.buses)}
        ohms, nodes = _VOLTS**2 / (1e6 * base_mva), range(count)
        slack = buses.bus[buses.is_slack].min() if buses.is_slack.any() else buses.bus.min()
        parts: dict[str, dict[str, Any]] = {
            "node": {"u_rated": np.full(count, _VOLTS)},
            "sym_load": {
                "node": nodes,
                "status": 1,
                "type": LoadGenType.const_power,
                "p_specified": 0,
                "q_specified": 0,
            },
            "shunt": {
                "node": nodes,
                "status": 1,
                "g1": 1e6 * buses.shunt_mw / _VOLTS**2,
                "b1": 1e6 * buses.shunt_mvar / _VOLTS**2,
            },
            "source": {"node": [place[slack]], "status": 1, "u_ref": source_pu, "sk": 1e40},
            "generic_branch": {
                "from_node": live.from_bus.map(place),
                "to_node": live.to_bus.map(place),
                **{"from_status": 1, "to_status": 1, "r1": live.r_pu * ohms, "x1": live.x_pu * ohms, "g1": 0},
                **{"b1": live.b_total_pu / ohms, "k": live.tap, "theta": np.radians(live.shift_deg)},
            },
        }
        self._input: dict[Any, Any] = {}
        for kind, columns in parts.items():
            array = initialize_array("input", kind, len(next(iter(columns.values()))))
            used = sum(map(len, self._input.values()))
            for name, values in {"id": used + np.arange(len(array)), **columns}.items():
                array[name] = values
            self._input[kind] = array
        self._model = PowerGridModel(self._input)

    def flows(self, demand_kva: Any, method: str = "newton_raphson") -> Flows:
        """The demand is by flow and row of the table of buses."""
        update = initialize_array("update", "sym_load", demand_kva.shape)
        update["id"], update["p_specified"] = self._input["sym_load"]["id"], 1e3 * demand_kva.real
        update["q_specified"] = 1e3 * demand_kva.imag
        wanted = {"node": ["u_pu"], "source": ["p", "q"], "generic_branch": ["p_from", "p_to", "s_from", "s_to"]}
        out = self._model.calculate_power_flow(
            update_data={"sym_load": update},
            error_tolerance=1e-10,
            max_iterations=200,
            calculation_method=method,
            output_component_types=wanted,
        )
        branch = out["generic_branch"]
        supply = (out["source"]["p"] + 1j * out["source"]["q"])[:, 0]
        loss, loading = (branch["p_from"] + branch["p_to"]).sum(axis=1), np.maximum(branch["s_from"], branch["s_to"])
        return Flows(out["node"]["u_pu"], supply / 1e3, loss / 1e3, loading / 1e3)


def day_of(study: Any, search: str) -> pd.DataFrame:
    """The hours' demand, and the shares of PV and wind."""
    if search == "pareto":
        return study.profiles.set_index("hour").sort_index()
    day = study.history.groupby("hour").mean()
    return day.assign(pv=(day.irradiance_w_per_m2 / study.settings.fuzzy.rated_irradiance_w_per_m2).clip(upper=1))


def flows_of(study: Any, search: str, units: list[dict[str, Any]], schedule: list[dict[str, Any]]) -> Flows:
    """Of a plan, as `result.json` gives it."""
    day, buses, network = day_of(study, search), study.buses, study.settings.network
    nominal = buses.p_demand_mw + 1j * buses.q_demand_mvar
    standing = buses.p_generation_mw + 1j * buses.q_generation_mvar
    demand = pd.DataFrame(1e3 * (np.outer(day.demand, nominal) - standing.to_numpy()), day.index, buses.bus)
    for unit in units:
        if unit["technology"] != "battery":
            demand[unit["bus"]] -= unit["power_kw"] * day[unit["technology"]]
    for row in schedule:
        demand.loc[row["hour"], row["bus"]] -= row["p_kw"] + 1j * row["q_kvar"]
    return Independent(buses, study.branches, network.base_mva, network.source_voltage_pu).flows(demand.to_numpy())


def confirm(study: Any, folder: Path) -> dict[str, float]:
    """The largest differences over all plans and hours, and the extremes that the independent flows reach."""
    result = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    hours, voltages = (pd.read_csv(folder / f"{name}.csv", index_col="plan") for name in ("hours", "voltages"))
    rows = []
    for plan in result["plans"]:
        flows, number = flows_of(study, result["command"].split()[-1], plan["units"], plan["schedule"]), [plan["plan"]]
        ours = voltages.loc[number, [f"bus_{bus}" for bus in study.buses.bus]].to_numpy()
        rows.append(
            {
                "voltage_error_pu": np.abs(ours - flows.voltage_pu).max(),
                "loss_error_kw": np.abs(hours.loc[number].loss_kw - flows.loss_kw).max(),
                "farthest_from_1_pu": np.abs(flows.voltage_pu - 1).max(),
                "most_upstream_kw": (-flows.import_kva.real).max(),
            }
        )
    return {"plans": len(rows), **pd.DataFrame(rows).max().to_dict()}


if __name__ == "__main__":
    print(found := confirm(load_study(sys.argv[1]), Path(sys.argv[2])))
    sys.exit(not found["voltage_error_pu"] <= 1e-6)
