"""The network as a graph."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def islands(buses: pd.DataFrame, branches: pd.DataFrame) -> list[list[int]]:
    """The groups of buses that branches in service join, largest first."""
    live = branches[branches.in_service]
    places, names = pd.factorize(np.concatenate([live.from_bus, live.to_bus, buses.bus]), sort=True)
    ends = places[: 2 * len(live)].reshape(2, -1)
    graph = sparse.coo_array((np.ones(len(live)), tuple(ends)), shape=(len(names), len(names)))
    groups: dict[int, list[int]] = {}
    for label, bus in zip(
        connected_components(graph, directed=False)[1].tolist(), names.astype(int).tolist(), strict=True
    ):
        groups.setdefault(label, []).append(bus)
    return sorted(groups.values(), key=lambda group: (-len(group), group))


def loops(branches: pd.DataFrame) -> Iterator[tuple[Any, list[int]]]:
    """Each branch in service that closes a loop with those above it: its row, and the buses round that loop."""
    import networkx as nx  # which takes longer to import than a market takes to read

    tree, joined = nx.Graph(), nx.utils.UnionFind()
    live = branches[branches.in_service].sort_index()
    for row, start, end in zip(live.index, live.from_bus.tolist(), live.to_bus.tolist(), strict=True):
        if joined[start] != joined[end]:
            joined.union(start, end)
            tree.add_edge(start, end)
        else:
            yield row, [start] if start == end else nx.shortest_path(tree, start, end)


def slack_bus(buses: pd.DataFrame) -> int:
    """Return the bus that is marked as the slack bus, or else the lowest-numbered one."""
    marked = buses.bus[buses.is_slack]
    return int((marked if len(marked) else buses.bus).min())
