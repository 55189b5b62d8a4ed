import os

import numba
import pytest
from hypothesis import HealthCheck, settings

from mmfa.store.database import Database
from mmfa_core.kernels import disk_cache
from tests.support import postgres_schema

# One cache for every checkout and install, and for the processes that tests start, so that a kernel is compiled once.
os.environ.setdefault("NUMBA_CACHE_DIR", str(disk_cache.user_folder()))
numba.config.reload_config()

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _no_settings_from_outside():
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("MMFA_") and not name.startswith("MMFA_TEST_")]:
            patch.delenv(name)
        yield


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path / 'mmfa.db'}"


@pytest.fixture
def postgres_url():
    with postgres_schema() as url:
        yield url


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    return request.getfixturevalue(f"{request.param}_url")


@pytest.fixture
def database(database_url):
    with Database(database_url) as database:
        yield database
