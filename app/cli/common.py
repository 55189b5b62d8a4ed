"""Options and output that the commands share. Results go to standard output, progress to standard error."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

if TYPE_CHECKING:
    from app.store.database import Database

DatabaseOption = Annotated[
    str | None,
    typer.Option("--db", metavar="URL", help="The database. Default: MMFA_DATABASE_URL, or mmfa.db in this folder."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]

# Markup is off because titles and ids are users' text.
output = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
notices = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def open_database(url: str | None) -> Database:
    from app.settings import StoreSettings, read_settings
    from app.store.database import Database

    return Database(read_settings(StoreSettings, database_url=url).database_url)


def print_json(result: object) -> None:
    typer.echo(json.dumps(result, indent=2, allow_nan=False))


def progress_bar() -> Progress:
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    return Progress(*columns, console=notices)
