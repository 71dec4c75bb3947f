"""Cross-validated fits with more covariates than cases, through `simstudy.fit`.

Our time is that of the whole call. A peer gets our values of λ and five folds. On the whole
sample, our path must meet the optimality conditions at least as well as the peer's.
"""

import json
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.optimize import linprog
from skglm.datafits import Quadratic
from skglm.penalties import SCAD, MCPenalty
from skglm.solvers import AndersonCD
from timing import in_r, timed

import simstudy
from simstudy.methods import penalties


def draw(family, n, p):
    """Standardised covariates with correlation 0.5^|j−k|, ten of which matter."""
    rng = np.random.default_rng(n)
    X = rng.normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = 0.5 * X[:, j - 1] + np.sqrt(0.75) * X[:, j]
    X -= X.mean(0)
    X /= np.sqrt(np.einsum("ij,ij->j", X, X) / n)
    signal = X[:, :20:2] @ np.linspace(1, 0.3, 10)
    if family != "cox":
        return simstudy.Sample(X, signal + rng.normal(size=n))
    times, limits = np.log(rng.exponential(size=n)) - signal, rng.normal(1.5, 2, n)
    return simstudy.Sample(X, np.minimum(times, limits), times <= limits)


def violation(family, sample, derivative, lambdas, coefs):
    residuals = sample.y - sample.y.mean() - coefs @ sample.X.T
    if family == "cox":
        risks, at_risk = np.exp(coefs @ sample.X.T), sample.y >= sample.y[sample.event, None]
        residuals = sample.event - risks * (1 / (risks @ at_risk.T) @ at_risk)
    slopes, q = residuals @ sample.X / sample.n, derivative(np.abs(coefs), lambdas[:, None])
    return np.where(coefs == 0, abs(slopes) - q, abs(slopes - np.copysign(q, coefs))).max()


@pytest.mark.needs("R:glmnet")
@pytest.mark.parametrize(
    ("n", "p", "thresh"), [(200, 2000, 1e-12), (200, 2000, 1e-7), (500, 20_000, 1e-7)]
)
@pytest.mark.parametrize(("family", "target"), [("ls", 1.5), ("cox", 4)])
def test_the_lasso_against_cv_glmnet(record, tmp_path, family, target, n, p, thresh):
    sample = draw(family, n, p)
    fit, ours = timed(f"{family}_lasso", sample)
    lambdas, coefs = fit.path
    theirs = in_r(
        "glmnet",
        """
        if (family == "cox") y <- cbind(time = exp(y), status = event)
        spent <- seconds(function() cv <<- cv.glmnet(
          X, y, family = family, lambda = lambdas, nfolds = 5, thresh = thresh, maxit = 1e7))
        list(seconds = spent, coefs = unname(t(as.matrix(cv$glmnet.fit$beta))))
        """,
        sample,
        tmp_path,
        family="cox" if family == "cox" else "gaussian",
        lambdas=lambdas,
        thresh=thresh,
    )
    problem = family, sample, penalties.lasso, lambdas
    assert violation(*problem, coefs) <= min(violation(*problem, theirs["coefs"]), 1e-7)
    peer = f"glmnet {theirs['version']}"
    peer += " at its looser default tolerance" if thresh == 1e-7 else ""
    case = f"{family}_lasso with CV, {n} x {p}"
    record(case, ours=ours, peer=peer, peer_value=float(theirs["seconds"]), target=target)


@pytest.mark.needs("R:conquer")
def test_the_quantile_lasso_against_conquer(record, tmp_path):
    sample = draw("quantile", 200, 2000)
    fit, ours = timed("quantile_lasso", sample)
    theirs = in_r(
        "conquer",
        """
        spent <- system.time(cv <- conquer.cv.reg(X, y, rev(lambdas), kfolds = 5))
        list(seconds = sum(spent[1:2]), theta = as.vector(cv$coeff.min))
        """,
        sample,
        tmp_path,
        lambdas=fit.path[0],
    )
    (n, p), lam = sample.X.shape, fit.tuning["lam"]
    design, cost = np.c_[np.ones(n), sample.X], np.r_[0, np.full(p, lam)]
    least = linprog(
        np.r_[cost, cost, np.full(2 * n, 0.5 / n)],
        A_eq=np.c_[design, -design, np.eye(n), -np.eye(n)],
        b_eq=sample.y,
    ).fun
    objectives = [
        np.abs(sample.y - design @ theta).mean() / 2 + cost @ np.abs(theta)
        for theta in (np.r_[fit.intercept, fit.coef], theirs["theta"])
    ]
    assert objectives[0] == pytest.approx(least, rel=1e-8)
    assert objectives[0] <= objectives[1]
    case, peer = "quantile_lasso with CV, 200 x 2000", "conquer, which smooths the loss"
    record(case, ours=ours, peer=peer, peer_value=float(theirs["seconds"]), target=4)


@pytest.mark.parametrize(("name", "penalty"), [("scad", SCAD(1, 3.7)), ("mcp", MCPenalty(1, 3))])
def test_concave_penalties_against_skglm(record, name, penalty):
    sample = draw("ls", 200, 2000)
    fit, ours = timed(f"ls_{name}", sample)
    lambdas, coefs = fit.path

    def path(rows, lambdas):
        X, y = np.asfortranarray(sample.X[rows] - sample.X[rows].mean(0)), sample.y[rows]
        solver = AndersonCD(tol=1e-6, fit_intercept=False)
        return solver.path(X, y - y.mean(), Quadratic(), penalty, lambdas)[1].T

    path(slice(None), lambdas[:10])
    start = time.process_time()
    theirs, *_ = [path(np.arange(sample.n) % 5 != fold, lambdas) for fold in range(-1, 5)]
    spent = time.process_time() - start
    problem = "ls", sample, getattr(penalties, name), lambdas
    assert violation(*problem, coefs) <= min(violation(*problem, theirs), 1e-7)
    record(f"ls_{name} with CV, 200 x 2000", ours=ours, peer="skglm", peer_value=spent, target=5)


@pytest.mark.parametrize(("n", "p"), [(2000, 2000), (200, 20_000)])
@pytest.mark.parametrize("family", ["ls", "cox", "quantile"])
def test_ten_times_the_data_against_ten_fits(record, family, n, p):
    (_, small), (fit, large) = (
        timed(f"{family}_lasso", draw(family, *shape)) for shape in [(200, 2000), (n, p)]
    )
    assert fit.coef[:6:2].all()
    case, peer = f"{family}_lasso with CV, {n} x {p}", "ten fits at 200 x 2000"
    record(case, ours=large, peer=peer, peer_value=10 * small, target=1)


WIDE_FIT = """
import json, pathlib, re, sys
import numpy as np
import simstudy

rng = np.random.default_rng(0)
X = rng.normal(size=(500, 20_000))
time, limit = X[:, 0] - X[:, -1] + np.log(rng.exponential(size=500)), rng.uniform(0, 8, size=500)
coef = simstudy.fit(sys.argv[1], simstudy.Sample(X, np.minimum(time, limit), time <= limit)).coef
peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
print(json.dumps([int(peak) * 1024 / 1e6, np.argsort(abs(coef))[-2:].tolist()]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize(
    "method", ["ls_scad", "ls_ridge", "cox_mcp", "quantile_alasso", "bj_lasso"]
)
def test_memory_of_a_whole_process(record, method):
    done = subprocess.run([sys.executable, "-c", WIDE_FIT, method], capture_output=True, check=True)
    peak, largest = json.loads(done.stdout)
    assert sorted(largest) == [0, 19_999]
    case = f"{method}, peak memory at 500 x 20000"
    record(case, ours=peak, peer="the limit", peer_value=1000, target=1, unit="MB")
