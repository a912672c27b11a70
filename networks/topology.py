"""The network as a graph."""

from collections.abc import Iterator
from typing import Any

import networkx as nx
import pandas as pd


def islands(buses: pd.DataFrame, branches: pd.DataFrame) -> list[list[int]]:
    """The groups of buses that branches in service join, largest first."""
    graph = nx.Graph()
    graph.add_nodes_from(buses.bus.tolist())
    live = branches[branches.in_service]
    graph.add_edges_from(zip(live.from_bus.tolist(), live.to_bus.tolist(), strict=True))
    return sorted(map(sorted, nx.connected_components(graph)), key=lambda group: (-len(group), group))


def loops(branches: pd.DataFrame) -> Iterator[tuple[Any, list[int]]]:
    """Each branch in service that closes a loop with those above it: its row, and the buses round that loop."""
    tree, joined = nx.Graph(), nx.utils.UnionFind()
    live = branches[branches.in_service]
    for row, start, end in zip(live.index, live.from_bus.tolist(), live.to_bus.tolist(), strict=True):
        if joined[start] != joined[end]:
            joined.union(start, end)
            tree.add_edge(start, end)
        else:
            yield row, [start] if start == end else nx.shortest_path(tree, start, end)


def slack_bus(buses: pd.DataFrame) -> int:
    """The one marked, or else the lowest-numbered."""
    marked = buses.bus[buses.is_slack]
    return int((marked if len(marked) else buses.bus).min())
