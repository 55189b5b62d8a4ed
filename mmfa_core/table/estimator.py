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
from mmfa_core.frames import as_table, is_frame, like, with_columns
from mmfa_core.storable import flatten, restore
from mmfa_core.table.anomalies import find_anomalies
from mmfa_core.table.fit import FitSettings, fit_table
from mmfa_core.table.imputation import impute
from mmfa_core.table.layout import Layout
from mmfa_core.table.model import LATENT_RULES, LatentRule, TableModel
from mmfa_core.table.sources import TableSource

FORMAT = 1
_PAPER_PENALTY = 1e-6
_MOST_FACTORS, _MOST_COMPONENTS = 128, 256


class MMFA:
    """Factor analysis of a mixed table: each row gets latent factors that explain all its cells.

    Each column has a likelihood of its own family: numbers, counts, labels, directions. Any cell may be missing. The
    method is that of Yilmaz, Aktukmak and Hero, "Multimodal Data Fusion in High-Dimensional Heterogeneous Datasets
    via Generative Models", and the interface is scikit-learn's.

    A table is a pandas or Polars frame or a two-dimensional array, and a table comes back as the kind that went in.

    Args:
        factors: How many latent factors; or "bic" or "validation" to choose.
        families: A column's family by its name, where the inferred one is not wanted.
        method: "default", or "paper" for the paper's Algorithm 1: point estimates, no intercepts, a variance for each
            entry, and Böhning's bound.
        scores: How a row's factors, which the paper calls its scores, are estimated: as a "posterior", or as a point
            under "ridge", "lasso" or "nonnegative".
        penalty: The weight of that ridge or lasso.
        components: Of the Gaussian mixture that is the factors' prior. By default it follows the number of rows.
        max_sweeps: The most iterations of variational EM.
        tolerance: The fit stops when four sweeps gain less than this each, in nats a row.
        seed: The same seed and table give the same model.

    Example:
        The examples of the methods go on from this one.

        >>> import numpy as np
        >>> import polars as pl
        >>> from mmfa import MMFA
        >>> rng = np.random.default_rng(0)
        >>> miles = rng.uniform(1, 20, 250)
        >>> trips = pl.DataFrame({"miles": miles, "fare": 3 + 2 * miles + rng.normal(size=250), "tip": miles > 12})
        >>> model = MMFA(factors=2).fit(trips)
        >>> model.families_
        {'miles': 'gaussian', 'fare': 'gaussian', 'tip': 'bernoulli'}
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
        """Learn the loadings and the prior. It warns with `ConvergenceWarning` if `max_sweeps` were too few.

        Args:
            table: A table, or the path of a Parquet file or folder, which is read a part at a time.
            y: Ignored.
            client: A Dask client, on whose workers the rows are then kept.
            on_sweep: Called with the number of each sweep and its objective, in nats a row.

        Returns:
            This estimator, with `families_`, `factors_`, `criteria_`, `objective_`, `n_iter_` and `converged_` set.

        Example:
            >>> MMFA(factors=1, families={"tip": "ignore"}).fit(trips).converged_
            True
        """
        settings, source = self._settings(on_sweep or (lambda sweep, objective: None)), TableSource.of(table)
        if not source.names:  # in the words that scikit-learn's checks look for
            shape = getattr(table, "shape", (0, 0))
            raise InputError(f"the table has 0 feature(s) (shape={shape}) while a minimum of 1 is required.")
        if not source.height:
            raise InputError("the table has no rows")
        families = {str(name): family for name, family in (self.families or {}).items()}
        self._adopt(*fit_table(source, Layout.fit(source, families, settings.is_paper), settings, client))
        if not self.converged_:
            message = f"The objective had not settled after {self.max_sweeps} sweeps: raise max_sweeps or tolerance"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def transform(self, table: Any) -> Any:
        """Embed each row.

        Args:
            table: With the columns of the fit. Others are ignored.

        Returns:
            A table of each row's latent factors, in columns `factor_0`, `factor_1` and so on.

        Example:
            >>> model.transform(trips).shape
            (250, 2)
        """
        latents = self._fitted.transform(self._frame(table))
        return like(table, pl.DataFrame(latents, self.get_feature_names_out().tolist(), orient="row"))

    def fit_transform(self, table: Any, y: Any = None) -> Any:
        """Call `fit` and then `transform`, with their arguments and result.

        Example:
            >>> MMFA(factors=1).fit_transform(trips).columns
            ['factor_0']
        """
        return self.fit(table).transform(table)

    def score_samples(self, table: Any, *, original_units: bool = False) -> Floats:
        """Give a lower bound on each row's log-likelihood, with its missing cells and latent factors integrated out.

        Args:
            table: With the columns of the fit.
            original_units: A `skewed` column's density is on its logarithmic scale, so that a large value is not
                anomalous for its size alone. True gives it in the column's units, to compare with another model.

        Returns:
            An array with a number for each row, in nats.

        Example:
            >>> model.score_samples(trips).shape
            (250,)
        """
        return self._fitted.log_likelihoods(self._frame(table), original_units)

    def score(self, table: Any, y: Any = None) -> float:
        """Give the mean of `score_samples`, which scikit-learn's searches maximise.

        Args:
            table: With the columns of the fit.
            y: Ignored.

        Example:
            >>> model.score(trips) > model.score(trips.with_columns(pl.col("fare").reverse()))
            True
        """
        return float(self.score_samples(table).mean())

    def impute(self, table: Any, *, return_uncertainty: bool = False) -> Any:
        """Fill each missing cell with its prediction from the rest of its row.

        Args:
            table: With the columns of the fit.
            return_uncertainty: Whether to return a second table too: a number's standard deviation, or the probability
                that a label is wrong, and 0 for a cell that was given.

        Returns:
            A filled copy of the table, or that and the uncertainties.

        Example:
            >>> filled = model.impute(pl.DataFrame({"miles": [10.0], "fare": [None], "tip": [False]}))
            >>> 21 < filled["fare"].item() < 25
            True
        """
        filled, uncertainty = impute(self._fitted, self._frame(table))
        result = with_columns(table, filled)
        return (result, like(table, uncertainty)) if return_uncertainty else result

    def anomalies(self, table: Any, validation: Any = None, *, quantile: float = 0.05) -> Any:
        """Find the rows that are less likely than nearly all the validation rows.

        Args:
            table: The rows to examine.
            validation: Usual rows that the model was not fitted on; by default the table itself.
            quantile: The share of the validation rows that would count as anomalous.

        Returns:
            A frame, the least likely first, of `row` (from 0), `score` (its log-likelihood) and the `columns` most to
            blame.

        Example:
            >>> new = pl.DataFrame({"miles": [5.0, 5.0], "fare": [13.0, 60.0], "tip": [False, False]})
            >>> model.anomalies(new, validation=trips)["row"].to_list()
            [1]
        """
        frame = self._frame(table)
        usual = frame if validation is None else self._frame(validation)
        if not 0 < quantile < 1 or not usual.height:
            raise InputError(f"quantile must lie between 0 and 1, of some rows; it is {quantile!r}, of {usual.height}")
        return like(table, find_anomalies(self._fitted, frame, usual, quantile), same_rows=False)

    def save(self, file: File) -> None:
        """Write the model as a zip of JSON and plain arrays, with no pickle.

        Args:
            file: A path, or a binary file that is open for writing.

        Example:
            >>> model.save("trips.mmfa")
        """
        parameters = self.get_params() | {"families": self.families and dict(self.families)}
        outline, arrays = flatten([parameters, self._fitted, self.criteria_])
        save_archive(file, "MMFA", FORMAT, {"outline": outline}, arrays)

    @classmethod
    def load(cls, path: File) -> Self:
        """Read what `save` wrote, in this release or an earlier one. No code in the file is run.

        Args:
            path: Or a binary file that is open for reading.

        Returns:
            A fitted estimator.

        Raises:
            InputError: If the file is damaged, of another kind, or from a newer release.

        Example:
            >>> model.save("trips.mmfa")
            >>> MMFA.load("trips.mmfa").score(trips) == model.score(trips)
            True
        """
        return load_archive(path, "MMFA", FORMAT, cls._restore)

    @classmethod
    def _restore(cls, header: dict[str, Any], arrays: dict[str, Array]) -> Self:
        parameters, model, criteria = restore(header["outline"], arrays)
        return cls(**parameters)._adopt(model, criteria)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the columns that `transform` gives."""
        return np.array([f"factor_{n}" for n in range(self._fitted.factors)], object)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments by name."""
        return {name: getattr(self, name) for name in inspect.signature(MMFA).parameters}

    def set_params(self, **parameters: Any) -> Self:
        """Change some of the constructor's arguments, for the next fit."""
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

    def _frame(self, table: Any) -> pl.DataFrame:
        """An array's columns have no names to report, so one that is too narrow is refused by its width."""
        frame, used = as_table(table), (column.name for _, _, column in self._fitted.layout.places())
        if not is_frame(table) and frame.width < self.n_features_in_ and any(name not in frame for name in used):
            raise InputError(
                f"X has {frame.width} features, but MMFA is expecting {self.n_features_in_} features as input"
            )
        return frame

    def _settings(self, on_sweep: Callable[[int, float], None]) -> FitSettings:
        is_paper = self.method == "paper"
        scores = self.scores or ("ridge" if is_paper else "posterior")
        penalty = (_PAPER_PENALTY if is_paper else 1.0) if self.penalty is None else self.penalty
        rules = LATENT_RULES[is_paper:]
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
        return FitSettings(
            factors, self.components, rule, is_paper, self.max_sweeps, self.tolerance, self.seed, on_sweep
        )


def _is_whole(value: Any, lowest: int, highest: float) -> bool:
    return isinstance(value, Integral) and lowest <= int(value) <= highest
