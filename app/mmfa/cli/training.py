"""`mmfa train`, `mmfa models` and `mmfa attributes`."""

from __future__ import annotations

from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from mmfa.cli import common
from mmfa.cli.common import DatabaseOption, JsonOption, notices, open_database, output, print_json, print_table
from mmfa.training.priority import yield_processor
from mmfa_core.column_names import IGNORE

if TYPE_CHECKING:
    from mmfa.store.database import Database


def train_model(
    factors: common.FactorsOption = None,
    tune: Annotated[bool, typer.Option("--tune", help="First search the weights on a validation split.")] = False,
    method: Annotated[Literal["default", "paper"], typer.Option(help="`paper` is Algorithm 1 as printed.")] = "default",
    seed: common.SeedOption = 0,
    time: Annotated[bool, typer.Option("--time/--no-time", help="Use or ignore timestamps.")] = True,
    encoder: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Also embed text with a sentence encoder from a hub or a folder."),
    ] = None,
    thorough: Annotated[
        bool, typer.Option("--thorough", help="Spend up to 15 times as long, for better lists.")
    ] = False,
    activate: Annotated[bool, typer.Option("--activate/--no-activate", help="Serve it, or only store it.")] = True,
    dask_workers: common.DaskWorkersOption = None,
    dask_scheduler: common.DaskSchedulerOption = None,
    db: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a new model version, compare it with the active one, store it and activate it."""
    yield_processor()
    if encoder and Path(encoder).is_dir():
        encoder = str(Path(encoder).absolute())  # a server may run in another folder
    with open_database(db) as database:
        options = {"factors": factors, "method": method, "seed": seed, "tune": tune, "time": time, "encoder": encoder}
        options |= {"thorough": thorough, "activate": activate}
        version = train_with_progress(database, options, dask_workers=dask_workers, dask_scheduler=dask_scheduler)
    if as_json:
        print_json(version)
        return
    for name, reason in (version["tuning"] or {}).get("reasons", {}).items():
        output.print(f"{name}: {reason}")
    if blend := version["blend"]:
        _print_blend(blend)
    if comparison := version["comparison"]:
        output.print(comparison["summary"])
    output.print(trained(version))
    if not version["active"]:
        output.print(f"To serve it: mmfa models --activate {version['version']}")
    elif comparison and comparison["verdict"] == "worse":
        output.print(f"To go back: mmfa models --activate {comparison['against']}")


def train_with_progress(database: Database, options: dict[str, Any], **where: Any) -> dict[str, Any]:
    from mmfa.domain.fields import validated
    from mmfa.retention import expire
    from mmfa.settings import StoreSettings, read_settings
    from mmfa.training.options import TrainingOptions, TrainingSettings
    from mmfa.training.trainer import train

    settings = read_settings(TrainingSettings)
    if any(where.values()):  # either flag overrides both settings
        settings = settings.model_copy(update=where)
    if expired := expire(database, read_settings(StoreSettings).retain_days):
        notices.print(f"Note: deleted the events older than MMFA_RETAIN_DAYS: {expired:,}")
    with common.stages() as progress:
        version = train(database, validated(TrainingOptions, options), settings, progress)
    for use in version["attributes"]:
        if use["family"] == IGNORE and use["reason"] != "chosen":
            notices.print(f"Note: attribute {use['name']!r} is left out: {use['reason']}. See `mmfa attributes`.")
    return version


def trained(version: dict[str, Any]) -> str:
    sizes, state = version["sizes"], "active" if version["active"] else "stored"
    return (
        f"Model {version['version']} is {state}: {_feedback(sizes)}, {sizes['users']:,} users, "
        f"{sizes['items']:,} items ({sizes['cold_items']:,} cold), in {version['figures']['seconds']:.1f} s"
    )


def _feedback(sizes: dict[str, int]) -> str:
    counts = {"ratings": sizes.get("rated", sizes["ratings"]), "events": sizes.get("events", 0)}
    return " and ".join(f"{count:,} {name}" for name, count in counts.items() if count)


def _print_blend(blend: dict[str, Any]) -> None:
    output.print(blend["note"])
    if not blend["learned"]:
        return
    signals = sorted(blend["signals"], key=lambda signal: -signal["share"])
    output.print("Signals: " + ", ".join(f"{signal['name']} {signal['share']:.0%}" for signal in signals))
    if scores := blend["validation"]:
        output.print("NDCG@10 on validation: " + ", ".join(f"{name} {score:.3f}" for name, score in scores.items()))


def list_models(
    thorough: Annotated[
        bool, typer.Option("--thorough", help="Spend up to 15 times as long, for better lists.")
    ] = False,
    activate: Annotated[int | None, typer.Option(metavar="VERSION", help="Roll back or forward to it.")] = None,
    db: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the stored model versions."""
    from mmfa.store.models.versions import list_versions, switch_to

    with open_database(db) as database:
        if activate is not None:
            switch_to(database, activate)
        with database.read() as connection:
            versions = list_versions(connection)
    if as_json:
        print_json({"models": versions})
        return
    rows = [
        (
            f"{version['version']}{' (active)' * version['active']}",
            f"{datetime.fromtimestamp(version['created_at'], UTC):%Y-%m-%d %H:%M}",
            *(version["settings"][name] for name in ("method", "factors")),
            _feedback(version["sizes"]),
            *(f"{version['sizes'][name]:,}" for name in ("users", "items")),
        )
        for version in versions
    ]
    print_table(("Version", "Trained (UTC)", "Method", "Factors", "Feedback", "Users", "Items"), rows)
    for version in versions:
        if comparison := version.get("comparison"):
            output.print(f"Version {version['version']}: {comparison['summary']}")
        if held_back := version.get("not_activated"):
            output.print(f"Version {version['version']} was not activated. {held_back['summary']}")


def list_attributes(
    choices: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=FAMILY", help="A family, `ignore` or `auto`, from the next training on."),
    ] = None,
    db: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show and set which item attributes training uses, and with what family."""
    from mmfa.training.attributes import choose_families, planned_attributes

    with open_database(db) as database:
        if choices:
            choose_families(database, common.named_values(choices, "--set"))
        uses = planned_attributes(database)
    if as_json:
        print_json({"attributes": [asdict(use) for use in uses]})
    else:
        print_table(("Attribute", "Family", "Because"), [(use.name, use.family, use.reason) for use in uses])
