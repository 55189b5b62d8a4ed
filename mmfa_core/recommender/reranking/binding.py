"""Written rules, looked up in one catalogue."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from mmfa_core.arrays import Mask
from mmfa_core.errors import InputError
from mmfa_core.recommender.data.filters import AttributeIndex, Condition
from mmfa_core.recommender.reranking.boosts import Boosts
from mmfa_core.recommender.reranking.caps import Cap
from mmfa_core.recommender.reranking.rerank import Pin, Rules
from mmfa_core.recommender.reranking.written import BoostRule, CapRule, PinRule, Rule


class BoundRules:
    """Binding reads the whole catalogue, so keep the result for as long as that stays the same.

    A rule whose attribute or item the catalogue lacks does nothing, and `flaws` says why. `present` marks the rows that
    hold an item, and `row_of` gives an id's row or raises InputError. The dicts are keyed by place in `written`.
    """

    def __init__(
        self, written: Sequence[Rule], index: AttributeIndex, present: Mask, row_of: Callable[[str], int]
    ) -> None:
        self.written = written
        self.flaws: dict[int, str] = {}
        self.boosted: dict[int, Mask] = {}
        self.caps: dict[int, Cap] = {}
        self._pins: list[tuple[int, Pin, tuple[float, float]]] = []
        multipliers = np.ones(index.length)
        for place, rule in enumerate(written):
            try:
                match rule:
                    case BoostRule():
                        for text in rule.where:
                            index.check(Condition.parse(text), present)
                        self.boosted[place] = index.where(rule.where)
                        multipliers[self.boosted[place]] *= rule.boost
                    case CapRule():
                        index.check(Condition.has(rule.per), present)
                        self.caps[place] = Cap(rule.at_most, index.value_codes(rule.per))
                    case PinRule():
                        self._pins.append((place, Pin(rule.position, row_of(rule.pin)), rule.period))
            except InputError as error:
                field = {BoostRule: "where", CapRule: "per", PinRule: "pin"}[type(rule)]
                self.flaws[place] = f"rules[{place}].{field}: {error}"
        self._boosts = Boosts.of(multipliers) if self.boosted else Boosts()

    def at(self, now: float) -> Rules:
        """The rules that are in force at a moment, in seconds since 1970."""
        return Rules(self._boosts, _by_position(list(self.pins_at(now).values())), list(self.caps.values()))

    def pins_at(self, now: float) -> dict[int, Pin]:
        """Of two pins of one item, the earlier rule counts."""
        pins: dict[int, Pin] = {}
        for place, pin, (start, end) in self._pins:
            if start <= now < end and all(pin.row != other.row for other in pins.values()):
                pins[place] = pin
        return pins

    def moving(self, row: int, now: float) -> list[int]:
        """The places of the rules that put an entry where it is: its pin, or else its boosts."""
        pinned = [place for place, pin in self.pins_at(now).items() if pin.row == row]
        return pinned or [place for place, items in self.boosted.items() if items[row]]


def _by_position(pins: list[Pin]) -> list[Pin]:
    """Of two pins at one position, the later rule's takes the next."""
    placed: list[Pin] = []
    for position, row in sorted(pins, key=lambda pin: pin.position):
        placed.append(Pin(max(position, placed[-1].position + 1) if placed else position, row))
    return placed
