"""Written rules, looked up in one catalogue."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Sequence

from mmfa_core.arrays import Mask
from mmfa_core.errors import InputError
from mmfa_core.recommender.data.filters import AttributeIndex, Condition
from mmfa_core.recommender.reranking.boosts import Boosts
from mmfa_core.recommender.reranking.caps import Cap
from mmfa_core.recommender.reranking.rerank import NO_RULES, Pin, Rules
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
        self._multipliers: dict[int, float] = {}
        self._pins: list[tuple[int, Pin, tuple[float, float]]] = []
        for place, rule in enumerate(written):
            try:
                match rule:
                    case BoostRule():
                        for text in rule.where:
                            index.check(Condition.parse(text), present)
                        self.boosted[place] = index.where(rule.where)
                        self._multipliers[place] = rule.boost
                    case CapRule():
                        index.check(Condition.has(rule.per), present)
                        self.caps[place] = Cap(rule.at_most, index.value_codes(rule.per))
                    case PinRule():
                        self._pins.append((place, Pin(rule.position, row_of(rule.pin)), rule.period))
            except InputError as error:
                field = {BoostRule: "where", CapRule: "per", PinRule: "pin"}[type(rule)]
                self.flaws[place] = f"rules[{place}].{field}: {error}"
        self._boosts = self._boosts_without(None)
        self._changes = sorted(moment for _, _, period in self._pins for moment in period)
        self._by_period: dict[int, Rules] = {}  # the rules stay the same from one change to the next

    def at(self, now: float, *, without: int | None = None) -> Rules:
        """The rules that are in force at a moment, in seconds since 1970; or all of those but one."""
        if without is not None:
            return self._in_force(now, without)
        period = bisect_right(self._changes, now)
        if period not in self._by_period:
            self._by_period[period] = self._in_force(now, None) if self.written else NO_RULES
        return self._by_period[period]

    def pins_at(self, now: float) -> dict[int, Pin]:
        """Of two pins of one item, the earlier rule counts."""
        pins: dict[int, Pin] = {}
        for place, pin, (start, end) in self._pins:
            if start <= now < end and all(pin.row != other.row for other in pins.values()):
                pins[place] = pin
        return pins

    def _in_force(self, now: float, without: int | None) -> Rules:
        boosts = self._boosts_without(without) if without in self.boosted else self._boosts
        pins = [pin for place, pin in self.pins_at(now).items() if place != without]
        return Rules(boosts, _by_position(pins), [cap for place, cap in self.caps.items() if place != without])

    def _boosts_without(self, left_out: int | None) -> Boosts:
        return Boosts.of(
            [(items, self._multipliers[place]) for place, items in self.boosted.items() if place != left_out]
        )


def _by_position(pins: list[Pin]) -> list[Pin]:
    """Of two pins at one position, the later rule's takes the next."""
    placed: list[Pin] = []
    for position, row in sorted(pins, key=lambda pin: pin.position):
        placed.append(Pin(max(position, placed[-1].position + 1) if placed else position, row))
    return placed
