"""The AC power flow of a radial feeder, for many hours and plans at once.

A backward and forward sweep (Shirmohammadi et al., 1988): currents are summed toward the source, and voltage drops
away from it. Each step is one operation on a whole batch. Transformers are taken out beforehand, by referring
every impedance to the source's side.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from networks import checks, schema, topology
from networks.errors import DataError, raise_if_any
from networks.io.tables import Table, check_table

TABLES = {"buses": schema.FEEDER_BUSES, "branches": schema.FEEDER_BRANCHES}
TOLERANCE_PU = 1e-10
"""A flow has converged when a sweep moves no voltage by more than this."""
_MOST_SWEEPS = 300
_COLLAPSED_PU = 10.0  # a sweep that moves a voltage this far is diverging
_ENTRIES_AT_ONCE = 40_000  # buses times flows: this many stay in a processor's cache
_FEWEST_AT_ONCE = 512
_LONGEST_LOOP_SHOWN = 40

Complex = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Flow:
    """Every figure of a flow that did not converge is NaN. A last axis runs over the feeder's `buses`."""

    converged: NDArray[np.bool_]
    voltage_pu: Complex
    import_kva: Complex
    """The power imported from upstream, as P + jQ."""
    loss_kva: Complex
    """The losses in the branches' series impedances."""
    branch_kva: NDArray[np.float64]
    """The apparent power in the branch that feeds each bus, at its more loaded end. It is 0 for the source."""


class Feeder:
    """A tree of branches in service, from the slack bus outward. Raises a `DataError` that names a loop or an island.

    `buses` and `branches` have the columns of a feeder study's tables. `source_pu` is the voltage of the slack bus,
    and `tables` says what a message calls the two.
    """

    def __init__(
        self,
        buses: pd.DataFrame,
        branches: pd.DataFrame,
        base_mva: float,
        source_pu: float = 1.0,
        *,
        tables: Mapping[str, Table] = TABLES,
    ) -> None:
        if not (0 < base_mva < np.inf and 0 < source_pu < np.inf):
            raise DataError(f"base_mva is {base_mva} and source_pu is {source_pu}, but both must be above 0.")
        buses, branches = check_table(buses, tables["buses"]), check_table(branches, tables["branches"])
        raise_if_any(faults(tables, buses, branches))
        live = branches[branches.in_service]
        graph = nx.Graph()
        for row, start, end in sorted(zip(live.index, live.from_bus, live.to_bus, strict=True), key=_by_ends):
            graph.add_edge(start, end, row=row)
        source = topology.slack_bus(buses)
        edges = list(nx.dfs_edges(graph, source))
        self.buses: list[int] = [source, *(int(bus) for _, bus in edges)]
        """The bus numbers, from the source outward, one lateral after another."""
        self.place = {bus: place for place, bus in enumerate(self.buses)}
        self.parents = [0, *(self.place[bus] for bus, _ in edges)]
        """The index of each bus's parent."""
        self.source_pu, self._base_kva = float(source_pu), 1e3 * base_mva
        ordered, feeding = buses.set_index("bus").loc[self.buses], live.loc[[graph.edges[e]["row"] for e in edges]]
        self.demand_kva: Complex = 1e3 * (ordered.p_demand_mw + 1j * ordered.q_demand_mvar).to_numpy()
        self.generation_kva: Complex = 1e3 * (ordered.p_generation_mw + 1j * ordered.q_generation_mvar).to_numpy()
        """The output of existing units, which does not follow the demand's profile."""
        self.limit_kva = np.append(np.inf, 1e3 * feeding.limit_mw.to_numpy())
        """The rating of the branch that feeds each bus."""
        self._refer_to_source(ordered, feeding, base_mva)

    def flow(self, net_demand_kva: ArrayLike) -> Flow:
        """One flow for each set of constant-power demands, P + jQ, less generation. The last axis is over `buses`."""
        demand, count = np.asarray(net_demand_kva, dtype=complex), len(self.buses)
        if demand.shape[-1:] != (count,):
            raise DataError(f"The demand has the shape {demand.shape}, but its last axis must have {count} buses.")
        shape, rows = demand.shape[:-1], demand.reshape(-1, count)
        voltage, branch = np.empty(rows.shape, dtype=complex), np.empty(rows.shape)
        supply, loss = np.empty(len(rows), dtype=complex), np.empty(len(rows), dtype=complex)
        width = max(_FEWEST_AT_ONCE, _ENTRIES_AT_ONCE // count)
        with np.errstate(all="ignore"):  # a flow that diverges becomes NaN
            for part in (slice(first, first + width) for first in range(0, len(rows), width)):
                power = np.conj(rows[part].T, order="C") / self._base_kva
                solved = self._solved(power)
                current = self._currents(power, solved)
                voltage[part], supply[part] = (solved * self._ratio).T, self.source_pu * current[0].conj()
                loss[part] = (self._impedance * _squared(current)).sum(axis=0)
                branch[part] = self._loading(solved, current).T
        return Flow(
            np.isfinite(supply).reshape(shape),
            voltage.reshape(demand.shape),
            np.asarray(supply * self._base_kva, dtype=complex).reshape(shape),
            np.asarray(loss * self._base_kva, dtype=complex).reshape(shape),
            (branch * self._base_kva).reshape(demand.shape),
        )

    def _refer_to_source(self, buses: pd.DataFrame, feeding: pd.DataFrame, base_mva: float) -> None:
        """As in MATPOWER, a branch's ideal transformer stands at its `from_bus`, and its π model behind that."""
        ratio, series = np.ones((2, len(self.buses)), dtype=complex)
        for place, branch in enumerate(feeding.itertuples(), start=1):
            tap, before = branch.tap * np.exp(1j * np.radians(branch.shift_deg)), ratio[self.parents[place]]
            outward = branch.to_bus == self.buses[place]
            ratio[place], series[place] = (before / tap, before / tap) if outward else (before * tap, before)
        self._ratio, level = ratio[:, None], _squared(series)
        self._impedance = (np.append(0, feeding.r_pu + 1j * feeding.x_pu) / level)[:, None]
        charging = np.append(0, 0.5j * feeding.b_total_pu) * level
        shunt = (buses.shunt_mw + 1j * buses.shunt_mvar).to_numpy() / base_mva * _squared(ratio) + charging
        np.add.at(shunt, self.parents, charging)
        self._charging, self._shunt = charging[:, None], shunt[:, None] if shunt.any() else None

    def _solved(self, power: Complex) -> Complex:
        """Each flow stops at its own sweep, so that its figures do not depend on the others in the batch."""
        solved, unsolved = np.full(power.shape, np.nan, dtype=complex), np.arange(power.shape[1])
        voltage = np.full(power.shape, self.source_pu, dtype=complex)
        for _ in range(_MOST_SWEEPS):
            swept = self._currents(power, voltage)
            swept *= -self._impedance
            swept[0] = self.source_pu
            rows = list(swept)
            for place in range(1, len(rows)):
                rows[place] += rows[self.parents[place]]
            voltage -= swept
            change = np.abs(voltage.view(float)).max(axis=0)
            change, voltage = np.maximum(change[::2], change[1::2]), swept
            going = (change > TOLERANCE_PU) & (change < _COLLAPSED_PU)
            if not going.all():
                done = change <= TOLERANCE_PU
                solved[:, unsolved[done]] = voltage[:, done]
                unsolved, power, voltage = unsolved[going], power.compress(going, 1), voltage.compress(going, 1)
                if not len(unsolved):
                    break
        return solved

    def _currents(self, power: Complex, voltage: Complex) -> Complex:
        """Return the current into each bus from its parent, or from upstream for the source. `power` is conjugated."""
        current = power * voltage
        current *= 1 / _squared(voltage)
        if self._shunt is not None:
            current += self._shunt * voltage
        rows = list(current)
        for place in range(len(rows) - 1, 0, -1):
            rows[self.parents[place]] += rows[place]
        return current

    def _loading(self, voltage: Complex, current: Complex) -> NDArray[np.float64]:
        near = voltage[self.parents]
        sent, received = near * (current + self._charging * near), voltage * (current - self._charging * voltage)
        loading = np.sqrt(np.maximum(_squared(sent), _squared(received)))
        loading[0] *= 0
        return loading


def _squared(values: Complex) -> NDArray[np.float64]:
    return values.real**2 + values.imag**2


def _by_ends(branch: tuple[object, int, int]) -> list[int]:
    """Sort the branches by their ends, so that the order of the table's rows has no effect."""
    return sorted(branch[1:])


def faults(tables: Mapping[str, Table], buses: pd.DataFrame, branches: pd.DataFrame) -> Iterator[str]:
    """Yield the faults that keep the network from being a single tree."""
    yield from checks.wiring(tables, buses, branches)
    for row, loop in topology.loops(branches):
        half = _LONGEST_LOOP_SHOWN // 2
        shown = [*loop[:half], "...", *loop[-half:]] if len(loop) > _LONGEST_LOOP_SHOWN else loop
        yield tables["branches"].fault(
            row,
            f"the branch closes the loop {'-'.join(map(str, [*shown, loop[0]]))}, and a feeder must be radial. "
            "Set in_service to 0 for one branch of the loop.",
        )
