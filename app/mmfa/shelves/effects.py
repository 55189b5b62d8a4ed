"""What each of a shelf's rules does to one list. It is found by filling the shelf again without that rule."""

from __future__ import annotations

import math
from collections.abc import Callable

from mmfa.serving.lists import Json
from mmfa_core.recommender import BoostRule, BoundRules, Rules

Refill = Callable[[Rules], list[Json]]  # the same page's entries under other rules


def name_rules(entries: list[Json], rows: list[int], rules: BoundRules, now: float, refill: Refill) -> None:
    """Add `explanation.rules` to each entry: its pin; or its boosts, and the caps that made room for it."""
    uncapped = {cap: places_of(refill(rules.at(now, without=cap))) for cap in rules.caps}
    pins = {pin.row: rule for rule, pin in rules.pins_at(now).items()}
    for place, (entry, row) in enumerate(zip(entries, rows, strict=True)):
        boosts = [rule for rule, items in rules.boosted.items() if items[row]]
        caps = [rule for rule, places in uncapped.items() if places.get(entry["id"], math.inf) > place]
        moving = [pins[row]] if row in pins else sorted(boosts + caps)
        entry.setdefault("explanation", {})["rules"] = [_described(rules, rule) for rule in moving]


def effects(entries: list[Json], rules: BoundRules, now: float, refill: Refill) -> list[Json]:
    """For each rule, the entries that it brings onto the page and those that it keeps off."""
    found = []
    for rule in range(len(rules.written)):
        others = refill(rules.at(now, without=rule))
        found.append(_described(rules, rule) | {"added": _only(entries, others), "removed": _only(others, entries)})
    return found


def places_of(entries: list[Json]) -> dict[str, int]:
    """By id, from 0."""
    return {entry["id"]: place for place, entry in enumerate(entries)}


def _only(entries: list[Json], others: list[Json]) -> list[Json]:
    """Those of the entries that the others lack."""
    known = places_of(others)
    return [{"id": entry["id"], "title": entry["title"]} for entry in entries if entry["id"] not in known]


def _described(rules: BoundRules, place: int) -> Json:
    rule = rules.written[place]
    share = {"share": math.log(rule.boost)} if isinstance(rule, BoostRule) else {}
    return {"rule": place, "description": str(rule)} | share
