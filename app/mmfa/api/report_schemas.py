"""What the routes of reports and experiments take, and what they answer."""

from __future__ import annotations

from datetime import date
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from mmfa.api.bodies import strictly
from mmfa.shelves.definition import ShelfName
from mmfa.shelves.reports import Period
from mmfa.shelves.variants import Experiment

_EXAMPLE: dict[str, Any] = {"shelf": "home", "metric": "clicks", "variants": {"old": {"external": True}, "new": {}}}
_UP_TO_DATE = "False if the latest lists or events are not counted yet, as during an import"


class ReportQuery(Period):
    model_config = ConfigDict(extra="forbid")  # a misspelt `from` would give all days' figures as the period's

    format: Literal["json", "csv"] = Field("json", description="CSV has the days")


class Sums(BaseModel):
    lists: int
    users: int = Field(description="Distinct ones")
    clicks: int
    purchases: int = Field(description="Less those that were returned")
    revenue: float = Field(description="Less refunds")


class Day(Sums):
    day: date = Field(description="That of the lists, in UTC")


class Report(BaseModel):
    shelf: str
    attribution_days: float
    up_to_date: bool = Field(description=_UP_TO_DATE)
    total: Sums
    days: list[Day] = Field(description="Those with a list, the oldest first")


class SentExperiment(Experiment):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})


class Stop(BaseModel):
    model_config = strictly({"keep": "new"})

    keep: ShelfName | None = Field(None, description="The variant that becomes the shelf")


class StoredExperiment(BaseModel):
    name: str
    shelf: str
    metric: str
    status: Literal["running", "stopped"]
    started_at: float
    stopped_at: float | None
    kept: str | None
    definition: dict[str, Any]


class Experiments(BaseModel):
    experiments: list[StoredExperiment]


class DifferencePerUser(BaseModel):
    """From the control, in the metric. All are null until both variants have a user."""

    estimate: float | None
    low: float | None
    high: float | None


class VariantResults(Sums):
    """Purchases and revenue are all of the users' since their first list, credited or not."""

    share: float
    per_user: float | None = Field(description="The mean of the metric")
    difference: DifferencePerUser | None = Field(None, description="The control has none")


class Results(StoredExperiment):
    variants: dict[str, VariantResults]
    winner: str | None
    verdict: str = Field(description="The result in one sentence")
    warnings: list[str]
    up_to_date: bool = Field(description=_UP_TO_DATE)
