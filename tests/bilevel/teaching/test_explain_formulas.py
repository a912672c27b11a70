"""Every indexed formula is read back as a reader would read it, member by member, and must give the engine's value."""

import itertools
import math
from collections import defaultdict

import numpy as np
import pytest

import explained_models as models
import small_models
from bilevel.deadline import Deadline
from bilevel.modeling.classification import classify_followers
from bilevel.modeling.reader import read
from bilevel.reformulations.kkt import derive
from bilevel.reformulations.price_linearisation import linearise
from bilevel.teaching.explanation.document import Display, Heading
from bilevel.teaching.explanation.families import Notation
from bilevel.teaching.explanation.formulas import Call, Letter, Symbol
from bilevel.teaching.explanation.sections.outline import outline

NAMED = [
    *(small_models.seller, small_models.toll, models.listed_rows, models.buyer, models.quadratic, models.dispatch),
    *(models.scenarios, models.cournot, models.tolls, models.smooth, models.waves, models.many_scalars),
    models.main_job,
]
CASES = [pytest.param(build, id=build.__name__) for build in NAMED]
CASES += [
    pytest.param(
        lambda seed=seed: models.irregular(seed), id=f"irregular{seed}", marks=pytest.mark.slow if seed >= 12 else ()
    )
    for seed in range(36)
]
FUNCTIONS = {"": float, "exp": math.exp, "log": math.log, "sin": math.sin, "cos": math.cos, "abs": abs}


class Reader:
    """Evaluates an explanation's formulas at a random point, from its legend alone."""

    def __init__(self, model):
        problem = read(model)
        self.conditions = conditions = derive(problem)
        self.linearised, self.regularities = linearise(conditions, Deadline()), classify_followers(problem)
        self.notation = Notation(conditions)
        self.point = np.random.default_rng(0).uniform(0.5, 1.5, len(conditions.columns))
        self.sections = defaultdict(list)
        for block in outline(self.notation, conditions, self.linearised, self.regularities, None):
            if isinstance(block, Heading):
                heading = block.words[0].strip().removesuffix("s")
            elif isinstance(block, Display):
                is_duals = any(isinstance(e, tuple) and _role(e) == "dual" for e in block.lines[0].maths)
                self.sections["Dual" if is_duals else heading] += block.lines
        self.values = {symbol: table.values for symbol, table in self.notation.data.tables.items()}
        for symbol, members in list(self.notation.symbols.members.items()):
            if symbol.role in ("variable", "multiplier"):
                self.values[symbol] = {index: self.point[column] for index, column in members.items()}

    def of(self, function):
        return function.value(self.point)

    def lagrangian(self, follower):
        slacks = sum(self.point[limit.multiplier] * self.of(limit.slack) for limit in follower.sides)
        return self.of(follower.level.objective) - slacks

    def dual_objective(self, follower):
        stationary = sum(self.point[column] * self.of(each) for column, each in follower.stationarity.items())
        return follower.level.sign * (self.lagrangian(follower) - stationary)

    def define(self, source, role, mark, value):
        family, index = self.notation.symbols.locate(source)
        self.values.setdefault(self.notation.symbols.symbol(family, role, mark), {})[index] = value

    def members(self, lines):
        """For each member of each line, its signs and the values of its expressions."""
        return [
            [piece if isinstance(piece, str) else self.expression(piece, at) for piece in line.maths]
            for line in lines
            for at in self.within(line.scope, {})
        ]

    def within(self, scope, outer):
        assert outer.keys().isdisjoint(scope.letters)
        for values in itertools.product(*(letter.values for letter in scope.letters)):
            at = outer | dict(zip(scope.letters, values, strict=True))
            if all(self.holds(condition, at) for condition in scope.conditions):
                yield at

    def holds(self, condition, at):
        values = tuple(at[letter] for letter in condition.letters)
        operands = [at[each] if isinstance(each, Letter) else each for each in condition.operands]
        match condition.relation:
            case "in":
                return values in self.notation.data.sets[operands[0]][1]
            case "between":
                return type(values[0]) is int and operands[0] <= values[0] <= operands[1]
            case "<":
                return values[0] < values[1]
        return (values[0] == operands[0]) == (condition.relation == "=")

    def expression(self, expression, outer):
        total = 0.0
        for term in expression:
            for at in self.within(term.over, outer):
                factors = [self.factor(factor, at) for factor in term.factors]
                total += term.coefficient * math.prod(factors) if all(factors) else 0.0
        return total

    def factor(self, factor, at):
        if not isinstance(factor, Call):
            index = tuple(each.value if each.letter is None else _shifted(at, each) for each in factor.subscripts)
            return self.values[factor.symbol].get(index, 0.0) ** factor.power
        argument = self.expression(factor.argument, at)
        try:
            if factor.name == "power":
                return math.pow(argument, self.expression(factor.exponent, at))
            return FUNCTIONS[factor.name](argument)
        except ValueError:  # harmless only where another factor is zero
            return math.nan


def _shifted(at, subscript):
    value = at[subscript.letter]
    return value if not subscript.value else value + subscript.value if type(value) is int else None


def _role(expression):
    return expression and expression[0].factors and getattr(expression[0].factors[0], "symbol", Symbol("", "")).role


def assert_same(printed, expected):
    """Equal as multisets of tuples of numbers."""

    def ordered(rows):
        return sorted(rows, key=lambda row: [round(each, 7) for each in row])

    assert len(printed) == len(expected)
    np.testing.assert_allclose(ordered(printed), ordered(expected), rtol=1e-8, atol=1e-7)


@pytest.fixture(scope="module", params=CASES)
def reader(request):
    return Reader(request.param())


def test_the_statement_has_every_objective_row_and_bound_once(reader):
    conditions = reader.conditions
    for heading, levels in (
        ("The leader", [conditions.leader]),
        ("The follower", [f.level for f in conditions.followers]),
    ):
        objectives, rows = [], []
        for member in reader.members(reader.sections[heading]):
            match member:
                case ["minimise" | "maximise" as sense, value]:
                    objectives.append((1 if sense == "minimise" else -1, value))
                case [lower, "<=", body, "<=", upper]:
                    rows.append((body, lower, upper))
                case [body, sign, bound]:
                    rows.append((body, -math.inf if sign == "<=" else bound, math.inf if sign == ">=" else bound))
                case [variable, "binary"]:
                    rows.append((variable, 0, 1))
        expected = [(reader.of(row.body), row.lower, row.upper) for level in levels for row in level.rows]
        for column in (column for level in levels for column in level.columns):
            bounds = conditions.columns[column].lower, conditions.columns[column].upper
            expected += [(reader.point[column], *bounds)] * (bounds != (-math.inf, math.inf))
        assert_same(objectives, [(level.sign, level.sign * reader.of(level.objective)) for level in levels])
        assert_same(rows, expected)


def test_the_conditions_are_the_engines(reader):
    followers = reader.conditions.followers
    lagrangians = [(each.maths[2], each.scope) for each in reader.sections["Lagrangian"]]
    printed = [(reader.expression(each, at),) for each, scope in lagrangians for at in reader.within(scope, {})]
    assert_same(printed, [(reader.lagrangian(follower),) for follower in followers])
    assert_same(
        [(member[0], member[2]) for member in reader.members(reader.sections["Stationarity"])],
        [(reader.of(each), 0) for follower in followers for each in follower.stationarity.values()],
    )
    assert_same(
        [(member[2], member[4]) for member in reader.members(reader.sections["Complementarity"])],
        [(reader.point[pair.multiplier], reader.of(pair.slack)) for pair in reader.conditions.pairs],
    )


def test_each_dual_is_the_engines(reader):
    for column, dual in reader.conditions.duals.items():
        reader.define(reader.conditions.problem.sources[column], "dual", "", reader.of(dual))
    members = reader.members(reader.sections["Dual"])
    assert len(members) == len(reader.conditions.duals)
    assert [member[0] for member in members] == pytest.approx([member[2] for member in members])


def test_the_dual_objective_is_the_lagrangian_less_variables_times_stationarity(reader):
    lines = [line for line in reader.sections["Dual problem"] if line.maths[0] in ("minimise", "maximise")]
    printed = reader.members(line for line in lines if _role(line.maths[1]) != "lagrangian")
    pairs = zip(reader.conditions.followers, reader.regularities, strict=True)
    expected = [(f.level.sign, reader.dual_objective(f)) for f, each in pairs if each.convex and each.kind < 2]
    assert_same([(1 if sense == "maximise" else -1, value) for sense, value in printed], expected)


def test_the_weighted_identities_lead_from_the_product_to_the_result(reader):
    conditions, leader = reader.conditions, reader.conditions.leader
    for follower in conditions.followers:
        for column, each in follower.stationarity.items():
            reader.define(conditions.problem.sources[column], "derivative", "", reader.of(each))
        for limit in follower.sides:
            reader.define(limit.source, "slack", limit.side, reader.of(limit.slack))
    for row, source in zip(leader.rows, leader.row_sources, strict=True):
        reader.define(source, "slack", "equal", reader.of(row.body) - row.lower)
    expected = []
    for each in reader.linearised.cancellations:
        sign = leader.sign if each.source is leader.objective_source else 1
        expected.append((sign * reader.of(each.before), sign * reader.of(each.after)))
        for follower in conditions.followers:
            if any(identity.column in follower.stationarity for identity, _ in each.steps):
                level = follower.level
                reader.define(level.objective_source, "variable", "", level.sign * reader.of(level.objective))
                reader.values[Symbol("variable", "dual_objective")] = {(): reader.dual_objective(follower)}
    lines = reader.sections["Price × quantity"]
    before, zeros, after = (
        [value for (value,) in reader.members(line for line in lines if line.label.startswith(word))]
        for word in ("take", "add", "to get")
    )
    assert_same(list(zip(before, after, strict=True)), expected)
    assert sum(before) + sum(zeros) == pytest.approx(sum(after), rel=1e-8, abs=1e-6)
