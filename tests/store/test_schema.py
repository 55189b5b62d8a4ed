from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from mmfa.errors import InvalidInputError, StorageError
from mmfa.store import schema
from mmfa.store.database import Database
from mmfa.store.tables import metadata
from tests.support import run_mmfa


def test_the_migrations_build_the_tables(database):
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
        assert schema.is_current(schema.stored_version(connection))


def test_processes_that_start_together_migrate_once(database_url):
    with ThreadPoolExecutor() as pool:
        assert all(
            "Version" in done.stdout for done in pool.map(lambda _: run_mmfa("models", "--db", database_url), range(3))
        )


def test_a_newer_schema_is_refused(database):
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(StorageError, match="upgrade mmfa"):
        Database(database.url)


def test_what_is_no_database_is_named(tmp_path):
    (tmp_path / "notes").write_text("Some text that is certainly not a database. " * 50)
    with pytest.raises(StorageError, match="not a database"):
        Database(str(tmp_path / "notes"))
    with pytest.raises(InvalidInputError, match="SQLite or PostgreSQL"):
        Database("mysql://localhost/shop")
