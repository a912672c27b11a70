"""What the user asks of a reformulation: its form, an encoding for each pair, and any binary expansions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo.core import Block, Constraint, Var
from pyomo.mpec import Complementarity

from bilevel.errors import BilevelError, check_choice
from bilevel.modeling.auxiliary import ComplementarityFollower
from bilevel.reformulations.binary_expansion import BinaryExpansion
from bilevel.reformulations.encodings.big_m import BIG_M
from bilevel.reformulations.encodings.complementarity import COMPLEMENTARITY
from bilevel.reformulations.encodings.encoding import Encoding
from bilevel.reformulations.encodings.fischer_burmeister import FISCHER_BURMEISTER
from bilevel.reformulations.encodings.indicator import INDICATOR
from bilevel.reformulations.encodings.penalty import PENALTY
from bilevel.reformulations.encodings.product import PRODUCT
from bilevel.reformulations.encodings.scholtes import SCHOLTES
from bilevel.reformulations.encodings.sos1 import SOS1
from bilevel.reformulations.encodings.user_big_m import BigM, assuming
from bilevel.reformulations.kkt import Conditions

ENCODINGS = {
    each.name: each
    for each in (SOS1, BIG_M, INDICATOR, COMPLEMENTARITY, PRODUCT, SCHOLTES, FISCHER_BURMEISTER, PENALTY)
}
EncodingChoice = str | BigM
Particular = Mapping[Any, EncodingChoice] | Iterable[tuple[Any, EncodingChoice]]
Expansions = BinaryExpansion | Iterable[BinaryExpansion]


@dataclass(frozen=True)
class ReformulationOptions:
    default: Encoding | None = BIG_M
    """None for strong duality, which has no pairs to encode."""
    particular: tuple[tuple[Any, Encoding], ...] = ()
    """Components or their names, each with an encoding of its own."""
    expansions: tuple[BinaryExpansion, ...] = ()

    @staticmethod
    def of(
        default: EncodingChoice | None, particular: Particular | None, expand: Expansions | None
    ) -> "ReformulationOptions":
        """From the user's options, which it checks."""
        items = particular.items() if isinstance(particular, Mapping) else () if particular is None else particular
        try:
            chosen = tuple((key, _encoding(choice)) for key, choice in items)
        except (TypeError, ValueError):
            raise BilevelError(
                "encoding_for must map components or their names to encodings, or be a list of such pairs."
            ) from None
        listed = isinstance(expand, Iterable) and not hasattr(expand, "ctype")
        expansions = () if expand is None else tuple(expand) if listed else (expand,)  # type: ignore[arg-type]
        if not all(isinstance(each, BinaryExpansion) for each in expansions):
            raise BilevelError(
                "expand takes a BinaryExpansion or a list of them, such as BinaryExpansion(m.x, bits=6)."
            )
        return ReformulationOptions(None if default is None else _encoding(default), chosen, expansions)  # type: ignore[arg-type]

    @property
    def encodings(self) -> list[Encoding]:
        """All that it mentions."""
        return [each for each in (self.default, *(encoding for _, encoding in self.particular)) if each]

    @property
    def approximate(self) -> bool:
        return any(each.approximate for each in self.encodings)

    @property
    def guesses(self) -> bool:
        return any(each.guess for each in self.encodings)

    @property
    def wants_bounds(self) -> bool:
        return self.default is None or any(each.wants_bounds for each in self.encodings)

    def by_pair(self, conditions: Conditions) -> list[Encoding]:
        """For each pair, the choice made for its constraint or variable, or else for the nearest thing around that."""
        if self.default is None:
            return []
        if not self.particular:
            return [self.default] * len(conditions.pairs)
        components = [(_component(key, conditions.leader.block), encoding) for key, encoding in self.particular]
        chosen = {id(component): encoding for component, encoding in components}
        around = [[id(each) for each in _outward(side.source)] for side in conditions.pairs]
        reached = {each for chain in around for each in chain}
        for component, _ in components:
            if id(component) not in reached:
                raise BilevelError(
                    f"{component.name} has no inequality or bound of a follower in this model, so it has no "
                    "complementarity to encode. Leave it out of encoding_for."
                )
        return [next((chosen[each] for each in chain if each in chosen), self.default) for chain in around]


def _encoding(choice: object) -> Encoding:
    if isinstance(choice, BigM):
        return assuming(choice)
    if isinstance(choice, int | float):
        raise BilevelError(f"An encoding is a name or a BigM, not {choice!r}. For your own M, use BigM({choice!r}).")
    check_choice("encoding", choice, ENCODINGS)
    return ENCODINGS[str(choice)]


def _component(key: Any, model: Any) -> Any:
    try:
        component = model.find_component(key) if isinstance(key, str) else key
    except (OSError, KeyError, ValueError):  # a name that Pyomo cannot parse
        component = None
    if getattr(component, "ctype", None) not in (Block, Complementarity, Constraint, Var):
        raise BilevelError(f"encoding_for names {key}, which is not a constraint, variable or block of this model.")
    return component


def _outward(component: Any) -> Iterable[Any]:
    while component is not None:
        yield component
        yield component.parent_component()
        if isinstance(block := component.parent_block(), ComplementarityFollower):
            yield from (block.family[0][component.index()], block.family[0])
        component = component.parent_block()
