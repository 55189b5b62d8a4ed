"""`mmfa evaluate`."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from mmfa.cli import common
from mmfa.cli.common import DatabaseOption, JsonOption, notices, open_database, output, print_json, print_table
from mmfa.cli.reading import with_feedback_flags
from mmfa.files.options import ReadOptions

_SPLITS = (
    "What is held out: some users of each item, some items, the latest events, or each user's last; replay plays the "
    "latest events in order, as a server gets them. Repeatable. "
    "Default: warm and cold, and for a log of events with timestamps also time."
)


class Split(StrEnum):
    WARM, COLD, TIME, LAST, REPLAY = "warm", "cold", "time", "last", "replay"


@with_feedback_flags
def evaluate(
    options: ReadOptions,
    path: Annotated[Path | None, typer.Argument(help="A MovieLens folder or zip. Default: the database.")] = None,
    ratings: Annotated[Path | None, typer.Option(help="A table of ratings, in place of PATH.")] = None,
    events: Annotated[Path | None, typer.Option(help="A log of events, in place of PATH.")] = None,
    items: Annotated[Path | None, typer.Option(help="A table of items.")] = None,
    users: Annotated[Path | None, typer.Option(help="A table of users' attributes.")] = None,
    split: Annotated[list[Split] | None, typer.Option(help=_SPLITS)] = None,
    repeats: Annotated[int, typer.Option(min=1, max=100, help="How many random splits.")] = 3,
    report: Annotated[Path | None, typer.Option(metavar="F.html", help="Also write a page with charts.")] = None,
    factors: common.FactorsOption = None,
    seed: common.SeedOption = 0,
    no_time: Annotated[bool, typer.Option("--no-time", help="The model ignores timestamps; splits do not.")] = False,
    encoder: Annotated[str | None, typer.Option(metavar="NAME", help="A sentence encoder, as for training.")] = None,
    db: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure the model on held-out data, beside simple baselines such as most popular and trending."""
    from mmfa.evaluation import figures, running
    from mmfa_core.recommender import Settings

    settings = Settings(factors, seed=seed, time=not no_time, encoder=encoder)
    write_report = running.report_writer(report) if report else None
    if path or ratings or events or items or users:
        subject = running.from_files(options, path, ratings=ratings, events=events, items=items, users=users)
    else:
        with open_database(db) as database:
            subject = running.from_database(database)
    with common.stages() as progress:
        result = running.run(subject, [each.value for each in split or ()], repeats, settings, progress)
    if as_json:
        print_json(result)
    else:
        for table in figures.tables(result):
            output.print(table.caption)
            print_table(table.header, table.rows)
            output.print()
        output.print(figures.legend(result))
    if write_report:
        write_report(result)
        notices.print(f"Wrote {report}")
