"""The flags of every command that reads a file."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection
from typing import Annotated, Any, Literal

import typer

from mmfa.cli.common import notices
from mmfa.errors import InvalidInputError
from mmfa.files.options import ReadOptions


def _flag(name: str, description: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=description, metavar=metavar, rich_help_panel="Reading files")


ColumnOption = Annotated[
    list[str] | None, _flag("--column", "Name a column, such as user=User_ID. Repeatable.", "ROLE=NAME")
]
EncodingOption = Annotated[str | None, _flag("--encoding", "The text encoding, such as cp1250.", "NAME")]
SeparatorOption = Annotated[str | None, _flag("--separator", "What separates columns, such as ';' or tab.", "TEXT")]
DecimalOption = Annotated[Literal["point", "comma"] | None, _flag("--decimal", "The decimal mark.")]
DateOrderOption = Annotated[Literal["dmy", "mdy"] | None, _flag("--date-order", "How to read 03/04/1995.")]
HeaderOption = Annotated[bool | None, _flag("--header/--no-header", "Whether the first row names the columns.")]
SheetOption = Annotated[str | None, _flag("--sheet", "The sheet of a workbook.", "NAME")]
SkipBadRowsOption = Annotated[bool, _flag("--skip-bad-rows", "Leave out rows that cannot be read, and count them.")]
UnratedOption = Annotated[list[str] | None, _flag("--unrated", 'A value that means "not rated". Repeatable.', "VALUE")]
WideOption = Annotated[bool, _flag("--wide", "The ratings are a table of users by items.")]
UserOption = Annotated[str | None, _flag("--user", "The ratings or events are all this user's.", "ID")]


def read_options(
    columns: ColumnOption = None,
    encoding: EncodingOption = None,
    separator: SeparatorOption = None,
    decimal: DecimalOption = None,
    date_order: DateOrderOption = None,
    header: HeaderOption = None,
    sheet: SheetOption = None,
    skip_bad_rows: SkipBadRowsOption = False,
    unrated: UnratedOption = None,
    wide: WideOption = False,
    user: UserOption = None,
) -> ReadOptions:
    """The flags as the reader's options, with its assumptions printed to standard error."""
    named = []
    for column in columns or ():
        role, equals, name = column.partition("=")
        if not equals:
            raise InvalidInputError(f"--column {column} must be ROLE=NAME, such as --column user=User_ID")
        named.append((role.strip().lower(), name.strip()))
    return ReadOptions(
        columns=tuple(named),
        encoding=encoding,
        separator="\t" if separator in ("tab", r"\t") else separator or None,
        decimal=decimal,
        date_order=date_order,
        header=header,
        sheet=sheet,
        skip_bad_rows=skip_bad_rows,
        unrated=tuple(value.strip() for value in unrated or ()),
        wide=wide,
        user=user,
        warn=lambda message: notices.print(f"Note: {message}", style="yellow"),
    )


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command that reads any table the flags of `read_options`, which reach it as its first argument."""
    return _with_flags(command, leaving_out=("unrated", "wide", "user"))


def with_feedback_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Like `with_reading_flags`, with the flags that only ratings and events need."""
    return _with_flags(command, leaving_out=())


def _with_flags(command: Callable[..., None], leaving_out: Collection[str]) -> Callable[..., None]:
    offered = inspect.signature(read_options, eval_str=True).parameters
    flags = {name: flag for name, flag in offered.items() if name not in leaving_out}
    _, *own = inspect.signature(command, eval_str=True).parameters.values()

    def run(**arguments: Any) -> None:
        command(read_options(**{name: arguments.pop(name) for name in flags}), **arguments)

    parameters = [*own, *flags.values()]
    run.__doc__, run.__annotations__ = command.__doc__, {each.name: each.annotation for each in parameters}
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return run
