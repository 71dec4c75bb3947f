"""scikit-learn estimators for censored data. They need the ``sklearn`` extra.

``y`` is scikit-survival's structured array of a boolean event field and a time field, or a
DataFrame of two such columns. A plain vector is a response with no censoring. Each estimator
tunes its own λ, and `score` is Harrell's C-statistic.

Common parameters
-----------------
penalty : str or None
    A registered penalty, or None for the unpenalised fit.
bootstrap : int
    Resamples for ``se_``; 0 for none.
options : dict, optional
    Further options of the method and its penalty; ``simstudy list`` shows them.
random_state : int, RandomState or None
    Seeds the folds and resamples.

Fitted attributes
-----------------
coef_, intercept_, se_
    On the covariates' own scale. Confounders have no entry.
result_ : simstudy.Fit
    The whole fit, with its tuning values, path and confounder curves.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, Literal, Self

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "simstudy.sklearn needs scikit-learn 1.6 or later: pip install 'simstudy[sklearn]'"
    ) from error

from ._contracts import Array, Mask, Sample
from ._errors import InputError, unknown
from ._estimator import fit
from ._metrics.prediction import concordance
from ._options import checked

__all__ = ["AFTRegressor", "BuckleyJamesRegressor", "CensoredQuantileRegressor", "CoxRegressor"]

QuantileMethod = Literal["scmr", "prom_sir", "prom_mave"]


def _outcome(y: Any, n: int) -> tuple[Array, Mask]:
    """The times and event indicators of `n` cases."""
    y = np.asarray(y.to_records(index=False) if hasattr(y, "to_records") else y)
    fields = [y[name] for name in y.dtype.names or ()] or [y, np.ones(y.shape, dtype=bool)]
    fields.sort(key=lambda field: field.dtype == bool)
    if y.ndim != 1 or [field.dtype == bool for field in fields] != [False, True]:
        raise InputError(
            "y must be a structured array or DataFrame of a boolean event field and a numeric "
            "time field, or a vector of uncensored responses"
        )
    if len(y) != n:
        raise InputError(f"y has {len(y)} cases, but X has {n}")
    outcome = Sample(np.empty((n, 0)), *fields)
    return outcome.y, outcome.event


class _Regressor(RegressorMixin, BaseEstimator):
    """Turns an estimator's parameters into a call of `simstudy.fit`."""

    bootstrap: int
    options: Mapping[str, Any] | None
    random_state: Any
    confounders: Sequence[str | int] | None = None
    log_time: bool = False
    # scikit-survival's metrics read this to learn which way `predict` points.
    _predict_risk_score = False

    def __getstate__(self) -> dict[str, Any]:
        # A fit's curves can be any callable, and pickle alone refuses local functions.
        state = dict(super().__getstate__())
        if "result_" in state:
            state["result_"] = cloudpickle.dumps(state["result_"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "result_" in state:
            self.result_ = cloudpickle.loads(state["result_"])

    def _method(self) -> tuple[str, dict[str, Any]]:
        """The method's name, and the options that the estimator's own parameters set."""
        raise NotImplementedError

    def _confounder_columns(self) -> list[int]:
        given = () if self.confounders is None else self.confounders
        names, p = list(getattr(self, "feature_names_in_", ())), self.n_features_in_
        columns = []
        for column in [given] if isinstance(given, str | Integral) else given:
            if isinstance(column, str) and not names:
                raise InputError(f"X has no column names; give confounder {column!r} by position")
            choices: Sequence[object] = names if isinstance(column, str) else range(-p, p)
            if column not in choices:
                raise unknown("confounder", column, names or range(p))
            columns.append(choices.index(column) % p)
        return list(dict.fromkeys(columns))

    def _split(self, X: Array) -> tuple[Array, Array]:
        return np.delete(X, self.confounder_columns_, axis=1), X[:, self.confounder_columns_]

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model, choosing λ by the method's own criterion."""
        matrix = validate_data(self, X, dtype=np.float64)
        time, event = _outcome(y, len(matrix))
        if self.log_time and (time <= 0).any():
            i = np.argmax(time <= 0)
            raise InputError(
                f"y[{i}] has time {time[i]:g}, which has no logarithm; "
                "correct it, or set log_time=False"
            )
        name, own = self._method()
        own["bootstrap"] = self.bootstrap
        further = dict(self.options or {})
        if twice := sorted(further.keys() & own.keys()):
            raise InputError(f"set {twice[0]} as a parameter of the estimator, not in options")
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        self.confounder_columns_ = self._confounder_columns()
        covariates, confounders = self._split(matrix)
        response = np.log(time) if self.log_time else time
        sample = Sample(covariates, response, event, confounders=confounders)
        self.result_ = result = fit(name, sample, seed=int(seed), **own, **further)
        self.coef_, self.intercept_, self.se_ = result.coef, result.intercept, result.se
        return self

    def _linear_predictor(self, X: ArrayLike) -> Array:
        check_is_fitted(self, "result_")
        matrix = validate_data(self, X, dtype=np.float64, reset=False)
        return self.result_.predict(*self._split(matrix))

    def predict(self, X: ArrayLike) -> Array:
        """The predicted time, in the units of `y`; for the Cox model, the log relative hazard."""
        predictor = self._linear_predictor(X)
        return np.exp(predictor) if self.log_time else predictor

    def score(self, X: ArrayLike, y: ArrayLike) -> float:
        """Harrell's C: the share of comparable pairs that the predictions put in order."""
        predictor = self._linear_predictor(X)
        sign = -1 if self._predict_risk_score else 1
        return float(concordance(*_outcome(y, len(predictor)), sign * predictor))


def _penalised(family: str, penalty: str | None) -> tuple[str, dict[str, Any]]:
    return (f"{family}_full", {}) if penalty is None else (family, {"penalty": penalty})


def _at_lambda(penalty: str | None, lam: float | None) -> dict[str, Any]:
    if penalty is None and lam:
        raise InputError(f"lam={lam} needs a penalty")
    return {"lam": 0.0} if penalty is None else {"penalty": penalty, "lam": lam}


class CensoredQuantileRegressor(_Regressor):
    """Sparse regression for the `tau`th quantile of a censored time.

    `method` is "scmr" (inverse censoring weights; Shows, Lu and Zhang 2010) or, for censoring
    that depends on the covariates, "prom_sir" or "prom_mave". With `log_time`, the model is
    linear in the time's logarithm.
    """

    def __init__(
        self,
        *,
        tau: float = 0.5,
        penalty: str | None = "alasso",
        method: QuantileMethod = "scmr",
        log_time: bool = True,
        bootstrap: int = 0,
        options: Mapping[str, Any] | None = None,
        random_state: Any = 0,
    ) -> None:
        self.tau, self.penalty, self.method, self.log_time = tau, penalty, method, log_time
        self.bootstrap, self.options, self.random_state = bootstrap, options, random_state

    def _method(self) -> tuple[str, dict[str, Any]]:
        family = checked("method", self.method, QuantileMethod)
        if self.penalty is None and family != "scmr":
            raise InputError(f"{family} needs a penalty; only scmr has an unpenalised form")
        name, options = _penalised(family, self.penalty)
        return name, {**options, "tau": self.tau}


class BuckleyJamesRegressor(_Regressor):
    """Penalised Buckley–James regression (Johnson, Lin and Zeng 2008).

    With `log_time`, the model is linear in the time's logarithm.
    """

    def __init__(
        self,
        *,
        penalty: str | None = "scad",
        log_time: bool = True,
        bootstrap: int = 0,
        options: Mapping[str, Any] | None = None,
        random_state: Any = 0,
    ) -> None:
        self.penalty, self.log_time = penalty, log_time
        self.bootstrap, self.options, self.random_state = bootstrap, options, random_state

    def _method(self) -> tuple[str, dict[str, Any]]:
        return _penalised("bj", self.penalty)


class AFTRegressor(_Regressor):
    """The accelerated failure time model, by screening and penalised Stute least squares.

    `confounders` names columns of X, or gives their positions. Each enters unpenalised, as a
    cubic spline or a linear term according to `adjustment`. `lam` fixes λ in place of BIC.
    """

    def __init__(
        self,
        *,
        confounders: Sequence[str | int] | None = None,
        adjustment: Literal["spline", "linear"] = "spline",
        penalty: str | None = "scad",
        lam: float | None = None,
        log_time: bool = True,
        bootstrap: int = 0,
        options: Mapping[str, Any] | None = None,
        random_state: Any = 0,
    ) -> None:
        self.confounders, self.adjustment = confounders, adjustment
        self.penalty, self.lam, self.log_time = penalty, lam, log_time
        self.bootstrap, self.options, self.random_state = bootstrap, options, random_state

    def _method(self) -> tuple[str, dict[str, Any]]:
        adjustment = checked("adjustment", self.adjustment, Literal["spline", "linear"])
        return f"aft_{adjustment}", _at_lambda(self.penalty, self.lam)


class CoxRegressor(_Regressor):
    """The Cox model, by screening and penalised partial likelihood.

    `confounders` names columns of X, or gives their positions; each enters linearly and
    unpenalised. `lam` fixes λ in place of BIC. ``coef_`` holds log hazard ratios.
    """

    _predict_risk_score = True

    def __init__(
        self,
        *,
        confounders: Sequence[str | int] | None = None,
        penalty: str | None = "scad",
        lam: float | None = None,
        bootstrap: int = 0,
        options: Mapping[str, Any] | None = None,
        random_state: Any = 0,
    ) -> None:
        self.confounders, self.penalty, self.lam = confounders, penalty, lam
        self.bootstrap, self.options, self.random_state = bootstrap, options, random_state

    def _method(self) -> tuple[str, dict[str, Any]]:
        return "cox_adjusted", _at_lambda(self.penalty, self.lam)
