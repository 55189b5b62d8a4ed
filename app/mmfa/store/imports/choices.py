"""What the owner of the data has set up, as one row of fields that an export holds and an import overwrites."""

from __future__ import annotations

import sqlalchemy as sa

from mmfa.store.bulk import Edit, Row
from mmfa.store.database import Change
from mmfa.store.log.event_types import choose_weights, chosen_weights
from mmfa.store.preferences import ATTRIBUTE_FAMILIES, read_preference, write_preference
from mmfa.store.shelves import definitions

SUBJECT, KEY = "settings", 0  # in the journal


def read_choices(connection: sa.Connection) -> Row:
    """Each field is a dictionary by name. A shelf is JSON text."""
    return {
        "event_weights": chosen_weights(connection),
        "attribute_families": read_preference(connection, ATTRIBUTE_FAMILIES, {}),
        "shelves": definitions.all_definitions(connection),
    }


def write_choices(change: Change, edit: Edit) -> None:
    connection, before, after = change.connection, edit.before, edit.after
    choose_weights(change, dict.fromkeys(before["event_weights"]) | after["event_weights"])
    write_preference(connection, ATTRIBUTE_FAMILIES, after["attribute_families"])
    for name in before["shelves"].keys() - after["shelves"].keys():
        definitions.delete_definition(connection, name)
    for name, definition in after["shelves"].items() - before["shelves"].items():
        definitions.write_definition(connection, name, definition)
