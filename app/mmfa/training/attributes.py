"""The owner's choice of families for item attributes."""

from __future__ import annotations

from collections.abc import Mapping

from mmfa.errors import InvalidInputError
from mmfa.store.catalogue.items import changed_items
from mmfa.store.database import Database
from mmfa.store.log.feedback import keys_with_feedback
from mmfa.store.preferences import ATTRIBUTE_FAMILIES, read_preference, write_preference
from mmfa_core.recommender import AttributeUse, describe_attributes

INFERRED = "auto"


def planned_attributes(database: Database) -> list[AttributeUse]:
    """What the next training would do. It judges by the rated items, or by all while none is."""
    with database.read() as connection:
        items, rated = list(changed_items(connection)), set(keys_with_feedback(connection))
        families = read_preference(connection, ATTRIBUTE_FAMILIES, {})
    return describe_attributes([item.facts for item in items if item.key in rated or not rated], families)


def choose_families(database: Database, choices: Mapping[str, str]) -> None:
    with database.change() as change:  # a change, so that a scheduled retrain is due
        known = {name for item in changed_items(change.connection) for name in item.attributes}
        families = read_preference(change.connection, ATTRIBUTE_FAMILIES, {})
        for name in choices.keys() - known - families.keys():
            raise InvalidInputError(f"No item has an attribute {name!r}")
        families = {name: family for name, family in (families | dict(choices)).items() if family != INFERRED}
        describe_attributes([], families)
        write_preference(change.connection, ATTRIBUTE_FAMILIES, families)
