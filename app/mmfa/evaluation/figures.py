"""An evaluation as captioned tables, for the terminal and the report alike."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

MODELS = {
    "default": "mmfa",
    "paper": "Paper's method",
    "most_popular": "Most popular",
    "trending": "Trending",
    "own_favourites": "Own favourites",
    "chance": "Chance",
}
METRICS = {
    "mse": "MSE",
    "rated_recall": "Rated recall@10",
    "recall": "Recall@10",
    "ndcg": "NDCG@10",
    "coverage": "Coverage",
}
_NOTES = {
    "rated_recall": "Rated recall is the paper's: it ranks only a user's own held-out items, so chance does well.",
    "ndcg": "Recall, NDCG and coverage rank the whole catalogue, or in the cold split all held-out items.",
    "mse": "For MSE, most popular predicts the item's mean and chance the user's.",
    "trending": "Trending counts the latest events that the model knew of too.",
    "own_favourites": "Own favourites offers what the user has had most often.",
}
_HELD_OUT = {
    "warm": "a fifth of each item's users",
    "cold": "a fifth of the items",
    "time": "the latest fifth",
    "last": "each user's last",
    "replay": "a sample of the latest fifth, which was played in order",
}


class Table(NamedTuple):
    title: str
    caption: str
    models: dict[str, Any]

    @property
    def metrics(self) -> list[str]:
        """Those that could be measured: a log without ratings has no rating error."""
        return [key for key in METRICS if self.models["default"][key]["mean"] is not None]

    @property
    def header(self) -> list[str]:
        return ["Model", *(METRICS[key] for key in self.metrics)]

    @property
    def rows(self) -> list[list[str]]:
        return [[MODELS[name], *(_cell(**model[key]) for key in self.metrics)] for name, model in self.models.items()]


def tables(result: dict[str, Any]) -> Iterator[Table]:
    """One for each split, and one more where users came back to items."""
    rows = "events" if result["events"] else "ratings"
    for kind, study in result["splits"].items():
        over = f"{study['repeats']} random splits" if study["repeats"] > 1 else "users"
        caption = (
            f"{kind.capitalize()} split: trained on {study['train']:,} {rows}, tested on {study['test']:,} "
            f"({_HELD_OUT[kind]}). ± is a 95% interval over {over}."
        )
        yield Table(kind.capitalize(), caption, study["models"])
        if "with_repeats" in study:
            caption = "The same split, where a list may also offer what the user has had before (repeats=true)."
            yield Table(f"{kind.capitalize()}, with repeats", caption, study["with_repeats"]["models"])


def legend(result: dict[str, Any]) -> str:
    """Notes on those metrics and baselines that the tables show."""
    shown = {key for table in tables(result) for key in (*table.metrics, *table.models)}
    return " ".join(note for key, note in _NOTES.items() if key in shown)


def _cell(mean: float | None, margin: float | None) -> str:
    if mean is None:
        return "–"
    return f"{mean:.4f}" if margin is None else f"{mean:.4f} ± {margin:.4f}"
