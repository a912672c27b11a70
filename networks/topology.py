"""The network as a graph."""

import networkx as nx
import pandas as pd


def islands(buses: pd.DataFrame, branches: pd.DataFrame) -> list[list[int]]:
    """The groups of buses that branches in service join, largest first."""
    graph = nx.Graph()
    graph.add_nodes_from(buses.bus.tolist())
    live = branches[branches.in_service]
    graph.add_edges_from(zip(live.from_bus.tolist(), live.to_bus.tolist(), strict=True))
    return sorted(map(sorted, nx.connected_components(graph)), key=lambda group: (-len(group), group))
