"""Model versions: storing, listing, activating and deleting them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from mmfa.errors import NotFoundError, StorageError
from mmfa.store.database import Database, clock, read_state
from mmfa.store.preferences import ROLLED_BACK_FROM, read_preference, write_preference
from mmfa.store.shelves.experiments import versions_in_use
from mmfa.store.tables import model_arrays, model_versions, state, user_posteriors
from mmfa_core.arrays import Array, Integers
from mmfa_core.recommender import FORMAT, FittedModel, flatten_model, restore_model

_PART_BYTES = 4 * 2**20
_POSTERIORS_A_DELETE, _PARTS_A_DELETE = 2048, 4
_ITEM_KEYS = "item_keys"


class StoredModel(NamedTuple):
    version: int
    revision: int  # of the data that it was trained on
    model: FittedModel
    item_keys: Integers  # by row


def begin_version(database: Database, model: FittedModel, item_keys: Integers, revision: int) -> int:
    """Store all but the users' posteriors. The version is not ready until `finish_version`."""
    outline, arrays = flatten_model(model)
    with database.write() as connection:
        row = {"ready": False, "created_at": clock(connection), "revision": revision, "description": {}}
        insert = model_versions.insert().values(**row, format=FORMAT, outline=outline)
        version: int = connection.execute(insert.returning(model_versions.c.version)).scalar_one()
    for batch in _batches(version, arrays | {_ITEM_KEYS: item_keys.astype("<i8")}):
        with database.brief_write() as connection:
            connection.execute(model_arrays.insert(), batch)
    return version


def finish_version(connection: sa.Connection, version: int, description: dict[str, Any], is_active: bool) -> None:
    connection.execute(model_versions.update().filter_by(version=version).values(ready=True, description=description))
    if is_active:
        _make_active(connection, version)


def switch_to(database: Database, version: int) -> dict[str, Any]:
    """Activate a stored version, and describe it. In turn, so that it cannot be retired meanwhile."""
    with database.write_in_turn() as connection:
        return activate(connection, version)


def activate(connection: sa.Connection, version: int) -> dict[str, Any]:
    """`switch_to`, within a write that is in turn."""
    for described in list_versions(connection):
        if described["version"] == version:
            _make_active(connection, version)
            return described | {"active": True, "not_activated": None}
    raise NotFoundError(f"version: there is no model version {version}")


def rolled_back_from(connection: sa.Connection) -> int | None:
    """The newest version that has been active, if an older one is now."""
    version: int | None = read_preference(connection, ROLLED_BACK_FROM)
    return version


def _make_active(connection: sa.Connection, version: int) -> None:
    newest_used = rolled_back_from(connection) or read_state(connection)[1] or 0
    write_preference(connection, ROLLED_BACK_FROM, newest_used if version < newest_used else None)
    connection.execute(state.update().values(active_version=version))
    description = connection.execute(sa.select(model_versions.c.description).filter_by(version=version)).scalar_one()
    activated = description | {"not_activated": None}
    connection.execute(model_versions.update().filter_by(version=version).values(description=activated))


def load_version(connection: sa.Connection, version: int) -> StoredModel:
    header = connection.execute(sa.select(model_versions).filter_by(version=version)).one()
    arrays: dict[str, Array] = {}
    filled: dict[str, int] = {}
    parts = sa.select(model_arrays).filter_by(version=version).order_by(model_arrays.c.name, model_arrays.c.part)
    try:
        for row in connection.execute(parts.execution_options(yield_per=4)):
            if row.name not in arrays:
                arrays[row.name], filled[row.name] = np.empty(row.shape, row.dtype), 0
            start, filled[row.name] = filled[row.name], filled[row.name] + len(row.data)
            _bytes_of(arrays[row.name])[start : filled[row.name]] = np.frombuffer(row.data, np.uint8)
        if any(array.nbytes != filled[name] for name, array in arrays.items()):
            raise ValueError("an array is cut short")
        model = restore_model(header.format, header.outline, arrays)
        return StoredModel(version, header.revision, model, arrays[_ITEM_KEYS])
    except (KeyError, TypeError, ValueError) as error:
        raise StorageError(f"Model version {version} cannot be read ({error}): activate another, or retrain") from error


def list_versions(connection: sa.Connection) -> list[dict[str, Any]]:
    """The newest first."""
    active, columns = read_state(connection)[1], model_versions.c["version", "created_at", "description"]
    rows = connection.execute(sa.select(*columns).where(model_versions.c.ready).order_by(columns.version.desc()))
    return [
        {"version": version, "active": version == active, "created_at": created_at, **description}
        for version, created_at, description in rows
    ]


def upcoming_version(connection: sa.Connection) -> int | None:
    """The newest, if it is not ready but its arrays are whole, which its first posterior shows."""
    newest = sa.select(sa.func.max(model_versions.c.version)).scalar_subquery()
    has_posteriors = sa.exists().where(user_posteriors.c.version == model_versions.c.version)
    query = sa.select(model_versions.c.version).filter_by(version=newest, ready=False).where(has_posteriors)
    return connection.execute(query).scalar()


def newest_revision(connection: sa.Connection) -> int | None:
    """Of the data that any version was trained on."""
    return connection.execute(sa.select(sa.func.max(model_versions.c.revision)).where(model_versions.c.ready)).scalar()


def retire(database: Database, keep: int, up_to: int | None = None) -> list[int]:
    """Withdraw all but the versions in use and the newest `keep`. Returns those to delete, with what failed jobs left.

    Without a job's slot, pass `up_to`: a later version that is not ready may be in the making.
    """
    version = model_versions.c.version
    with database.write_in_turn() as connection:
        newest = sa.select(version).where(model_versions.c.ready).order_by(version.desc()).limit(keep)
        kept = {*connection.scalars(newest), *versions_in_use(connection), read_state(connection)[1] or 0}
        unwanted = version.not_in(kept) & (sa.true() if up_to is None else version <= up_to)
        return list(connection.scalars(model_versions.update().where(unwanted).values(ready=False).returning(version)))


def delete_versions(database: Database, retired: Iterable[int], is_stopped: Callable[[], bool] = lambda: False) -> None:
    """In short steps. What is left when it is stopped, `retire` returns again."""
    for version in retired:
        for table, step in ((user_posteriors, _POSTERIORS_A_DELETE), (model_arrays, _PARTS_A_DELETE)):
            while _delete_some(database, table, version, step) == step:
                if is_stopped():
                    return
        with database.write() as connection:
            connection.execute(model_versions.delete().filter_by(version=version))


def _delete_some(database: Database, table: sa.Table, version: int, most: int) -> int:
    key = [column for column in table.primary_key if column.name != "version"]
    some = sa.select(*key).filter_by(version=version).limit(most)
    with database.brief_write() as connection:
        return connection.execute(table.delete().filter_by(version=version).where(sa.tuple_(*key).in_(some))).rowcount


def _bytes_of(array: Array) -> Array:
    return array.reshape(-1).view(np.uint8)


def _batches(version: int, arrays: dict[str, Array]) -> Iterator[list[dict[str, Any]]]:
    batch, size = [], 0
    for name, array in arrays.items():
        row = {"version": version, "name": name, "dtype": array.dtype.str, "shape": array.shape}
        for part, start in enumerate(range(0, max(array.nbytes, 1), _PART_BYTES)):
            data = _bytes_of(array)[start : start + _PART_BYTES].tobytes()
            batch.append(row | {"part": part, "data": data})
            size += len(data)
            if size >= _PART_BYTES:
                yield batch
                batch, size = [], 0
    if batch:
        yield batch
