"""An evaluation as one self-contained page."""

from __future__ import annotations

import base64
import io
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmfa.evaluation.figures import METRICS, MODELS, Table, legend, tables
from mmfa_core.archive import written_whole

_COLOURS = dict(zip(MODELS, ("#0b6e75", "#c2571a", "#7a5fb0", "#b8860b", "#b03a6f", "#8b8f94"), strict=True))
_MARKERS = dict(zip(MODELS, "osDvP^", strict=True))


def write_report(target: Path, result: dict[str, Any]) -> None:
    sections = [(table, [_bar_charts(table), _breakdown_charts(table)]) for table in tables(result)]
    template = Environment(loader=PackageLoader("mmfa.evaluation"), autoescape=True).get_template("report.html")
    page = template.render(result=result, sections=sections, legend=legend(result))
    with written_whole(target) as file:
        file.write(page.encode(errors="replace"))


def _bar_charts(table: Table) -> tuple[str, str]:
    figure, models = Figure((11, 2.3), layout="constrained"), table.models
    panels = figure.subplots(1, len(table.metrics), sharey=True, squeeze=False)[0]
    for axes, metric in zip(panels, table.metrics, strict=True):
        means, margins = (_numbers([model[metric][key] for model in models.values()]) for key in ("mean", "margin"))
        colours = [_COLOURS[name] for name in models]
        axes.barh([MODELS[name] for name in models], means, 0.6, xerr=np.nan_to_num(margins), color=colours, capsize=2)
        axes.set(title=METRICS[metric] + " (lower is better)" * (metric == "mse"), ylim=(len(models) - 0.5, -0.5))
        axes.set_xlim(left=0)
    return "Each model with its 95% interval. Coverage is the share of the candidates on anyone's list.", _image(figure)


def _breakdown_charts(table: Table) -> tuple[str, str]:
    has_ratings, models = "mse" in table.metrics, table.models
    figure = Figure((11, 6 if has_ratings else 3), layout="constrained")
    first, *others = figure.subplots(1 + has_ratings, 1 + has_ratings, squeeze=False).flat
    by_user, by_item = "The user's events in training", "The item's users in training"
    _lines(first, models, "by_activity", "ratings", "ndcg").set(title="NDCG@10 by user activity", xlabel=by_user)
    figure.legend(*first.get_legend_handles_labels(), loc="outside upper center", ncols=len(models), frameon=False)
    if not has_ratings:
        return "From the first split.", _image(figure)
    second, third, fourth = others
    _lines(second, models, "by_activity", "ratings", "mse").set(title="MSE by user activity", xlabel=by_user)
    _lines(third, models, "by_popularity", "ratings", "mse").set(title="MSE by item popularity", xlabel=by_item)
    fitted = {name: model for name, model in models.items() if name in ("default", "paper")}
    _lines(fourth, fitted, "calibration", "level", "inside").plot([0.5, 1], [0.5, 1], ":", color="black")
    fourth.set(title="Interval calibration", xlabel="Stated level", ylabel="Share of ratings inside")
    return "From the first split. Well-calibrated intervals follow the dotted line.", _image(figure)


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
