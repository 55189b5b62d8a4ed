"""The study's figures in words, for the terminal and the report alike."""

from __future__ import annotations

from typing import Any

MODELS = {"default": "mmfa", "paper": "Paper's method", "most_popular": "Most popular", "chance": "Chance"}
MEASURES = {
    "mse": "MSE",
    "rated_recall": "Rated recall@10",
    "recall": "Recall@10",
    "ndcg": "NDCG@10",
    "coverage": "Coverage",
}
LEGEND = (
    "Rated recall is the paper's: it ranks only a user's own held-out items, so chance does well on it. "
    "Recall, NDCG and coverage rank the whole catalogue, or in the cold split all held-out items. "
    "For MSE, most popular predicts the item's mean and chance the user's."
)
_HELD_OUT = {"warm": "a fifth of each item's ratings", "cold": "a fifth of the items", "time": "the latest fifth"}


def caption(study: dict[str, Any]) -> str:
    over = f"{study['repeats']} repeats" if study["repeats"] > 1 else "users"
    return (
        f"{study['split'].capitalize()} split: trained on {study['train']:,} ratings, tested on {study['test']:,} "
        f"({_HELD_OUT[study['split']]}). ± is a 95% interval over {over}."
    )


def rows(study: dict[str, Any]) -> list[list[str]]:
    return [[MODELS[name], *(_cell(**model[key]) for key in MEASURES)] for name, model in study["models"].items()]


def _cell(mean: float | None, margin: float | None) -> str:
    if mean is None:
        return "–"
    return f"{mean:.4f}" if margin is None else f"{mean:.4f} ± {margin:.4f}"
