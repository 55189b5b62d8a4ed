"""The `mmfa` command. Each command imports what it needs when it runs, so that `--help` is quick."""

from __future__ import annotations

import atexit
import gc
import io
import sys

import typer

from mmfa.cli import backup, data, evaluation, events, serving, shelves, tables, training
from mmfa.cli.common import notices
from mmfa.errors import AppError
from mmfa_core.errors import FitError, InputError

_OBJECTS_A_COLLECTION = 50_000  # at Python's default, collecting garbage takes a third of the time of the imports

cli = typer.Typer(
    help="Recommendations from a catalogue, and ratings or events.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
cli.command("demo")(serving.demo)
cli.command("import")(data.import_data)
cli.command("imports")(data.list_imports)
cli.command("export")(data.export_data)
cli.command("download")(data.download_data)
cli.command("train")(training.train_model)
cli.command("models")(training.list_models)
cli.command("attributes")(training.list_attributes)
cli.command("events")(events.list_events)
cli.command("recommend")(serving.recommend)
cli.command("evaluate")(evaluation.evaluate)
cli.command("trending")(serving.trending)
cli.command("similar", help="Print the items that are most like one item.")(serving.related)
cli.command("together", help="Print what is often in the same order or visit as one item.")(serving.related)
cli.command("serve")(serving.serve)
cli.command("backup")(backup.back_up_database)
cli.add_typer(shelves.cli, name="shelves")
cli.add_typer(tables.cli, name="table")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a title may not fit the terminal's encoding
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)  # or the interpreter would search all that it has imported for cycles as it exits
    try:
        cli(prog_name="mmfa")
    except (AppError, InputError, FitError, OSError) as error:
        notices.print(f"Error: {error}", style="red")
        sys.exit(1)
