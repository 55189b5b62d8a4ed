"""What responses hold, for the OpenAPI description."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, Field

from mmfa.training.schedule import Retraining
from mmfa.training.verdicts import Comparison, NotActivated


class Stored(BaseModel):
    stored: int
    skipped: list[str] = Field([], description="The unknown items whose entries were left out, if there are any")
    erased: int = Field(0, description="How many were left out because their user was erased for ever, if any were")


class StoredEvents(Stored):
    repeated: int = Field(0, description="How many were left out because their id was known, if any were")


class LoggedEvent(BaseModel):
    item: str
    title: str | None
    event: str | None
    value: float | None
    timestamp: float | None = Field(description="Seconds since 1970; null if it was imported without a time")
    id: str | None
    order: str | None
    revenue: float | None
    list: str | None


class EventLog(BaseModel):
    user: str
    total: int
    events: list[LoggedEvent]


class EventType(BaseModel):
    name: str | None = Field(description="Null for events that have no type")
    count: int
    weight: float = Field(description="A plain interaction counts 1; below 0 is a dislike, and 0 ignores the type")


class User(BaseModel):
    id: str
    attributes: dict[str, Any]


class Rated(BaseModel):
    item: str
    title: str | None
    genres: list[str]
    rating: float | None
    timestamp: int | None


class History(BaseModel):
    user: str
    total: int
    ratings: list[Rated]


class Job(BaseModel):
    id: int
    status: Literal["queued", "running", "succeeded", "failed"]
    stage: str
    progress: float = Field(description="From 0 to 1")
    error: str | None
    model: int | None = Field(description="The version that it made")
    created_at: float
    finished_at: float | None


class Version(BaseModel):
    version: int
    active: bool
    created_at: float
    settings: dict[str, Any]
    sizes: dict[str, int] = Field(
        description="`ratings` counts pairs with any feedback, `rated` those with a value, `events` all other feedback"
    )
    figures: dict[str, float | None]
    curve: list[float] = Field(description="The objective at each sweep, for each rating")
    attributes: list[dict[str, str]]
    tuning: dict[str, Any] | None
    blend: dict[str, Any] | None = Field(None, description="What the ranking learned, and how it did beside baselines")
    comparison: Comparison | None = Field(None, description="With the version that was active at its training")
    not_activated: NotActivated | None = Field(None, description="Why not, until it is")


class Versions(BaseModel):
    active: int | None
    models: list[Version]
    job: Job | None = Field(description="The latest")
    retraining: Retraining


class Health(BaseModel):
    status: Literal["ok"] = "ok"
    model: int | None = None


class Status(BaseModel):
    model: int | None
    items: int
    example_user: str | None = Field(description="Someone who has ratings or events; null if nobody has")
    scale: list[float] = Field(description="The lowest and highest rating", examples=[[0, 5]])
    predicts_ratings: bool = Field(description="False if the model was trained on plain interactions alone")
    genres: list[str] = Field(description="The commonest, of the items that the model serves")
    event_types: list[EventType] = Field(description="The commonest first")
    retraining: Retraining
    signals: dict[str, str] = Field(description="What each signal that an explanation can name means")
    database: str | None = Field(description="Until there is a model: what to give `--db`, but for a password")
