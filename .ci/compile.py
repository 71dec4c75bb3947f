"""Compile the common kernels on two cores, so that the tests neither repeat nor await that work."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import simstudy

#: The methods of one line share kernels, which two processes would both compile.
LINES = (
    "quantile_mcp scmr_alasso prom_mave prom_sir bj_scad aipw_lasso aft_spline",
    "ls_mcp cox_mcp cox_adjusted logistic_mcp ls_group_mcp cox_group_mcp",
)


def fit_each(methods: str) -> None:
    """Fit each method to one small sample."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 4))
    y, event = X[:, 0] + rng.normal(size=120), rng.random(120) < 0.8
    warnings.simplefilter("ignore")
    for method in methods.split():
        if method.startswith(("logistic", "aipw")):
            sample = simstudy.Sample(X, y > 0)
        else:
            sample = simstudy.Sample(X, y, event, groups=[0, 0, 1, 2])
        simstudy.fit(method, sample)


if __name__ == "__main__":
    with ProcessPoolExecutor(len(LINES)) as pool:
        list(pool.map(fit_each, LINES))
