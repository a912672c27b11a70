"""Which few lines would a grid miss most? An attacker cuts them, and the operator then sheds as little as it can."""

import pyomo.environ as pyo

import bilevel as bl

Lines = dict[tuple[str, str], tuple[float, float]]
BUSES = {  # generating capacity and load, in MW
    "dam": (450, 0), "mine": (300, 60), "port": (250, 90), "hill": (0, 70), "mill": (0, 110),
    "ford": (60, 80), "city": (80, 260), "town": (0, 190), "farm": (0, 40),
}  # fmt: skip
LINES: Lines = {  # reactance in per unit, limit in MW
    ("dam", "hill"): (0.06, 250), ("dam", "mill"): (0.08, 220), ("dam", "mine"): (0.10, 150),
    ("mine", "mill"): (0.07, 180), ("mine", "ford"): (0.09, 200), ("hill", "city"): (0.05, 180),
    ("hill", "farm"): (0.12, 80), ("mill", "city"): (0.06, 160), ("mill", "ford"): (0.11, 90),
    ("ford", "town"): (0.08, 200), ("port", "town"): (0.05, 220), ("port", "city"): (0.09, 130),
    ("farm", "city"): (0.10, 80), ("farm", "port"): (0.14, 70),
}  # fmt: skip


def build(cuts: int = 3, buses: dict[str, tuple[int, int]] = BUSES, lines: Lines = LINES) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("interdiction")
    m.buses, m.lines = pyo.Set(initialize=list(buses)), pyo.Set(initialize=list(lines))
    m.cut = pyo.Var(m.lines, domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.cut.values()) <= cuts)

    f = m.operator = bl.Follower()
    f.output = pyo.Var(m.buses, bounds=lambda _, b: (0, buses[b][0]))
    f.shed = pyo.Var(m.buses, bounds=lambda _, b: (0, buses[b][1]))
    f.angle = pyo.Var(m.buses)
    f.flow = pyo.Var(m.lines, bounds=lambda _, a, b: (-lines[a, b][1], lines[a, b][1]))

    @f.Constraint(m.lines)
    def ohm(f: pyo.Block, a: str, b: str) -> object:
        """A line that is cut carries nothing, and no longer ties the angles at its ends."""
        return lines[a, b][0] * f.flow[a, b] == (1 - m.cut[a, b]) * (f.angle[a] - f.angle[b])

    @f.Constraint(m.buses)
    def balance(f: pyo.Block, b: str) -> object:
        return f.output[b] + sum(f.flow[:, b]) - sum(f.flow[b, :]) == buses[b][1] - f.shed[b]

    f.lost = pyo.Objective(expr=sum(f.shed.values()))
    m.damage = pyo.Objective(expr=f.lost.expr, sense=pyo.maximize)
    return m


def cut_lines(m: pyo.ConcreteModel) -> list[tuple[str, str]]:
    return [line for line in m.lines if m.cut[line].value]


def main() -> None:
    print("cuts  greedy MW  worst MW  status   the worst lines to lose")
    so_far: list[tuple[str, str]] = []
    for cuts in (1, 2, 3):
        greedy, m = build(cuts), build(cuts)
        for line in so_far:  # a greedy attacker keeps its cuts, and adds the best next one
            greedy.cut[line].fix(1)
        by_steps, result = bl.solve(greedy), bl.solve(m)
        so_far, names = cut_lines(greedy), ", ".join("-".join(line) for line in cut_lines(m))
        print(f"{cuts:4}{by_steps.objective:11.1f}{result.objective:10.1f}  {result.status:9}{names}")


if __name__ == "__main__":
    main()
