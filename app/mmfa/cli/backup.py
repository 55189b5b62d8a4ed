"""`mmfa backup`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mmfa.cli.common import DatabaseOption, JsonOption, open_database, output, print_json


def back_up_database(
    target: Annotated[Path, typer.Argument(metavar="FILE", help="It must not exist yet.")],
    db: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Copy a SQLite database, with its models, while it is in use."""
    from mmfa.store.backup import back_up

    with open_database(db, create=False) as database:  # so that a backup before an upgrade migrates nothing
        back_up(database, target)
    size = target.stat().st_size
    if as_json:
        print_json({"file": str(target), "bytes": size})
    else:
        output.print(f"Backed up to {target} ({size / 1e6:,.1f} MB)")
