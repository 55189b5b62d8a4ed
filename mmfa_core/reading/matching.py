"""Which column has which role. Names propose, in the order of `column_names`, and the first rows have the last word."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

import polars as pl

from mmfa_core import column_names as names
from mmfa_core.column_names import UsualNames, name_key, path_keys
from mmfa_core.errors import InputError
from mmfa_core.frames import as_text
from mmfa_core.reading import evidence
from mmfa_core.reading.nested import outside_its_list

SAMPLE_ROWS = 1_000
_OF_EVENTS_ONLY = ("value", "label", "order", "revenue", "price")
_OF_A_WHOLE_RECORD = ("user", "item", "visitor", "timestamp", "event", "order")  # others lie beside the item
# Words that make a column something else than the log's own time or quantity, and than the product's id.
_OTHER_TIME = re.compile("releas|birth|dob|sign|regist|expir|publish|launch|ship|deliver|join|since|first|last|due")
_OTHER_QUANTITY = re.compile("refund|cancel|ship|invoic|stock|return|avail|min|max|unit|discount|total")
_OTHER_ITEM = re.compile("order|line|parent|related|previous|next")


class AmbiguousColumnsError(InputError):
    """Two columns have equally good names for one role."""

    def __init__(self, role: str, columns: Sequence[str]) -> None:
        super().__init__(f"both {columns[0]!r} and {columns[1]!r} could be the {role}")
        self.role = role


def match_columns(
    frame: pl.DataFrame, usual_names: UsualNames, known: Mapping[str, str] | None = None, taken: Collection[str] = ()
) -> dict[str, str]:
    """The column of each role that has one, such as `{"user": "Customer ID", "item": "sku"}`.

    The `known` roles keep their columns. No column gets two roles, and those in `taken` get none.
    """
    matcher = _Matcher(frame, dict(known or {}), taken)
    for role, ranks in usual_names.items():
        if role not in matcher.matched and (column := matcher.by_name(role, ranks)):
            matcher.matched[role] = column
    if "user" in usual_names and "item" in {*usual_names, *matcher.matched}:  # a log
        for role in usual_names:
            if role not in matcher.matched and (column := matcher.by_cells(role)):
                matcher.matched[role] = column
    if "label" in matcher.matched and "event" not in (known or {}):  # the label says which impressions were taken
        matcher.matched.pop("event", None)
    return matcher.matched


class _Matcher:
    def __init__(self, frame: pl.DataFrame, matched: dict[str, str], taken: Collection[str]) -> None:
        self.frame, self.sample, self.matched, self._taken = frame, frame.head(SAMPLE_ROWS), matched, taken

    def by_name(self, role: str, ranks: Sequence[str]) -> str | None:
        groups = [fitting for group in self._named(role, ranks) if (fitting := self._fitting(role, group))]
        if not groups:
            return None
        candidates = [column for group in groups for column in group]
        if role == "item" and (product := self._product_beside_line(candidates)):
            return product
        if role == "event" and (types := self._more_telling_types(candidates)):
            return types
        if len(groups[0]) > 1:
            raise AmbiguousColumnsError(role, groups[0])
        return candidates[0]

    def by_cells(self, role: str) -> str | None:
        """In a log, a column whose name is not a usual one, but whose cells, or a part of whose name, show its role."""
        found = [column for column in self._free if self._shows(role, name_key(column), self.sample[column])]
        is_doubtful = len(found) > 1 and role != "timestamp"  # of several times, the first is usually the event's
        return None if is_doubtful else next(iter(self._fitting(role, found)), None)

    @property
    def _free(self) -> list[str]:
        taken = {*self._taken, *self.matched.values()}
        return [column for column in self.sample.columns if column not in taken]

    def _named(self, role: str, ranks: Sequence[str]) -> Iterator[list[str]]:
        """The free columns that have each rank's names, the surest first. Paths into nested records come second."""
        free = self._free
        groups = [[column for column in free if name_key(column) in names.of_rank(rank)] for rank in ranks]
        if paths := {column: keys for column in free if (keys := self._path_keys(role, column))}:
            # A tracker's own `value` is mostly money, so a quantity goes before it.
            for rank in (*names.QUANTITY_NAMES, *ranks) if role == "value" else ranks:
                named = [column for column, keys in paths.items() if not names.of_rank(rank).isdisjoint(keys)]
                groups.append(sorted(named, key=lambda column: column.count("."))[:1])
            if role == "item":
                groups.sort(key=lambda group: any(name_key(column) in names.LINE_TITLE_NAMES for column in group))
        return filter(None, groups)

    def _path_keys(self, role: str, column: str) -> Collection[str]:
        if not (keys := path_keys(column)):
            return ()
        parents = {path.rpartition(".")[0] for path in (column, outside_its_list(column))}
        if self.matched.get("item", "").rpartition(".")[0] in parents - {""}:
            return (*keys, f"item{keys[-1]}")  # the `name` beside a `product_id` is the item's
        return set(keys) - {*names.LINE_TITLE_NAMES, "id", "name"} if role in _OF_A_WHOLE_RECORD else ()

    def _fitting(self, role: str, columns: Sequence[str]) -> list[str]:
        return [column for column in columns if self._can_be(role, self.sample[column])]

    def _can_be(self, role: str, cells: pl.Series) -> bool:
        key, matched = (path_keys(cells.name) or [name_key(cells.name)])[-1], self.matched
        is_all_rated = "rating" in matched and "event" not in matched and not self.frame[matched["rating"]].has_nulls()
        if is_all_rated and (role in _OF_EVENTS_ONLY or (role == "event" and key not in names.SURE_EVENT_NAMES)):
            return False  # where every row is rated, a `type` or a `count` describes the item
        match role:
            case "event" if key in names.VAGUE_EVENT_NAMES and name_key(cells.name) not in names.SURE_EVENT_NAMES:
                return evidence.holds_event_types(cells)  # a film's type is no event
            case "timestamp":
                return _can_be_time(name_key(cells.name), cells)
            case "value" if key not in (*names.PLAIN_VALUE_NAMES, *names.QUANTITY_NAMES):
                is_numeric = evidence.texts_of(cells).str.contains(r"^[-+\d.,eE: ]+$").any()
                return cells.dtype == pl.Duration or (is_numeric and not evidence.holds_times(cells))
            case "label":
                has_types = "event" in matched and not evidence.holds_only_impressions(self.sample[matched["event"]])
                return not has_types and evidence.holds_truths(cells)
            case "order":
                return self._can_be_order(key, cells)
            case "title" if key == "name" == name_key(cells.name) and matched.keys() >= {"user", "item"}:
                users, items = (self.sample[matched[role]] for role in ("user", "item"))
                return evidence.disagreements(items, cells) < evidence.disagreements(users, cells)  # whose name?
            case "revenue" | "price":
                return cells.null_count() == len(cells) or evidence.holds_numbers(cells)
            case "release_date" if key in ("published", "released"):  # in a shop, a state
                return cells.null_count() == len(cells) or bool(evidence.texts_of(cells).str.contains(r"\d\d").any())
        return True

    def _can_be_order(self, key: str, cells: pl.Series) -> bool:
        """An order has one user. `order` may also be a position, and `id` or `name` nearly anything."""
        if key not in names.VAGUE_ORDER_NAMES:
            return True
        if "user" not in self.matched:
            return key == "order"
        users = self.sample[self.matched["user"]]
        if key == "order":
            is_shared_by_lines = pl.DataFrame([as_text(each) for each in (users, cells)]).is_duplicated().any()
            return is_shared_by_lines or evidence.determines(cells, users)
        is_the_users_own = evidence.determines(users, cells) and "value" not in self.matched
        times = self.sample[self.matched["timestamp"]] if "timestamp" in self.matched else None
        is_one_moment = times is not None and evidence.determines(cells, times)
        return evidence.repeats(cells) and evidence.determines(cells, users) and is_one_moment and not is_the_users_own

    def _product_beside_line(self, candidates: Sequence[str]) -> str | None:
        """A shop's `item_id` often numbers the lines of orders. It then never repeats, as a product's id does."""
        first = candidates[0]
        products = [column for column in candidates if column != first and name_key(column) in names.PRODUCT_ID_NAMES]
        if "user" not in self.matched or name_key(first) != "itemid" or evidence.repeats(self.sample[first]):
            return None
        steps = evidence.steps(self.sample[first])
        is_in_turn = len(steps) > 0 and ((steps > 0).all() or (steps < 0).all())
        if products:
            return products[0] if is_in_turn or evidence.repeats(self.sample[products[0]]) else None
        # With no other id, a title serves, if it repeats far more than two products' sharing a name would explain.
        titles = (column for column in candidates if name_key(column) in names.LINE_TITLE_NAMES)
        repeating = (column for column in titles if 2 * self.sample[column].n_unique() <= self.sample.height)
        return (
            next(repeating, None)
            if is_in_turn and not evidence.is_constant(self.sample[self.matched["user"]])
            else None
        )

    def _more_telling_types(self, candidates: Sequence[str]) -> str | None:
        """Some logs say `"event": "interaction"` on every line, and what happened in a second column."""
        first, *others = (self.sample[column] for column in candidates)
        if evidence.holds_event_types(first):
            return None
        if evidence.is_constant(first):
            others += [
                self.sample[name] for name in self._free if self._shows("event", name_key(name), self.sample[name])
            ]
        telling = (cells for cells in others if evidence.holds_event_types(cells))
        return next(
            (cells.name for cells in telling if evidence.is_constant(first) or not evidence.is_constant(cells)), None
        )

    def _shows(self, role: str, key: str, cells: pl.Series) -> bool:
        match role:
            case "user":
                return re.search("(user|customer|member)(unique|external)?(id|no|key)$", key) is not None
            case "item":
                return bool(re.search("(product|item|article)(id|no|key|sku)$", key)) and not _OTHER_ITEM.search(key)
            case "timestamp" if not _OTHER_TIME.search(key):
                return evidence.holds_dates(cells) or (
                    bool(re.search("time|date", key)) and evidence.holds_times(cells)
                )
            case "event" if "label" not in self.matched:
                return "status" not in key and evidence.holds_little_but_event_types(cells)
            case "order":
                return re.search("(order|invoice)(id|no|number)$", key) is not None and "parent" not in key
            case "value":
                return re.search("quantity|qty", key) is not None and not _OTHER_QUANTITY.search(key)
        return False


def _can_be_time(key: str, cells: pl.Series) -> bool:
    if key == "time":  # 12.5 is hours played
        return evidence.holds_times(cells) or not evidence.texts_of(cells).str.contains(r"^\d{1,4}[.,]\d*[1-9]").any()
    may_be_duration = key.endswith("time") and not key.endswith(("datetime", "eventtime", "unixtime", "unixreviewtime"))
    return not may_be_duration or evidence.holds_times(cells)
