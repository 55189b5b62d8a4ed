"""`mmfa shelves`."""

from __future__ import annotations

import json
from typing import Annotated, Any

import typer

from mmfa.cli.common import DatabaseOption, JsonOption, notices, open_database, output, print_json, print_table
from mmfa.cli.serving import WhereOption
from mmfa.domain import limits
from mmfa.errors import InvalidInputError

cli = typer.Typer(help="Set up the shelves of a site, and look at their lists.", no_args_is_help=True)

NameArgument = Annotated[str, typer.Argument(help="The shelf's name.")]


@cli.command("set")
def set_shelf(
    name: NameArgument,
    file: Annotated[typer.FileBinaryRead, typer.Argument(help="Its JSON, as PUT takes it; - for standard input.")],
    db: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Add or replace a shelf. Running servers use it at once."""
    from mmfa.domain.fields import validated
    from mmfa.serving.live import LiveModel
    from mmfa.shelves.definition import SentShelf
    from mmfa.shelves.editing import save_shelf

    shelf = validated(SentShelf, _read_object(file))
    with open_database(db) as database:
        saved = save_shelf(LiveModel(database), name, shelf)
    _note(saved["warnings"])
    print_json(saved) if as_json else output.print(f"Saved the shelf {name}")


@cli.command("list")
def list_shelves(db: DatabaseOption = None, as_json: JsonOption = False) -> None:
    """Print every shelf with its rules, and whatever in them does nothing."""
    from mmfa.serving.live import LiveModel
    from mmfa.shelves.definition import SentShelf
    from mmfa.shelves.editing import describe_shelves

    with open_database(db) as database:
        shelves = describe_shelves(LiveModel(database))
    if as_json:
        print_json({"shelves": shelves})
    elif shelves:
        rules = ["; ".join(map(str, SentShelf.model_validate(shelf).rules)) for shelf in shelves]
        rows = [(shelf["name"], shelf["kind"], own) for shelf, own in zip(shelves, rules, strict=True)]
        print_table(("Shelf", "Kind", "Rules"), rows)
        _note([f"{shelf['name']}: {warning}" for shelf in shelves for warning in shelf["warnings"]])
    else:
        notices.print("There are no shelves yet: add one with `mmfa shelves set`")


@cli.command("get")
def get_shelf(name: NameArgument, db: DatabaseOption = None) -> None:
    """Print one shelf as JSON, which `set` takes back."""
    from mmfa.serving.live import LiveModel
    from mmfa.shelves.editing import describe_shelf

    with open_database(db) as database:
        print_json(describe_shelf(LiveModel(database), name))


@cli.command("delete")
def delete_shelf(name: NameArgument, db: DatabaseOption = None) -> None:
    """Delete a shelf."""
    from mmfa.shelves import editing

    with open_database(db) as database:
        editing.delete_shelf(database, name)
    output.print(f"Deleted the shelf {name}")


@cli.command("preview")
def preview_shelves(
    names: Annotated[list[str], typer.Argument(help="One shelf, or a page of several with no item twice.")],
    user: Annotated[str | None, typer.Option(metavar="ID", help="Who sees it.")] = None,
    item: Annotated[str | None, typer.Option(metavar="ID", help="The page's item.")] = None,
    basket: Annotated[list[str] | None, typer.Option(metavar="ID", help="In the basket. Repeatable.")] = None,
    n: Annotated[int | None, typer.Option("-n", help="The length of the list. Default: the shelf's.")] = None,
    where: WhereOption = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Decides which pins hold. Default: now.")] = None,
    db: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print the lists that a page would get, with the rules that moved each entry. Nothing is recorded."""
    from mmfa.domain.fields import validated
    from mmfa.serving.live import LiveModel
    from mmfa.shelves.editing import stored_shelf
    from mmfa.shelves.preview import PreviewOccasion, look

    given = {"user": user, "item": item, "basket": basket or [], "n": n, "where": where or [], "at": at}
    occasion = validated(PreviewOccasion, given)
    with open_database(db) as database:
        with database.read() as connection:
            shelves = [stored_shelf(connection, name) for name in names]
        lists = look(LiveModel(database), shelves, occasion)
    answers: list[dict[str, Any]] = [{"shelf": name} | answer for name, answer in zip(names, lists, strict=True)]
    if as_json:
        print_json({"shelves": answers})
        return
    for answer in answers:
        _note(answer["warnings"] + [f"there is no item {unknown!r}" for unknown in answer.get("skipped", ())])
        rows = [(answer["shelf"], entry["id"], entry["title"], _rules_of(entry)) for entry in answer["items"]]
        print_table(("Shelf", "Item", "Title", "Moved by"), rows)


def _read_object(file: typer.FileBinaryRead) -> dict[str, Any]:
    """JSON in UTF-8, 16 or 32, with a byte order mark or without."""
    name = getattr(file, "name", "<stdin>")
    if len(content := file.read(limits.BODY_BYTES + 1)) > limits.BODY_BYTES:
        raise InvalidInputError(f"{name}: it is over {limits.BODY_BYTES:,} bytes, which no shelf is")
    try:
        given = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InvalidInputError(f"{name}: it is not JSON ({error})") from None
    if not isinstance(given, dict):
        raise InvalidInputError(f'{name}: a shelf is one JSON object, such as {{"kind": "recommend"}}')
    return given


def _rules_of(entry: dict[str, Any]) -> str:
    return "; ".join(rule["description"] for rule in entry["explanation"]["rules"])


def _note(warnings: list[str]) -> None:
    for warning in warnings:
        notices.print(f"Note: {warning}")
