"""`mmfa table`: MMFA on any table."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from mmfa.cli import common
from mmfa.cli.common import JsonOption, notices, output, print_json, print_table
from mmfa.cli.reading import with_reading_flags
from mmfa.files.options import ReadOptions
from mmfa_core.column_names import IGNORE

if TYPE_CHECKING:
    import polars as pl

    from mmfa_core import MMFA

cli = typer.Typer(help="Fit, embed, impute and find anomalies in any table.", no_args_is_help=True)

TableArgument = Annotated[Path, typer.Argument(metavar="TABLE", help="CSV, Parquet or the like; or a Parquet folder.")]
ModelOption = Annotated[Path | None, typer.Option(help="From `mmfa table fit`. Default: fit TABLE first.")]
OutputOption = Annotated[Path | None, typer.Option("--output", "-o", help="A .csv or .parquet. Default: print CSV.")]
FamilyOption = Annotated[
    list[str] | None, typer.Option("--family", metavar="COLUMN=FAMILY", help="Override an inferred one. Repeatable.")
]


@cli.command("fit")
@with_reading_flags
def fit(
    options: ReadOptions,
    path: TableArgument,
    model: Annotated[Path, typer.Option("--model", "--output", "-o", help="Where to save it.")] = Path("table.mmfa"),
    factors: Annotated[str, typer.Option(metavar="K|bic|validation", help="How many, or how to choose.")] = "10",
    families: FamilyOption = None,
    method: Literal["default", "paper"] = "default",
    scores: Literal["posterior", "ridge", "lasso", "nonnegative"] | None = None,
    seed: common.SeedOption = 0,
    dask_workers: common.DaskWorkersOption = None,
    dask_scheduler: common.DaskSchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a model, show each column's family, and save the model."""
    from mmfa.files.writing import check_folder
    from mmfa.training.cluster import dask_client
    from mmfa_core.archive import written_whole

    check_folder(model)
    chosen = common.named_values(families, "--family")
    settings = {"factors": int(factors) if factors.isdecimal() else factors, "method": method, "scores": scores}
    table = _checked(path) if _is_parquet(path) else _read(path, options, chosen)
    with dask_client(dask_workers, dask_scheduler) as client:
        fitted = _fit(table, client, families=chosen, seed=seed, **settings)
    with written_whole(model) as file:
        fitted.save(file)
    summary = {
        "model": str(model),
        "factors": fitted.factors_,
        "sweeps": fitted.n_iter_,
        "converged": fitted.converged_,
    }
    if as_json:
        print_json(summary | {"objective": fitted.objective_[-1], "families": fitted.families_})
    else:
        print_table(("Column", "Family"), fitted.families_.items())
        output.print(f"Saved {model}: {fitted.factors_} factors, after {fitted.n_iter_} sweeps")


@cli.command("embed")
@with_reading_flags
def embed(
    options: ReadOptions,
    path: TableArgument,
    model: ModelOption = None,
    target: OutputOption = None,
    families: FamilyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write each row's latent factors, after the columns that the model leaves out, such as ids."""
    fitted, table = _model_and_table(path, model, target, families, options)
    with notices.status("Embedding"):
        factors = fitted.transform(table)
    kept = [table[name] for name in table.columns if fitted.families_.get(name, IGNORE) == IGNORE]
    _write(factors.select(*(column for column in kept if column.name not in factors), *factors), target, as_json)


@cli.command("impute")
@with_reading_flags
def impute(
    options: ReadOptions,
    path: TableArgument,
    model: ModelOption = None,
    target: OutputOption = None,
    families: FamilyOption = None,
    uncertainty: Annotated[bool, typer.Option("--uncertainty", help="Add a column of it for each.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write the table with its missing cells filled."""
    fitted, table = _model_and_table(path, model, target, families, options)
    with notices.status("Imputing"):
        filled, uncertainties = fitted.impute(table, return_uncertainty=True)
    _write(_beside(filled, uncertainties.rename("{}_uncertainty".format)) if uncertainty else filled, target, as_json)


@cli.command("anomalies")
@with_reading_flags
def anomalies(
    options: ReadOptions,
    path: TableArgument,
    model: ModelOption = None,
    target: OutputOption = None,
    families: FamilyOption = None,
    validation: Annotated[Path | None, typer.Option(help="Usual rows, not fitted on. Default: TABLE itself.")] = None,
    quantile: Annotated[float, typer.Option(help="The share of usual rows that would be called anomalous.")] = 0.05,
    as_json: JsonOption = False,
) -> None:
    """Write the anomalous rows, the least likely first, each with the columns most to blame."""
    fitted, table = _model_and_table(path, model, target, families, options)
    usual = validation and _read(validation, options, fitted.families_)
    with notices.status("Scoring"):
        anomalous = fitted.anomalies(table, usual, quantile=quantile)
    _write(_beside(anomalous, table[anomalous["row"]]), target, as_json)


def _is_parquet(path: Path) -> bool:
    return path.is_dir() or path.suffix == ".parquet"


def _checked(parquet: Path) -> Path:
    from mmfa.files.formats import check_parquet

    check_parquet(parquet)
    return parquet


def _read(path: Path, options: ReadOptions, families: dict[str, str]) -> pl.DataFrame:
    from mmfa.datasets.transfer.frames import read_table
    from mmfa_core.table.sources import TableSource

    if _is_parquet(path):
        return TableSource.of(_checked(path)).read()
    return read_table(path, options, [name for name, family in families.items() if family in ("categorical", IGNORE)])


def _fit(table: Any, client: Any = None, **settings: Any) -> MMFA:
    from mmfa_core import MMFA

    estimator = MMFA(**settings)
    with common.stages() as progress, warnings.catch_warnings(record=True) as caught:
        # The number of sweeps is not known ahead, so the bar closes in on its end.
        estimator.fit(table, client=client, on_sweep=lambda sweep, objective: progress("Fitting", sweep / (sweep + 30)))
    for warning in caught:
        notices.print(f"Note: {warning.message}", style="yellow")
    for name, family in estimator.families_.items():
        if family == IGNORE and name not in settings["families"]:
            notices.print(f"Note: column {name!r} is left out: it is empty, an id or free text. --family overrides.")
    return estimator


def _model_and_table(
    path: Path, model: Path | None, target: Path | None, families: list[str] | None, options: ReadOptions
) -> tuple[MMFA, pl.DataFrame]:
    from mmfa.errors import InvalidInputError
    from mmfa.files.writing import check_target
    from mmfa_core import MMFA

    if target is not None:
        check_target(target)
    if model is not None:
        if families:
            raise InvalidInputError("--family cannot change a saved model: give it to `mmfa table fit`")
        fitted = MMFA.load(model)
        return fitted, _read(path, options, fitted.families_)
    chosen = common.named_values(families, "--family")
    table = _read(path, options, chosen)
    return _fit(table, families=chosen), table


def _beside(left: pl.DataFrame, right: pl.DataFrame) -> pl.DataFrame:
    for column in right:
        name = column.name
        while name in left:
            name += "_"
        left = left.with_columns(column.alias(name))
    return left


def _write(result: pl.DataFrame, target: Path | None, as_json: bool) -> None:
    from mmfa.files.spreadsheet import write_csv
    from mmfa.files.writing import write_frames

    if target is not None:
        rows = write_frames([result], target)
        print_json({"rows": rows}) if as_json else output.print(f"Wrote {rows:,} rows to {target}")
    elif as_json:
        typer.echo(result.write_json())
    else:
        write_csv(result, sys.stdout.buffer)
