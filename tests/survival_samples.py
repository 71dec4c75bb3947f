"""Seeded samples for the tests of the AFT and Cox estimators."""

import numpy as np

from simstudy import Sample


def draw(seed=0, n=120, p=6, d=2, tied=False, effect=lambda u: u):
    """Weibull log times with coefficients (1, -0.8, 0, ...), and about 30% of them censored."""
    rng = np.random.default_rng(seed)
    X, U = rng.normal(size=(n, p)), rng.uniform(size=(n, d))
    X[:, 1:] += 0.4 * X[:, :-1]
    time = X[:, :2] @ [1.0, -0.8] + effect(U).sum(axis=1) + np.log(rng.exponential(size=n))
    limit = np.median(time) + rng.uniform(-1, 3.5, size=n)
    y = np.minimum(time, limit)
    return Sample(X, np.round(2 * y) / 2 if tied else y, time <= limit, confounders=U)


def changed(sample, **parts):
    """The sample with some of X, y, event and confounders replaced."""
    own = {name: getattr(sample, name) for name in ("X", "y", "event", "confounders")}
    return Sample(**{**own, **parts})


def for_r(sample):
    """Keyword arguments of `run_r`. R's glmnet needs positive times."""
    time, status = np.exp(sample.y), sample.event.astype(int)
    return {"X": sample.X, "U": sample.confounders, "time": time, "status": status}
