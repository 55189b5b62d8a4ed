"""What the routes that give lists and predictions take, and what they answer."""

from __future__ import annotations

from pydantic import BaseModel, Field

from mmfa.api.bodies import Batch, VisitorRating, strictly
from mmfa.domain.fields import Id
from mmfa.serving.queries import ListQuery


class Visitor(ListQuery):
    model_config = strictly({"ratings": [{"item": "1", "rating": 5}], "n": 5, "explain": True})

    ratings: Batch[VisitorRating]


class Pair(BaseModel):
    model_config = strictly({"user": "42", "item": "1"})

    user: Id
    item: Id


class Pairs(BaseModel):
    model_config = strictly({"pairs": [{"user": "42", "item": "1"}]})

    pairs: Batch[Pair]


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
