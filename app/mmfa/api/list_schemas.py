"""What the routes that give lists and predictions take, and what they answer."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel, Field

from mmfa.api.bodies import Batch, VisitorRating, strictly
from mmfa.domain.fields import EventName, EventTime, EventValue, Id
from mmfa.serving.queries import ListQuery


class VisitorEvent(BaseModel):
    model_config = strictly({"item": "1", "event": "view"})

    item: Id
    event: EventName | None = Field(None, description="Its type, such as view or purchase")
    value: EventValue | None = Field(None, description="A quantity, plays or seconds")
    timestamp: EventTime | None = Field(None, description="Default: after all the others")


class VisitorQuery(ListQuery):
    unknown_items: Literal["refuse", "skip"] = Field("refuse", description="Among the ratings and events")


class Visitor(VisitorQuery):
    model_config = strictly(
        {"ratings": [{"item": "1", "rating": 5}], "n": 5, "explain": True},
        {"events": [{"item": "1", "event": "view"}], "unknown_items": "skip"},
    )

    user: Id | None = Field(None, description="Whose stored history the ratings and events follow")
    ratings: Batch[VisitorRating] = Field(default_factory=list)
    events: Batch[VisitorEvent] = Field(default_factory=list, description="The oldest first")


class Pair(BaseModel):
    model_config = strictly({"user": "42", "item": "1"})

    user: Id
    item: Id


class Pairs(BaseModel):
    model_config = strictly({"pairs": [{"user": "42", "item": "1"}]})

    pairs: Batch[Pair]


class Remarks(BaseModel):
    """Each is there only if it has something to say."""

    ignored: dict[str, str] | None = Field(None, description="Unknown options in the query, with the likely spelling")
    skipped: list[str] | None = Field(None, description="Ids that were left out because no item has them")


class ShownItem(BaseModel):
    id: str = Field(examples=["318"])
    title: str | None = Field(examples=["Shawshank Redemption, The (1994)"])
    release_date: str | None = Field(examples=["1994"])
    genres: list[str] = Field(examples=[["Drama"]])
    cold: bool = Field(description="It had no ratings or events at training")


class Contribution(BaseModel):
    interest: float = Field(description="To the user's interest in the item")
    rating: float = Field(description="To the predicted rating, before that is held within the scale")


class Reason(Contribution):
    id: str
    title: str | None
    rated: float | None
    liked: bool


class SideReason(Contribution):
    name: str = Field(examples=["genres: Sci-Fi"])


class ItemShare(BaseModel):
    id: str
    title: str | None
    rated: float | None
    liked: bool
    share: float


class WordShare(BaseModel):
    word: str
    share: float


class SignalShare(BaseModel):
    name: str = Field(examples=["transitions"])
    share: float = Field(description="Its part of the logarithm of the score")
    items: list[ItemShare] = Field(description="The user's items behind it, the largest parts first")
    words: list[WordShare] = Field(description="The words that matched")


class Explanation(BaseModel):
    signals: list[SignalShare] = Field(description="The largest first. Their shares add up to log(`score`)")
    because: list[Reason] = Field(description="The user's items that raise the score most")
    others: Contribution = Field(description="All their other items")
    baseline: Contribution
    total: Contribution = Field(description="The sum of `because`, `others` and `baseline`")
    side_information: list[SideReason] = Field(description="For a cold item; these add up to `total` too")


class Match(BaseModel):
    score: float = Field(description="What the list is ordered by", examples=[0.61])
    rating: float = Field(description="The predicted rating, if the model was trained on ratings", examples=[4.5])
    sd: float = Field(description="The standard deviation of a new rating around it", examples=[0.7])


class Recommended(Match, ShownItem):
    explanation: Explanation | None = None


class Recommendations(Remarks):
    user: str | None
    model: int
    personalized: bool
    items: list[Recommended]


class Trend(ShownItem):
    score: float = Field(description="Its share of the recent ratings and events")


class Trending(Remarks):
    model: int
    items: list[Trend]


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


class Neighbours(Remarks):
    item: str
    model: int
    items: list[Neighbour]


class AudienceMember(Match):
    id: str


class Audience(Remarks):
    item: str
    model: int
    users: list[AudienceMember]


class Point(ShownItem):
    x: float
    y: float


class Map(BaseModel):
    model: int
    item: Point
    landmarks: list[Point]
