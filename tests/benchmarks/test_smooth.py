"""Cross-validated lassos under the smooth losses, through `simstudy.fit`.

Our time is that of the whole call. glmnet gets our values of λ and five folds. On the whole
sample, our path must meet the optimality conditions at least as well as glmnet's.
"""

import subprocess
import sys

import numpy as np
import pytest
from timing import in_r, timed

import simstudy
from simstudy.methods.losses import functions


def draw(family, n, p):
    """Standardised covariates with correlation 0.5^|j−k|, five of which matter."""
    rng = np.random.default_rng(n)
    X = rng.normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = 0.5 * X[:, j - 1] + np.sqrt(0.75) * X[:, j]
    X = (X - X.mean(0)) / X.std(0)
    signal = X[:, :10:2] @ [1, -0.8, 0.6, -0.5, 0.4]
    y = rng.logistic(size=n) < signal if family == "logistic" else rng.poisson(np.exp(signal / 2))
    return simstudy.Sample(X, y)


def violation(family, sample, lambdas, coefs):
    """The largest breach of the optimality conditions, at the best intercepts."""
    eta, loss = coefs @ sample.X.T, getattr(functions, family)
    for _ in range(20):
        _, slopes, bends = loss(sample.y, eta)
        eta -= (slopes.sum(axis=1) / bends.sum(axis=1))[:, None]
    slopes, q = -slopes @ sample.X / sample.n, lambdas[:, None]
    return np.where(coefs == 0, abs(slopes) - q, abs(slopes - np.copysign(q, coefs))).max()


@pytest.mark.needs("R:glmnet")
@pytest.mark.parametrize(("n", "p"), [(100, 10), (200, 2000), (5000, 100)])
@pytest.mark.parametrize("family", ["logistic", "poisson"])
def test_the_lasso_against_cv_glmnet(record, tmp_path, family, n, p):
    sample = draw(family, n, p)
    fit, ours = timed(f"{family}_lasso", sample)
    lambdas, coefs = fit.path
    theirs = in_r(
        "glmnet",
        """
        cv <- function(thresh) cv.glmnet(
          X, y, family = family, lambda = lambdas, foldid = seq_along(y) %% 5 + 1, thresh = thresh)
        list(tight = seconds(function() found <<- cv(1e-12)),
             default = seconds(function() cv(1e-7)),
             coefs = unname(t(as.matrix(found$glmnet.fit$beta))))
        """,
        sample,
        tmp_path,
        family="binomial" if family == "logistic" else family,
        lambdas=lambdas,
    )
    problem = family, sample, lambdas
    assert violation(*problem, coefs) <= min(violation(*problem, theirs["coefs"]), 1e-7)
    case, peer = f"{family}_lasso with CV, {n} x {p}", f"glmnet {theirs['version']}"
    loose = f"{peer} at its looser default tolerance"
    record(case, ours=ours, peer=peer, peer_value=float(theirs["tight"]), target=1.5)
    record(case, ours=ours, peer=loose, peer_value=float(theirs["default"]))


def test_a_users_loss_against_the_built_in_one(record):
    @simstudy.loss("mine", scale="log_odds")
    def mine(y, eta):
        mean = 1 / (1 + np.exp(-eta))
        return np.logaddexp(0, eta) - y * eta, mean - y, mean * (1 - mean)

    sample = draw("logistic", 100, 10)
    (fit, ours), (built_in, theirs) = timed("mine_lasso", sample), timed("logistic_lasso", sample)
    np.testing.assert_allclose(fit.coef, built_in.coef, atol=1e-6)
    record("a user's logistic lasso, 100 x 10", ours=ours, peer="the built-in", peer_value=theirs)


WIDE_FIT = """
import pathlib, re, sys
import numpy as np
import simstudy

rng = np.random.default_rng(0)
X = rng.normal(size=(500, 20_000))
y = rng.logistic(size=500) < 2 * (X[:, 0] - X[:, -1])
coef = simstudy.fit(sys.argv[1], simstudy.Sample(X, y)).coef
assert sorted(np.argsort(abs(coef))[-2:]) == [0, 19_999]
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("method", ["logistic_mcp", "poisson_lasso"])
def test_memory_of_a_whole_process(record, method):
    done = subprocess.run([sys.executable, "-c", WIDE_FIT, method], capture_output=True, check=True)
    peak, case = int(done.stdout) * 1024 / 1e6, f"{method}, peak memory at 500 x 20000"
    record(case, ours=peak, peer="the limit", peer_value=1000, target=1, unit="MB")
