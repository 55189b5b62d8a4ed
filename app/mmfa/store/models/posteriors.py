"""Users' stored posteriors. One is valid until its user changes.

A blob is a row of `FittedModel.fold_in`, little-endian: the noise variance and the means as float32, and then taste's
packed covariance, which is nine tenths of the numbers, in units of the population's `taste_scales`, as a float32 step
and int16 multiples of it. That keeps a rating's sd to about four digits. Format 1 stored the whole row as float32.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import sqlalchemy as sa

from mmfa.store.database import Database
from mmfa.store.tables import user_posteriors, users
from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender import FittedModel

_SINGLE, _MULTIPLE = np.dtype("<f4"), np.dtype("<i2")
_USERS_A_READ = 8192


def pack_posteriors(model: FittedModel, table: Floats) -> list[bytes]:
    """A blob for each row of what `model.fold_in` gave."""
    packed = np.empty(len(table), _layout(*model.posterior_widths))
    packed["means"], covariance = np.hsplit(table, model.posterior_widths[:1])
    covariance = covariance / model.factors.population.taste_scales
    largest = covariance.max(axis=1, keepdims=True, initial=1e-30)  # a variance, which no covariance exceeds in size
    packed["step"] = largest / (np.iinfo(_MULTIPLE).max - 1)
    packed["multiples"] = np.rint(covariance / packed["step"])
    blobs: list[bytes] = packed.view(f"V{packed.itemsize}").tolist()
    return blobs


def unpack_posteriors(model: FittedModel, blobs: Sequence[bytes]) -> Floats:
    """The inverse of `pack_posteriors`, for blobs of one version."""
    data, layout = b"".join(blobs), _layout(*model.posterior_widths)
    if len(data) != len(blobs) * layout.itemsize:
        return np.frombuffer(data, _SINGLE).astype(np.float32).reshape(len(blobs), -1)
    packed = np.frombuffer(data, layout)
    covariance = packed["step"] * packed["multiples"] * model.factors.population.taste_scales
    return np.concatenate([packed["means"], covariance], axis=1)


def store_posteriors(database: Database, version: int, revision: int, keys: Integers, blobs: Sequence[bytes]) -> None:
    """For ascending keys. It may be repeated, and it leaves out users who were erased or changed after `revision`."""
    span = int(keys[0]), int(keys[-1])
    with database.write_in_turn() as connection:
        unchanged = sa.select(users.c.key).where(users.c.key.between(*span), users.c.revision <= revision)
        valid = set(connection.scalars(unchanged).all())
        earlier = user_posteriors.delete().filter_by(version=version).where(user_posteriors.c.user_key.between(*span))
        connection.execute(earlier)
        rows = [(version, key, blob) for key, blob in zip(keys.tolist(), blobs, strict=True) if key in valid]
        database.dialect.insert_blobs(connection, user_posteriors, rows)


def posterior_means(
    connection: sa.Connection, version: int, revision: int, width: int
) -> Iterator[tuple[Integers, Floats]]:
    """The valid posteriors' first `width` numbers, with their users' keys, in batches."""
    head = sa.func.substr(user_posteriors.c.posterior, 1, width * _SINGLE.itemsize)
    query = (
        sa.select(users.c.key, head)
        .join_from(user_posteriors, users, users.c.key == user_posteriors.c.user_key)
        .where(user_posteriors.c.version == version, users.c.revision <= revision)
    )
    for rows in connection.execute(query.execution_options(yield_per=_USERS_A_READ)).partitions():
        keys, heads = zip(*rows, strict=True)
        yield np.array(keys), np.frombuffer(b"".join(heads), _SINGLE).astype(np.float32).reshape(-1, width)


@cache
def _layout(means: int, covariance: int) -> np.dtype[np.void]:
    return np.dtype([("means", _SINGLE, (means,)), ("step", _SINGLE, (1,)), ("multiples", _MULTIPLE, (covariance,))])
