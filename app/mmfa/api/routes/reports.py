"""What each shelf earns, and experiments on shelves."""

from __future__ import annotations

import io
from typing import Annotated, Any

from fastapi import Path, Query, Response

from mmfa.api import report_schemas as schemas
from mmfa.api.routing import Router
from mmfa.api.service import Service, ServiceOf
from mmfa.files.spreadsheet import write_csv
from mmfa.shelves import experiments, reports, results
from mmfa.shelves.definition import ShelfName

_WAIT_FOR_COUNTING_SECONDS = 3  # reached only beside a long write or just after one, such as an import

router = Router(prefix="/admin", tags=["Reports and experiments"])

ShelfInPath = Annotated[ShelfName, Path(examples=["home"])]
ExperimentInPath = Annotated[ShelfName, Path(examples=["launch"])]


@router.get("/shelves/{name}/report", response_model=schemas.Report, responses={200: {"content": {"text/csv": {}}}})
def read_report(name: ShelfInPath, query: Annotated[schemas.ReportQuery, Query()], service: ServiceOf) -> Any:
    """The shelf's lists, users, clicks, purchases and revenue, in total and by day."""
    up_to_date = service.recorder.bring_up_to_date(_WAIT_FOR_COUNTING_SECONDS)
    with service.database.read() as connection:
        report = reports.shelf_report(connection, name, query)
    if query.format == "json":
        return report | {"up_to_date": up_to_date}
    write_csv(reports.days_as_frame(report), file := io.BytesIO())
    return Response(file.getvalue(), media_type="text/csv", headers={"Content-Disposition": "attachment"})


@router.get("/experiments", response_model=schemas.Experiments)
def list_experiments(service: ServiceOf) -> Any:
    """All experiments, the newest first, without their results."""
    with service.database.read() as connection:
        return {"experiments": results.list_experiments(connection)}


@router.put("/experiments/{name}", response_model=schemas.Results, response_model_exclude_unset=True)
def start_experiment(name: ExperimentInPath, body: schemas.SentExperiment, service: ServiceOf) -> Any:
    """Start an experiment on a shelf. It counts at once, on every worker."""
    experiments.start_experiment(service.live, name, body)
    return _results(service, name)


@router.get("/experiments/{name}", response_model=schemas.Results, response_model_exclude_unset=True)
def read_experiment(name: ExperimentInPath, service: ServiceOf) -> Any:
    """Who wins, and by how much. The intervals hold however often you look."""
    return _results(service, name)


@router.post("/experiments/{name}/stop", response_model=schemas.Results, response_model_exclude_unset=True)
def stop_experiment(name: ExperimentInPath, service: ServiceOf, body: schemas.Stop | None = None) -> Any:
    """Stop it. With `keep`, that variant becomes the shelf; without, the shelf is as it was."""
    experiments.stop_experiment(service.database, name, body.keep if body else None)
    return _results(service, name)


@router.delete("/experiments/{name}", status_code=204)
def delete_experiment(name: ExperimentInPath, service: ServiceOf) -> None:
    """Forget a stopped experiment. Its lists still count in the shelf's report."""
    experiments.delete_experiment(service.database, name)


def _results(service: Service, name: str) -> dict[str, Any]:
    up_to_date = service.recorder.bring_up_to_date(_WAIT_FOR_COUNTING_SECONDS)
    with service.database.read() as connection:
        return results.experiment_results(connection, name) | {"up_to_date": up_to_date}
