"""100-λ least-squares paths. Our time includes forming the Gram matrix.

Accuracy is the largest failure of the stationarity conditions. Peers are asked for 10⁻⁶, and ours
must be at least as accurate as what they deliver.
"""

import importlib.util
import time

import numpy as np
import pytest
from skglm.datafits import Quadratic
from skglm.penalties import L1, SCAD
from skglm.solvers import AndersonCD

from peers import run_r
from simstudy._core.penalty import Penalty
from simstudy.methods import penalties
from simstudy.methods.solvers.column_penalty import ColumnPenalty
from simstudy.methods.solvers.quadratic import gram as quadratic

SHAPES = pytest.mark.parametrize(("n", "p"), [(100, 8), (400, 66)])
PENALTIES = {"lasso": Penalty("lasso", penalties.lasso), "scad": Penalty("scad", penalties.scad)}
ACCURACY = 1e-6


def regression(n, p):
    rng = np.random.default_rng(n)
    root = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(p), range(p))))
    X = rng.normal(size=(n, p)) @ root.T
    X = np.asfortranarray((X - X.mean(0)) / X.std(0))
    y = X[:, :5] @ [3, 1.5, 0, 0, 2] + 3 * rng.normal(size=n)
    y -= y.mean()
    return X, y, np.abs(X.T @ y / n).max() * np.geomspace(1, 1e-3, 100)


def our_path(X, y, name, lambdas):
    slope = ColumnPenalty(PENALTIES[name], np.ones(X.shape[1]))
    return quadratic.descent_path(X.T @ X / len(y), y @ X / len(y), slope, lambdas).coefs


def violation(X, y, name, lambdas, coefs):
    gradient = (y - coefs @ X.T) @ X / len(y)
    q = PENALTIES[name].derivative(np.abs(coefs), lambdas[:, None])
    return np.where(coefs == 0, abs(gradient) - q, abs(gradient - np.copysign(q, coefs))).max()


def objectives(X, y, name, lambdas, coefs, a=3.7):
    t, lam = np.abs(coefs), lambdas[:, None]
    cost = lam * t
    if name == "scad":
        t = np.minimum(t, a * lam)
        cost = np.where(t <= lam, cost, (2 * a * lam * t - t**2 - lam**2) / (2 * (a - 1)))
    return np.mean((y - coefs @ X.T) ** 2, axis=1) / 2 + cost.sum(axis=1)


def timed(function):
    """The answer, and the least CPU time of several calls after a first that may compile."""
    answer, times = function(), []
    while len(times) < 5 or sum(times) < 0.5:
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return answer, min(times)


def check(problem, ours, theirs):
    assert violation(*problem, ours) <= max(violation(*problem, theirs), 1e-8)
    gaps = objectives(*problem, ours) / objectives(*problem, theirs) - 1
    if problem[2] == "lasso":
        assert np.abs(gaps).max() < 1e-6
    else:  # SCAD is not convex, and two solvers can reach different local minima at some λ.
        assert np.mean(np.abs(gaps) < 1e-6) >= 0.8
        assert gaps.max() < 1e-3


@SHAPES
@pytest.mark.parametrize("name", PENALTIES)
def test_against_skglm_and_skein(benchmark, record, name, n, p):
    X, y, lambdas = regression(n, p)
    our_path(X, y, name, lambdas)
    ours = benchmark(our_path, X, y, name, lambdas)
    case, seconds = f"{name} path, {n} x {p}", benchmark.stats.stats.min

    solver = AndersonCD(tol=ACCURACY, fit_intercept=False)
    datafit, penalty = Quadratic(), SCAD(1.0, 3.7) if name == "scad" else L1(1.0)
    theirs, spent = timed(lambda: solver.path(X, y, datafit, penalty, lambdas)[1].T)
    check((X, y, name, lambdas), ours, theirs)
    record(case, ours=seconds, peer="skglm", peer_value=spent, target=5 if name == "scad" else None)

    if importlib.util.find_spec("skein_glm"):
        import skein_glm

        settings = {"lambdas": lambdas, "tol": ACCURACY, "fit_intercept": False, "max_iter": 1000}
        model = (
            skein_glm.SCADPathRegressor(**settings)
            if name == "scad"
            else skein_glm.ElasticNetPathRegressor(alpha=1.0, **settings)
        )
        theirs, spent = timed(lambda: model.fit(X, y).coefs_)
        check((X, y, name, lambdas), ours, theirs)
        record(case, ours=seconds, peer="skein-glm", peer_value=spent)


@SHAPES
@pytest.mark.needs("R:glmnet")
def test_against_glmnet(benchmark, record, n, p):
    X, y, lambdas = regression(n, p)
    our_path(X, y, "lasso", lambdas)
    ours = benchmark(our_path, X, y, "lasso", lambdas)
    theirs = run_r(
        """
        path <- function(thresh) glmnet::glmnet(
          X, y, lambda = lambdas, standardize = FALSE, intercept = FALSE, thresh = thresh)
        list(coefs = t(as.matrix(path(1e-14)$beta)),
             tight = seconds(function() path(1e-14)), default = seconds(function() path(1e-7)))
        """,
        "glmnet",
        X=X,
        y=y,
        lambdas=lambdas,
    )
    check((X, y, "lasso", lambdas), ours, theirs["coefs"])
    case, seconds = f"lasso path, {n} x {p}", benchmark.stats.stats.min
    record(case, ours=seconds, peer="glmnet", peer_value=float(theirs["tight"]), target=1)
    loose = "glmnet at its looser default tolerance"
    record(case, ours=seconds, peer=loose, peer_value=float(theirs["default"]))
