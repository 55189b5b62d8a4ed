"""`mmfa import`, `mmfa export` and `mmfa download`."""

from __future__ import annotations

import shlex
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from mmfa.cli.common import DatabaseOption, JsonOption, notices, open_database, output, print_json, progress_bar, stages
from mmfa.cli.reading import with_feedback_flags
from mmfa.files.options import ReadOptions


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
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show how the files are read; store nothing.")] = False,
    db: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Import ratings, events, items and users, all or nothing."""
    from mmfa.datasets.reading.dataset import Dataset
    from mmfa.datasets.transfer.importing import import_dataset
    from mmfa.datasets.transfer.report import describe, summarise

    dataset = Dataset.locate(path, ratings, items, options, events=events, users=users)
    with nullcontext() if dry_run else open_database(db) as database, stages() as dataset.progress:
        report = import_dataset(database, dataset)
    if as_json:
        print_json(summarise(report, dataset.readings, dry_run))
    else:
        output.print(describe(report, dataset.readings, dry_run))


def export_data(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the files.")],
    db: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write the ratings, events, items and users as CSV files, which import again without loss."""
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
