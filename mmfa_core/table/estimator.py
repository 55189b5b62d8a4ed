"""Multimodal Factor Analysis of any mixed table, with scikit-learn's conventions."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import polars as pl

from mmfa_core.archive import File, load_archive, save_archive
from mmfa_core.arrays import Array, Floats
from mmfa_core.errors import ConvergenceWarning, InputError
from mmfa_core.frames import as_table, like, with_columns
from mmfa_core.storable import flatten, restore
from mmfa_core.table.anomalies import find_anomalies
from mmfa_core.table.fit import Recipe, fit_table
from mmfa_core.table.imputation import impute
from mmfa_core.table.layout import Layout
from mmfa_core.table.model import SCORE_RULES, LatentRule, TableModel
from mmfa_core.table.sources import Source

FORMAT = 1
_PAPER_PENALTY = 1e-6
_MOST_FACTORS, _MOST_COMPONENTS = 128, 256


class MMFA:
    """Gives each row a vector of scores that explains all its cells, each column by a family of its own.

    factors: how many scores; or "bic" or "validation" to choose.
    families: by column name, where the inferred one is not wanted.
    method: "paper" is Algorithm 1: point scores, no intercepts, a variance for each entry, Böhning's bound.
    scores: "posterior", or point estimates: "ridge", "lasso" or "nonnegative", weighted by `penalty`.
    components: of the Gaussian mixture that posterior scores follow. Default: by the number of rows.
    tolerance: the fit stops when four sweeps gain less than this each, in nats a row.
    """

    def __init__(
        self,
        factors: int | str = 10,
        *,
        families: Mapping[str, str] | None = None,
        method: str = "default",
        scores: str | None = None,
        penalty: float | None = None,
        components: int | None = None,
        max_sweeps: int = 300,
        tolerance: float = 1e-3,
        seed: int = 0,
    ) -> None:
        self.factors = factors
        self.families = families
        self.method = method
        self.scores = scores
        self.penalty = penalty
        self.components = components
        self.max_sweeps = max_sweeps
        self.tolerance = tolerance
        self.seed = seed

    def fit(
        self, table: Any, y: Any = None, *, client: Any = None, on_sweep: Callable[[int, float], None] | None = None
    ) -> Self:
        """`table` is a frame, an array, or the path of a Parquet file or folder. `client` is Dask's."""
        recipe, source = self._recipe(on_sweep or (lambda sweep, objective: None)), Source.of(table)
        if not source.height:
            raise InputError("the table has no rows")
        families = {str(name): family for name, family in (self.families or {}).items()}
        self._adopt(*fit_table(source, Layout.fit(source, families, recipe.is_paper), recipe, client))
        if not self.converged_:
            message = f"MMFA was still improving after {self.max_sweeps} sweeps: raise max_sweeps or tolerance"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def transform(self, table: Any) -> Any:
        """Each row's scores."""
        scores = self._fitted.transform(as_table(table))
        return like(table, pl.DataFrame(scores, self.get_feature_names_out().tolist(), orient="row"))

    def fit_transform(self, table: Any, y: Any = None) -> Any:
        return self.fit(table).transform(table)

    def score_samples(self, table: Any, *, original_units: bool = False) -> Floats:
        """Each row's log-likelihood, as a lower bound. Missing cells are integrated out.

        A `skewed` column's density is on its logarithmic scale, so that a large value is not odd for its size alone.
        To compare with other models or families, ask for `original_units`.
        """
        return self._fitted.log_likelihoods(as_table(table), original_units)

    def score(self, table: Any, y: Any = None) -> float:
        return float(self.score_samples(table).mean())

    def impute(self, table: Any, *, return_uncertainty: bool = False) -> Any:
        """The table with its gaps filled. The uncertainty is a number's sd, or the chance that a label is wrong."""
        filled, uncertainty = impute(self._fitted, as_table(table))
        result = with_columns(table, filled)
        return (result, like(table, uncertainty)) if return_uncertainty else result

    def anomalies(self, table: Any, validation: Any = None, *, quantile: float = 0.05) -> Any:
        """The rows below that quantile of the validation rows' scores, or of their own: `row`, `score`, `columns`."""
        frame = as_table(table)
        usual = frame if validation is None else as_table(validation)
        if not 0 < quantile < 1 or not usual.height:
            raise InputError(f"quantile must lie between 0 and 1, of some rows; it is {quantile!r}, of {usual.height}")
        return like(table, find_anomalies(self._fitted, frame, usual, quantile), same_rows=False)

    def save(self, file: File) -> None:
        """As a zip of JSON and plain arrays, so that loading it runs no code."""
        parameters = self.get_params() | {"families": self.families and dict(self.families)}
        outline, arrays = flatten([parameters, self._fitted, self.criteria_])
        save_archive(file, "MMFA", FORMAT, {"outline": outline}, arrays)

    @classmethod
    def load(cls, path: File) -> Self:
        def build(header: dict[str, Any], arrays: dict[str, Array]) -> Self:
            parameters, model, criteria = restore(header["outline"], arrays)
            return cls(**parameters)._adopt(model, criteria)

        return load_archive(path, "MMFA", FORMAT, build)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        return np.array([f"factor_{n}" for n in range(self._fitted.factors)], object)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(MMFA).parameters}

    def set_params(self, **parameters: Any) -> Self:
        for name in parameters.keys() - self.get_params().keys():
            raise InputError(f"MMFA has no parameter {name!r}")
        vars(self).update(parameters)
        return self

    def __repr__(self) -> str:
        defaults = MMFA().get_params()
        return f"MMFA({', '.join(f'{n}={value!r}' for n, value in self.get_params().items() if value != defaults[n])})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        inputs = InputTags(allow_nan=True, categorical=True, string=True)
        return Tags(None, TargetTags(required=False), transformer_tags=TransformerTags(), input_tags=inputs)

    def _adopt(self, model: TableModel, criteria: dict[int, float]) -> Self:
        self._model, self.criteria_ = model, criteria
        self.families_, self.factors_ = model.layout.families, model.factors
        self.objective_, self.converged_, self.n_iter_ = model.objective, model.converged, len(model.objective)
        self.feature_names_in_, self.n_features_in_ = np.array(model.layout.names, object), len(model.layout.names)
        return self

    @property
    def _fitted(self) -> TableModel:
        if not hasattr(self, "_model"):
            raise InputError("this MMFA has not been fitted: call fit first")
        return self._model

    def _recipe(self, on_sweep: Callable[[int, float], None]) -> Recipe:
        is_paper = self.method == "paper"
        scores = self.scores or ("ridge" if is_paper else "posterior")
        penalty = (_PAPER_PENALTY if is_paper else 1.0) if self.penalty is None else self.penalty
        rules = SCORE_RULES[is_paper:]
        chooses = self.factors in ("bic", "validation")
        checks = {
            "factors": (
                chooses or _is_whole(self.factors, 1, _MOST_FACTORS),
                f"1 to {_MOST_FACTORS}, 'bic' or 'validation'",
            ),
            "method": (self.method in ("default", "paper"), "'default' or 'paper'"),
            "scores": (scores in rules, f"one of {', '.join(rules)}"),
            "penalty": (isinstance(penalty, Real) and 0 < penalty < np.inf, "a number above 0"),
            "components": (
                self.components is None or _is_whole(self.components, 1, _MOST_COMPONENTS),
                f"1 to {_MOST_COMPONENTS}",
            ),
            "max_sweeps": (_is_whole(self.max_sweeps, 1, np.inf), "a whole number from 1 up"),
            "tolerance": (isinstance(self.tolerance, Real) and self.tolerance >= 0, "a number from 0 up"),
            "seed": (_is_whole(self.seed, 0, np.inf), "a whole number from 0 up"),
        }
        for name, (is_valid, wanted) in checks.items():
            if not is_valid:
                raise InputError(f"{name} must be {wanted}, not {getattr(self, name)!r}")
        rule = LatentRule(scores, float(penalty), intercept=not is_paper)
        factors = self.factors if chooses else int(self.factors)
        return Recipe(factors, self.components, rule, is_paper, self.max_sweeps, self.tolerance, self.seed, on_sweep)


def _is_whole(value: Any, lowest: int, highest: float) -> bool:
    return isinstance(value, Integral) and lowest <= int(value) <= highest
