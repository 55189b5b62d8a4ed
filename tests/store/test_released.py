"""What released formats stored still opens, whole, and gives the answers that it gave."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from mmfa.serving import lists
from mmfa.serving.live import LiveModel
from mmfa.serving.queries import ListQuery
from mmfa.store.database import Database
from mmfa.store.models import switch_to
from mmfa_core import MMFA
from tests.support import contents, retrain, trips

RELEASES = sorted(Path(__file__).with_name("released").iterdir())


def answers(database, folder):
    """The first version is of the default method, and the second of the paper's."""
    ratings, items = contents(database)
    found = {"ratings": len(ratings), "item": items["m1"], "numbers": []}
    for version in (1, 2):
        switch_to(database, version)
        for user in ("u1", "late"):
            entries = lists.recommend(LiveModel(database), user, ListQuery(n=4, cold_slots=1))["items"]
            found["numbers"] += [entry[name] for entry in entries for name in ("score", "rating", "sd")]
    table = trips(5).with_columns(counts=None, heading=None, wait=None, level=None)
    for name in ("default", "paper"):
        model = MMFA.load(folder / f"{name}.mmfa")
        found["numbers"] += model.score_samples(model.impute(table).with_columns(counts=None)).tolist()
    return found


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_a_released_format_opens(folder, tmp_path):
    (tmp_path / "mmfa.db").write_bytes(gzip.decompress((folder / "mmfa.db.gz").read_bytes()))
    expected = json.loads((folder / "answers.json").read_text())
    with Database(str(tmp_path / "mmfa.db")) as database:
        found = answers(database, folder)
        np.testing.assert_allclose(found.pop("numbers"), expected.pop("numbers"), rtol=1e-3, atol=1e-4)
        assert found == expected
        assert retrain(database)["version"] == 3
