"""A user's SCAD, written unlike the built-in one, and a sample for each loss."""

import numpy as np

import simstudy

LOSSES = ["scmr", "bj", "aipw", "aft_spline", "cox_adjusted"]


def register_copy():
    @simstudy.penalty("copy")
    def copy(t, lam, a=3.7):
        tail = (t > lam) * np.clip(a - t / lam, 0, None) / (a - 1)
        return lam * ((t <= lam) + tail)


def sample_for(loss, seed):
    rng = np.random.default_rng(seed)
    n, p = 200, 30 if loss in ("aft_spline", "cox_adjusted") else 10
    X, u = rng.normal(size=(n, p)) + 0.7 * rng.normal(size=(n, 1)), rng.random(n)
    y = X[:, :5] @ [1.5, 0.3, 0, 0, 0.8] + np.sin(4 * u) + rng.normal(size=n)
    if loss == "aipw":
        X[rng.random(n) < 0.25, 0] = np.nan
        return simstudy.Sample(X, y)
    limit = rng.uniform(-1, 7, n)
    return simstudy.Sample(X, np.minimum(y, limit), y <= limit, confounders=u)
