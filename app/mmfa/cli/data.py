"""`mmfa import`, `mmfa imports`, `mmfa export` and `mmfa download`."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mmfa.cli.common import (
    DatabaseOption,
    JsonOption,
    notices,
    open_database,
    output,
    print_json,
    print_table,
    progress_bar,
    stages,
)
from mmfa.cli.reading import with_feedback_flags
from mmfa.errors import StorageError
from mmfa.files.options import ReadOptions

if TYPE_CHECKING:
    from mmfa.store.database import Database


@with_feedback_flags
def import_data(
    options: ReadOptions,
    path: Annotated[
        Path | None, typer.Argument(help="A folder or zip, such as MovieLens's or an export; or one file of feedback.")
    ] = None,
    ratings: Annotated[
        Path | None, typer.Option(help="A table of user and item, with any of rating, time, event and value.")
    ] = None,
    events: Annotated[
        Path | None, typer.Option(help="The same as --ratings: an event log, or a shop's order lines.")
    ] = None,
    items: Annotated[Path | None, typer.Option(help="A table of item, title, date, genres and the like.")] = None,
    users: Annotated[Path | None, typer.Option(help="A table of user and attributes.")] = None,
    sync: Annotated[
        bool, typer.Option("--sync", help="The items are the whole catalogue: others are hidden, a blank cell clears.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Let --sync hide most of the catalogue.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how the files are read and what would change; store nothing.")
    ] = False,
    db: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Import ratings, events, items and users, all or nothing."""
    from mmfa.datasets.reading.dataset import Dataset
    from mmfa.datasets.transfer.importing import import_dataset
    from mmfa.datasets.transfer.report import describe, summarise

    dataset = Dataset.locate(path, ratings, items, options, events=events, users=users)
    with _unchanged_database(db) if dry_run else open_database(db) as database, stages() as dataset.progress:
        report = import_dataset(database, dataset, sync=sync, force=force, dry_run=dry_run)
    if as_json:
        print_json(summarise(report, dataset.readings, dry_run))
    else:
        output.print(describe(report, dataset.readings, dry_run))


@contextmanager
def _unchanged_database(url: str | None) -> Iterator[Database | None]:
    """For a dry run, which neither creates a database nor migrates one. None if there is none that it can read."""
    from mmfa.store import schema

    with ExitStack() as stack:
        try:
            database = stack.enter_context(open_database(url, create=False))
            with database.read() as connection:
                is_current = schema.is_current(schema.stored_version(connection))
            cause = None if is_current else "The database is of an earlier release until `mmfa imports` upgrades it"
        except StorageError as error:
            cause = str(error)
        if cause:
            notices.print(f"Note: {cause}, so the files are compared with an empty one", style="yellow")
        yield None if cause else database


def list_imports(
    undo: Annotated[int | None, typer.Option(min=1, max=2**31 - 1, metavar="N", help="Take this import back.")] = None,
    db: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the imports, or take one back."""
    from mmfa.datasets.transfer import history

    with open_database(db) as database:
        result = history.list_imports(database) if undo is None else history.take_back(database, undo)
    if as_json:
        print_json(result)
    elif undo is not None:
        output.print("\n".join(result["lines"]))
    elif result["imports"]:
        print_table(("Import", "Time (UTC)", "Files", "Changes", "Undo"), map(history.as_row, result["imports"]))
    else:
        notices.print("No import is recorded yet")


def export_data(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the files.")],
    db: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write the ratings, events, items, users and settings as files that import again without loss."""
    from mmfa.datasets.transfer.export import export

    with open_database(db) as database:
        counts = export(database, folder)
    if as_json:
        print_json(counts)
    else:
        *others, last = (f"{count:,} {kind}" for kind, count in counts.items())
        output.print(f"Wrote {', '.join(others)} and {last} to {folder}")


def download_data(
    name: Annotated[str, typer.Argument(help="ml-100k, ml-1m, ml-10m, ml-25m, ml-32m or ml-latest-small.")],
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put the zip.")] = Path(),
    as_json: JsonOption = False,
) -> None:
    """Fetch a MovieLens edition from GroupLens."""
    from mmfa.datasets.known.download import LICENCE, download

    notices.print(LICENCE)
    with progress_bar() as bar:
        task = bar.add_task(name, total=None)
        path = download(name, folder, lambda done, total: bar.update(task, completed=done, total=total))
    if as_json:
        print_json({"path": str(path), "bytes": path.stat().st_size})
    else:
        output.print(f"{path} is whole. Next: mmfa import {shlex.quote(str(path))}")
