"""What responses hold, for the OpenAPI description."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, Field


class ShownItem(BaseModel):
    id: str = Field(examples=["318"])
    title: str | None = Field(examples=["Shawshank Redemption, The (1994)"])
    release_date: str | None = Field(examples=["1994"])
    genres: list[str] = Field(examples=[["Drama"]])
    cold: bool = Field(description="It had no ratings at training")


class Contribution(BaseModel):
    interest: float = Field(description="To the interest in watching it")
    rating: float = Field(description="To the predicted rating, before that is held within the scale")


class Reason(Contribution):
    id: str
    title: str | None
    rated: float | None
    liked: bool


class SideReason(Contribution):
    name: str = Field(examples=["genres: Sci-Fi"])


class Explanation(BaseModel):
    because: list[Reason] = Field(description="The rated items that raise the score most")
    others: Contribution = Field(description="All other rated items")
    baseline: Contribution
    total: Contribution = Field(description="The sum of `because`, `others` and `baseline`")
    side_information: list[SideReason] = Field(description="For a cold item; these add up to `total` too")


class Match(BaseModel):
    score: float = Field(description="What the list is ordered by", examples=[0.61])
    rating: float = Field(description="The predicted rating", examples=[4.5])
    sd: float = Field(description="The standard deviation of a new rating around it", examples=[0.7])


class Recommended(Match, ShownItem):
    explanation: Explanation | None = None


class Recommendations(BaseModel):
    user: str | None
    model: int
    personalized: bool
    items: list[Recommended]


class Predicted(BaseModel):
    user: str
    item: str
    rating: float
    sd: float


class Predictions(BaseModel):
    model: int
    predictions: list[Predicted]


class Neighbour(ShownItem):
    score: float = Field(description="A cosine, from -1 to 1")


class Neighbours(BaseModel):
    item: str
    model: int
    items: list[Neighbour]


class Admirer(Match):
    id: str


class Audience(BaseModel):
    item: str
    model: int
    users: list[Admirer]


class Point(ShownItem):
    x: float
    y: float


class Map(BaseModel):
    model: int
    item: Point
    landmarks: list[Point]


class Item(BaseModel):
    id: str
    title: str | None
    release_date: str | None
    genres: list[str]
    attributes: dict[str, Any]
    hidden: bool


class Unlearned(BaseModel):
    genres: list[str]
    attributes: list[str]


class WrittenItem(Item):
    unlearned: Unlearned = Field(description="Accepted, but not yet learned: they count after a retrain with ratings")


class WrittenItems(BaseModel):
    items: list[WrittenItem]


class Items(BaseModel):
    total: int
    items: list[Item]


class Stored(BaseModel):
    stored: int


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
    sizes: dict[str, int]
    figures: dict[str, float | None]
    curve: list[float] = Field(description="The objective at each sweep, for each rating")
    attributes: list[dict[str, str]]
    tuning: dict[str, Any] | None


class Versions(BaseModel):
    active: int | None
    models: list[Version]
    job: Job | None = Field(description="The latest")


class Health(BaseModel):
    status: Literal["ok"] = "ok"
    model: int | None = None


class Status(BaseModel):
    model: int | None
    items: int
    example_user: str | None = Field(description="Someone who has ratings; null if nobody has")
    scale: list[float] = Field(description="The lowest and highest rating", examples=[[0, 5]])
    predicts_ratings: bool = Field(description="False if the model was trained on plain interactions alone")
    genres: list[str] = Field(description="The commonest, of the items that the model serves")
