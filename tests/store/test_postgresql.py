"""PostgreSQL as operators have it: with clients that freeze, other encodings and locales, and their own timeouts."""

import time
import uuid
from contextlib import ExitStack, contextmanager, suppress

import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient

from mmfa.api.application import create_app
from mmfa.api.settings import ServerSettings
from mmfa.errors import StorageError
from mmfa.store import database as database_module
from mmfa.store import tables
from mmfa.store.database import Database
from mmfa.store.dialects import postgresql
from mmfa.store.dialects.base import driver_connection
from mmfa.store.log.events import Event, store_events
from tests.support import count, eventually, ids


@pytest.fixture
def impatient(postgres_url, monkeypatch):
    with Database(postgres_url) as database:
        monkeypatch.setattr(database_module, "LOCK_WAIT_SECONDS", 0.1)
        monkeypatch.setattr(postgresql, "SILENCE_SECONDS", 0.8)
        yield database


@pytest.fixture
def new_database(postgres_url):
    """Creates a database with the given encoding and the locale C, and gives its URL."""
    url, name = sa.make_url(postgres_url).set(query={}), f"mmfa_{uuid.uuid4().hex}"
    with sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as server:

        def create(encoding):
            server.exec_driver_sql(f"CREATE DATABASE {name} TEMPLATE template0 ENCODING '{encoding}' LOCALE 'C'")
            return url.set(database=name).render_as_string(hide_password=False)

        yield create
        server.exec_driver_sql(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")


@contextmanager
def between_statements(driver):
    yield


@contextmanager
def in_a_copy(driver):
    with driver.cursor().copy("COPY users (id, revision) FROM STDIN"):
        yield


@contextmanager
def in_a_pipeline(driver):
    with driver.pipeline():
        driver.execute("UPDATE users SET revision = %s", [0])
        yield


def try_to_write(database):
    with suppress(StorageError), database.change() as change:
        return store_events(change, [Event("bo", "pen")], "create")


@pytest.mark.parametrize("frozen", [between_statements, in_a_copy, in_a_pipeline])
def test_a_client_that_freezes_inside_a_write_is_rolled_back_and_others_go_on(impatient, frozen):
    with ExitStack() as stack:
        change = stack.enter_context(impatient.change())
        store_events(change, [Event("ann", "mug")] * 2, "create")
        stack.enter_context(frozen(driver_connection(change.connection)))
        assert not try_to_write(impatient)
        eventually(lambda: try_to_write(impatient), 20)
        with pytest.raises(StorageError, match="unavailable"):
            stack.close()
    assert count(impatient, tables.events) == 1
    assert try_to_write(impatient)


def test_the_server_ends_a_frozen_write_unasked_but_nobody_ends_an_operators_session(impatient):
    with pytest.raises(StorageError, match="idle-in-transaction"), impatient.change():
        time.sleep(1.2)
    with impatient.engine.connect() as operator:
        operator.exec_driver_sql("BEGIN; UPDATE state SET revision = 7")
        time.sleep(0.9)
        assert not try_to_write(impatient)
        operator.commit()
    assert impatient.fetch("SELECT revision FROM state", []) == [(7,)]


def test_a_slow_statement_and_a_silent_reader_are_left_alone(impatient):
    with impatient.read() as reader, impatient.change() as change:
        driver = driver_connection(change.connection)
        with driver.pipeline():
            driver.execute("SELECT pg_sleep(1.5)")
            time.sleep(0.9)
            impatient.dialect.end_frozen_writes(impatient.engine)
        assert reader.exec_driver_sql("SELECT 1").scalar() == 1


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_no_tables_are_made_in_a_database_that_is_not_utf8(new_database, encoding):
    url = new_database(encoding)
    with pytest.raises(StorageError, match=f"encoding is {encoding}.*createdb --encoding UTF8"):
        Database(url)
    with pytest.raises(StorageError, match="none of mmfa's tables"):
        Database(url, create=False)


def serve(url):
    return TestClient(create_app(ServerSettings(database_url=url)), "http://127.0.0.1")


def test_a_latin1_database_of_an_earlier_release_opens_and_refuses_only_what_it_cannot_hold(new_database, monkeypatch):
    url = new_database("LATIN1")
    with monkeypatch.context() as earlier:
        earlier.setattr(postgresql.Postgresql, "check_new", lambda *arguments: None)
        Database(url).close()
    with serve(url) as client:
        assert client.post("/items", json={"id": "é", "title": "Élan"}).status_code == 201
        for path, body in [("/items", {"id": "cat", "title": "猫"}), ("/events", {"user": "猫", "item": "é"})]:
            response = client.post(path, json=body)
            assert (response.status_code, "encoding lacks a character" in response.json()["detail"]) == (422, True)
        assert client.get("/items/é").json()["title"] == "Élan"


def test_search_ignores_case_under_the_locale_c(new_database):
    with serve(new_database("UTF8")) as client:
        client.post("/items", json=[{"id": "1", "title": "Élan vital"}, {"id": "2", "title": "Other"}])
        assert [ids(client, "/items", q=text) for text in ("Élan", "élan", "ÉLAN")] == [["1"]] * 3


def test_an_operators_own_timeout_counts(postgres_url, monkeypatch):
    def timeout(url):
        with Database(url) as database, database.read() as connection:
            options = driver_connection(connection).pgconn.info
            return next(option.val for option in options if option.keyword == b"connect_timeout")

    assert [timeout(postgres_url), timeout(f"{postgres_url}&connect_timeout=42")] == [b"5", b"42"]
    monkeypatch.setenv("PGCONNECT_TIMEOUT", "17")
    assert timeout(postgres_url) == b"17"
