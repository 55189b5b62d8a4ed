"""Filling shelves with items. Nothing here is recorded."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from mmfa.domain.fields import validated
from mmfa.errors import InvalidInputError
from mmfa.serving.lists import Asked, Json, entries, skips, user_lists
from mmfa.serving.live import LiveModel
from mmfa.serving.queries import ItemsQuery, ListQuery, RelatedQuery
from mmfa.serving.snapshot import Snapshot
from mmfa.shelves.bound import BoundShelf
from mmfa.shelves.definition import Occasion, Shelf
from mmfa.shelves.effects import Refill, name_rules
from mmfa.store.log.histories import UserRecord, events_of
from mmfa_core.arrays import Mask
from mmfa_core.recommender import Rules, rerank, shelf_ranking, without, without_dislikes


class Slot(NamedTuple):
    """One shelf to fill for one request."""

    shelf: Shelf
    occasion: Occasion
    record: UserRecord  # of the occasion's user
    now: float  # in seconds since 1970; it decides which pins hold
    taken: Sequence[str] = ()  # the ids on the page's earlier shelves


class Plan(NamedTuple):
    """A slot with its filters and rules worked out."""

    slot: Slot
    bound: BoundShelf
    query: ItemsQuery
    eligible: Mask
    rules: Rules


def plan(snapshot: Snapshot, slot: Slot) -> Plan:
    """Whatever is wrong with a request is raised here, so that it spoils no other in its batch."""
    catalogue, occasion = snapshot.catalogue, slot.occasion
    if slot.shelf.kind == "similar" and occasion.item is None and not occasion.basket:
        raise InvalidInputError("item: a shelf of similar items needs one, or a basket")
    bound = BoundShelf.of(slot.shelf, catalogue)
    query = bound.query_for(occasion)
    eligible = snapshot.eligible(query)
    if left_out := [*occasion.exclude, *occasion.basket, *slot.taken, *filter(None, [occasion.item])]:
        rows = catalogue.known_rows(left_out)
        eligible = snapshot.twins.after(without(eligible, rows), rows)
    return Plan(slot, bound, query, eligible, bound.rules.at(slot.now))


def fill(live: LiveModel, snapshot: Snapshot, plans: Sequence[Plan]) -> list[Json]:
    """Each plan's list, in the usual answer of its kind."""
    answers = _lists(live, snapshot, plans)
    for planned, answer in zip(plans, answers, strict=True):
        if planned.slot.shelf.show:
            shown = planned.bound.shown_attributes(live.database, [entry["id"] for entry in answer["items"]])
            for entry, attributes in zip(answer["items"], shown, strict=True):
                entry["attributes"] = attributes
        if planned.slot.occasion.explain or planned.slot.shelf.options.get("explain"):
            rows = snapshot.catalogue.rows_of([entry["id"] for entry in answer["items"]]).tolist()
            name_rules(answer["items"], rows, planned.bound.rules, planned.slot.now, refiller(live, snapshot, planned))
    return answers


def refiller(live: LiveModel, snapshot: Snapshot, planned: Plan) -> Refill:
    """Gives the plan's entries under other rules, without the explanations that take so long."""
    query = validated(type(planned.query), planned.query.model_dump(exclude={"explain"}))

    def refill(rules: Rules) -> list[Json]:
        return list(_lists(live, snapshot, [planned._replace(query=query, rules=rules)])[0]["items"])

    return refill


def _lists(live: LiveModel, snapshot: Snapshot, plans: Sequence[Plan]) -> list[Json]:
    """Users' lists are ranked together, which is the quickest."""
    personal = [each for each in plans if each.slot.shelf.kind == "recommend"]
    ranked = iter(_user_lists(live, snapshot, personal) if personal else ())
    return [next(ranked) if each.slot.shelf.kind == "recommend" else _item_list(live, snapshot, each) for each in plans]


def _user_lists(live: LiveModel, snapshot: Snapshot, plans: Sequence[Plan]) -> list[Json]:
    asked = []
    for slot, _, query, eligible, rules in plans:
        assert isinstance(query, ListQuery)
        asked.append(Asked(slot.occasion.user, query, eligible, rules=rules))
    return user_lists(live, snapshot, [each.slot.record for each in plans], asked)


def _item_list(live: LiveModel, snapshot: Snapshot, planned: Plan) -> Json:
    """A list of similar, complementary or trending items, less what its user disliked."""
    slot, _, query, eligible, rules = planned
    catalogue, kind, item, basket = snapshot.catalogue, slot.shelf.kind, slot.occasion.item, slot.occasion.basket
    about, row, profile = {"user": slot.occasion.user, "model": snapshot.version}, None, None
    if item is not None and kind != "trending":
        about["item"], row = item, int(catalogue.rows_of([item])[0])
        if row < 0:  # its page may be up before mmfa has been told of it, which must not fail the page's other shelves
            return about | {"items": []} | skips(snapshot, query, [item])
    if slot.record.key is not None:
        profile = snapshot.profile(events_of([slot.record], catalogue.rows_by_key))
        eligible = without_dislikes(profile, eligible, snapshot.twins)
    ranking = shelf_ranking(snapshot.model, kind, row, catalogue.known_rows(basket), profile)
    diversity = query.diversity if isinstance(query, RelatedQuery) else 0
    rows, scores = rerank(snapshot.model.factors, ranking, eligible, query.offset + query.n, rules, diversity=diversity)
    items = entries(snapshot, rows[query.offset :], score=scores[query.offset :])
    return about | {"items": items} | skips(snapshot, query, catalogue.unknown(basket))
