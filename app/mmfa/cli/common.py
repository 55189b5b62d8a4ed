"""Options and output that the commands share. Results go to standard output, progress to standard error."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from mmfa.errors import InvalidInputError

if TYPE_CHECKING:
    from mmfa.store.database import Database

DatabaseOption = Annotated[
    str | None,
    typer.Option("--db", metavar="URL", help="The database. Default: MMFA_DATABASE_URL, or mmfa.db in this folder."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
SeedOption = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The same seed gives the same result.")]
FactorsOption = Annotated[
    int | None, typer.Option(min=1, max=256, metavar="K", help="Default: 40, or 10 for the paper's method.")
]
DaskWorkersOption = Annotated[
    int | None, typer.Option(min=1, max=256, metavar="N", help="Fit on a local Dask cluster of N workers.")
]
DaskSchedulerOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Fit on a running Dask cluster.")]

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")

# Markup is off because titles and ids are users' text.
output = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
notices = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def open_database(url: str | None, *, create: bool = True) -> Database:
    from mmfa.settings import StoreSettings, read_settings
    from mmfa.store.database import Database

    return Database(read_settings(StoreSettings, database_url=url).database_url, create=create)


def print_json(result: object) -> None:
    typer.echo(json.dumps(result, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Control characters become spaces, so that a title cannot command the terminal."""
    table = Table(*header, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(_CONTROL.sub(" ", "" if cell is None else str(cell)) for cell in row))
    (output if output.is_terminal else Console(markup=False, highlight=False, emoji=False, width=1000)).print(table)


def named_values(texts: Iterable[str] | None, flag: str) -> dict[str, str]:
    """From a repeatable flag's NAME=VALUE."""
    parts = [text.rpartition("=") for text in texts or ()]
    for _, equals, value in parts:
        if not equals:
            raise InvalidInputError(f"{flag} {value} must be NAME=VALUE")
    return {name: value.strip().lower() for name, _, value in parts}


@contextmanager
def stages() -> Iterator[Callable[[str, float], None]]:
    """A progress bar, told the stage and the share that is done. Without a terminal, a line for each stage."""
    seen = set()
    with progress_bar() as bar:
        task = bar.add_task("Starting", total=1)

        def report(stage: str, share: float) -> None:
            bar.update(task, description=stage, completed=share)
            if not notices.is_terminal and stage not in seen:
                seen.add(stage)
                notices.print(f"{stage}...")

        yield report


def progress_bar() -> Progress:
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    return Progress(*columns, console=notices, transient=True, disable=not notices.is_terminal)
