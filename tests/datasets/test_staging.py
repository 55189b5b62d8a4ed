from pathlib import Path

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmfa.datasets.transfer import staging
from mmfa.datasets.transfer.importing import import_frames
from mmfa.datasets.transfer.staging import Numbering
from mmfa.errors import StorageError
from mmfa.store.database import Database
from tests.support import contents, two_tastes

real_hash = pl.Series.hash


@pytest.mark.parametrize("colliding_seeds", [0, 2])
@given(batches=st.lists(st.lists(st.text("abc", max_size=3), max_size=20), max_size=5))
def test_ids_are_numbered_as_they_first_come_even_if_their_hashes_collide(colliding_seeds, batches):
    numbering, expected = Numbering(), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            pl.Series, "hash", lambda ids, seed: real_hash(ids, seed) % (7 if seed < colliding_seeds else 2**60)
        )
        for batch in batches:
            numbers = numbering.number(pl.Series(batch, dtype=pl.String))
            assert numbers.to_list() == [expected.setdefault(text, len(expected)) for text in batch]
    assert numbering.ids.to_list() == list(expected)


def test_running_out_of_temporary_space_is_named_and_stores_nothing(sqlite_url, monkeypatch):
    full = Path("/dev/full")  # every write to it fails as on a full disk
    if not full.exists():
        pytest.skip("this system has no /dev/full")
    monkeypatch.setattr(staging, "save_frame", lambda rows, path, save=staging.save_frame: save(rows, full))
    with Database(sqlite_url) as database:
        with pytest.raises(StorageError, match=r"temporary folder .* has run out of space.*TMPDIR"):
            import_frames(database, *two_tastes())
        assert contents(database) == ({}, {})
