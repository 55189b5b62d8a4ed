"""An evaluation as one self-contained page."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmfa.evaluation import figures
from mmfa.evaluation.figures import MEASURES, MODELS
from mmfa.files.spreadsheet import written_whole

_COLOURS = {"default": "#0b6e75", "paper": "#c2571a", "most_popular": "#7a5fb0", "chance": "#8b8f94"}
_MARKERS = dict(zip(MODELS, "osD^", strict=True))


def write_report(target: Path, result: dict[str, Any]) -> None:
    sections = [
        {
            "name": mode,
            "caption": figures.caption(study),
            "rows": figures.rows(study),
            "charts": _charts(study["models"]),
        }
        for mode, study in result["splits"].items()
    ]
    template = Environment(loader=PackageLoader("mmfa.evaluation"), autoescape=True).get_template("report.html")
    page = template.render(result=result, sections=sections, measures=MEASURES.values(), legend=figures.LEGEND)
    with written_whole(target) as file:
        file.write(page.encode(errors="replace"))


def _charts(models: dict[str, Any]) -> Iterator[tuple[str, str]]:
    figure = Figure((11, 2.3), layout="constrained")
    for axes, measure in zip(figure.subplots(1, len(MEASURES), sharey=True), MEASURES, strict=True):
        means, margins = (_numbers([model[measure][key] for model in models.values()]) for key in ("mean", "margin"))
        colours = [_COLOURS[name] for name in models]
        axes.barh([MODELS[name] for name in models], means, 0.6, xerr=np.nan_to_num(margins), color=colours, capsize=2)
        axes.set(title=MEASURES[measure] + " (lower is better)" * (measure == "mse"), ylim=(len(models) - 0.5, -0.5))
        axes.set_xlim(left=0)
    yield "Each model with its 95% interval. Coverage is the share of the candidates on anyone's list.", _image(figure)

    figure = Figure((11, 6), layout="constrained")
    (first, second), (third, fourth) = figure.subplots(2, 2)
    _lines(first, models, "by_activity", "ratings", "ndcg").set(title="NDCG@10 by user activity")
    _lines(second, models, "by_activity", "ratings", "mse").set(title="MSE by user activity")
    _lines(third, models, "by_popularity", "ratings", "mse").set(title="MSE by item popularity")
    for axes, whose in ((first, "user"), (second, "user"), (third, "item")):
        axes.set_xlabel(f"The {whose}'s ratings in training")
    fitted = {name: model for name, model in models.items() if name in ("default", "paper")}
    _lines(fourth, fitted, "calibration", "level", "inside").plot([0.5, 1], [0.5, 1], ":", color="black")
    fourth.set(title="Interval calibration", xlabel="Stated level", ylabel="Share of ratings inside")
    figure.legend(*first.get_legend_handles_labels(), loc="outside upper center", ncols=len(models), frameon=False)
    yield "From the first repeat. Well-calibrated intervals follow the dotted line.", _image(figure)


def _lines(axes: Axes, models: dict[str, Any], breakdown: str, x: str, y: str) -> Axes:
    for name, model in models.items():
        points = model[breakdown]
        style = {"color": _COLOURS[name], "marker": _MARKERS[name], "label": MODELS[name]}
        axes.plot([point[x] for point in points], _numbers([point[y] for point in points]), **style)  # type: ignore[arg-type]
    return axes


def _numbers(values: list[float | None]) -> Any:
    return np.array(values, float)


def _image(figure: Figure) -> str:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.title.set_fontsize(10)
    drawing = io.BytesIO()
    figure.savefig(drawing, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
