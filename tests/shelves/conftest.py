import shutil

import pytest

from mmfa.datasets.transfer.importing import import_frames
from mmfa.store.database import Database
from tests.api.conftest import start  # noqa: F401
from tests.api.shop import shop_frames
from tests.support import retrain


@pytest.fixture(scope="session")
def trained_shop(tmp_path_factory):
    """A SQLite file of the synthetic shop, with more products than a shortlist holds."""
    path = tmp_path_factory.mktemp("shop") / "shop.db"
    with Database(str(path)) as database:
        import_frames(database, *shop_frames(customers=400, products=600))
        retrain(database)
    return path


@pytest.fixture
def shop_url(trained_shop, tmp_path):
    return f"sqlite:///{shutil.copy(trained_shop, tmp_path)}"


@pytest.fixture
def shop(shop_url, start):  # noqa: F811
    return start(shop_url)
