from contextlib import ExitStack

import pytest
from fastapi.testclient import TestClient

from mmfa.api.application import create_app
from mmfa.api.settings import ServerSettings
from tests.support import ADMIN, fill


@pytest.fixture
def start():
    """Starts an application in this process. Several on one database are several workers."""
    with ExitStack() as stack:

        def start(database_url, headers=ADMIN, **settings):
            app = create_app(ServerSettings(database_url=database_url, admin_token="admin", **settings))
            return stack.enter_context(TestClient(app, "http://127.0.0.1", headers=headers))

        yield start


@pytest.fixture
def client(database, start):
    fill(database)
    return start(database.url)
