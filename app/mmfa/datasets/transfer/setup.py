"""`mmfa.json`: the part of an export that is no table. It holds what the owner set up, and who was merged or erased."""

from __future__ import annotations

import json
from typing import Annotated, Literal

import polars as pl
import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from mmfa.datasets.reading.folders import SETUP_FILE
from mmfa.domain import limits
from mmfa.domain.fields import Id, Name, NewId, describe_invalid
from mmfa.errors import InvalidInputError
from mmfa.files.json_lines import parse_json
from mmfa.files.sources import Source, unpacked
from mmfa.shelves.definition import Shelf, ShelfName
from mmfa.store.bulk import Edit
from mmfa.store.catalogue.bulk_items import ids_where
from mmfa.store.database import Change
from mmfa.store.imports import choices, fields
from mmfa.store.log import bulk_users, erased_ids
from mmfa_core.recommender import describe_attributes

_MOST_KEYS = 100  # of erasure: every write hashes its users' ids with each

_Hex = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
_Weight = Annotated[float, Field(ge=-limits.EVENT_WEIGHT, le=limits.EVENT_WEIGHT)]


class Setup(BaseModel):
    model_config = ConfigDict(extra="forbid")

    mmfa_export: Literal[1] = 1  # the version of this file's layout
    event_weights: dict[Name, _Weight] = {}
    attribute_families: dict[Name, Name] = {}
    shelves: dict[ShelfName, Shelf] = {}
    hidden_by_sync: list[Id] = []
    aliases: dict[Id, NewId] = {}  # the user of each merged visitor
    erasure_keys: list[_Hex] = Field([], max_length=_MOST_KEYS)
    erased: list[_Hex] = []

    @field_validator("attribute_families")
    @classmethod
    def _known_families(cls, families: dict[str, str]) -> dict[str, str]:
        describe_attributes([], families)
        return families

    @classmethod
    def of_database(cls, connection: sa.Connection) -> Setup:
        chosen = choices.read_choices(connection)
        return cls.model_construct(
            event_weights=chosen["event_weights"],
            attribute_families=chosen["attribute_families"],
            shelves={name: Shelf.from_json(text) for name, text in chosen["shelves"].items()},
            hidden_by_sync=ids_where(connection, hidden_by_sync=True).to_list(),
            aliases=bulk_users.all_aliases(connection),
            erasure_keys=erased_ids.hash_keys(connection),
            erased=erased_ids.all_digests(connection),
        )

    @classmethod
    def read(cls, source: Source) -> Setup:
        with unpacked(source) as file:
            try:
                return cls.model_validate(parse_json(file.read_bytes()))
            except ValidationError as error:
                raise InvalidInputError(f"{source}: {describe_invalid(error.errors())}") from None
            except ValueError as error:
                raise InvalidInputError(f"{source}: it is not JSON ({error})") from None

    def as_json(self) -> str:
        shelves = {name: json.loads(shelf.as_json) for name, shelf in self.shelves.items()}
        return json.dumps(vars(self) | {"shelves": shelves}, indent=1, ensure_ascii=False)

    def marking_hidden(self, items: pl.DataFrame) -> pl.DataFrame:
        """The export's items, with the column `hidden_by_sync`."""
        return items.with_columns(hidden_by_sync=pl.col("item").is_in(self.hidden_by_sync))

    def count_changes(self, connection: sa.Connection) -> int:
        """How many settings, aliases and erased ids `store` would add or replace."""
        aliases = bulk_users.free_aliases(connection, self.aliases)
        erased = erased_ids.new_digests(connection, self.erased)
        return len(fields.changes_of(self._choices_edit(connection))) + len(aliases) + len(erased)

    def store(self, change: Change) -> None:
        """What the database has under other names stays."""
        if fields.changes_of(edit := self._choices_edit(change.connection)):
            fields.record_edits(change, choices.SUBJECT, [edit])
            choices.write_choices(change, edit)
        bulk_users.add_aliases(change, bulk_users.free_aliases(change.connection, self.aliases))
        erased_ids.add_digests(change.connection, self.erasure_keys, self.erased)

    def _choices_edit(self, connection: sa.Connection) -> Edit:
        given = vars(self) | {"shelves": {name: shelf.as_json for name, shelf in self.shelves.items()}}
        before = choices.read_choices(connection)
        after = {field: by_name | given[field] for field, by_name in before.items()}
        if len(after["shelves"]) > limits.SHELVES:
            raise InvalidInputError(f"With those of {SETUP_FILE}, there would be over {limits.SHELVES:,} shelves")
        return Edit(choices.KEY, before, after)
