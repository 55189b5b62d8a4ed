"""Filling shelves with items. Nothing here is recorded."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from mmfa.errors import InvalidInputError
from mmfa.serving.lists import Asked, Json, entries, skips, user_lists
from mmfa.serving.live import LiveModel
from mmfa.serving.queries import Filters, ItemsQuery, ListQuery
from mmfa.serving.snapshot import Snapshot
from mmfa.shelves.bound import BoundShelf
from mmfa.shelves.definition import Occasion, Shelf
from mmfa.store.log.histories import UserRecord, events_of
from mmfa_core.arrays import Mask
from mmfa_core.recommender import Ranking, Rules, may_repeat, rerank, similar_items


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
    if slot.shelf.kind == "similar":
        if occasion.item is None:
            raise InvalidInputError("item: a shelf of similar items needs one")
        catalogue.row_of(occasion.item)
    bound = BoundShelf.of(slot.shelf, catalogue)
    query = bound.query_for(occasion)
    eligible = snapshot.eligible(query)
    if occasion.where:
        eligible = catalogue.filtered(eligible, Filters(where=occasion.where))
    if left_out := [*occasion.exclude, *occasion.basket, *slot.taken, *filter(None, [occasion.item])]:
        eligible = eligible & ~catalogue.mask_of(left_out)
    return Plan(slot, bound, query, eligible, bound.rules.at(slot.now))


def fill(live: LiveModel, snapshot: Snapshot, plans: Sequence[Plan]) -> list[Json]:
    """Each plan's list, in the usual answer of its kind. Users' lists are ranked together, which is the quickest."""
    personal = [each for each in plans if each.slot.shelf.kind == "recommend"]
    ranked = iter(_user_lists(live, snapshot, personal) if personal else ())
    answers = [
        next(ranked) if each.slot.shelf.kind == "recommend" else _item_list(live, snapshot, each) for each in plans
    ]
    for each, answer in zip(plans, answers, strict=True):
        if each.slot.shelf.show:
            shown = each.bound.shown_attributes(live.database, [entry["id"] for entry in answer["items"]])
            for entry, attributes in zip(answer["items"], shown, strict=True):
                entry["attributes"] = attributes
    return answers


def _user_lists(live: LiveModel, snapshot: Snapshot, plans: Sequence[Plan]) -> list[Json]:
    asked = []
    for slot, _, query, eligible, rules in plans:
        assert isinstance(query, ListQuery)
        asked.append(Asked(slot.occasion.user, query, eligible, rules=rules))
    return user_lists(live, snapshot, [each.slot.record for each in plans], asked)


def _item_list(live: LiveModel, snapshot: Snapshot, planned: Plan) -> Json:
    """A list that is the same for all users, but for what this one disliked."""
    slot, _, query, eligible, rules = planned
    model, item = snapshot.model, slot.occasion.item
    if slot.record.key is not None:
        profile = model.profile(events_of([slot.record], snapshot.catalogue.rows_by_key))
        eligible = eligible.copy()
        eligible[profile.interactions.items[~may_repeat(profile)]] = False
    if slot.shelf.kind == "similar" and item is not None:
        row = snapshot.catalogue.row_of(item)
        ranking, about = Ranking(lambda among, count: similar_items(model, row, among, count)), {"item": item}
    else:
        ranking, about = Ranking.by(live.trend.scores(snapshot)), {}
    rows, scores = rerank(model.factors, ranking, eligible, query.offset + query.n, rules)
    items = entries(snapshot, rows[query.offset :], score=scores[query.offset :])
    return {"user": slot.occasion.user, **about, "model": snapshot.version, "items": items} | skips(snapshot, query)
