"""Cox screening, wide data, and 50-λ Cox paths. Our times include sorting the cases."""

import importlib.util
import json
import subprocess
import sys
import time
import timeit

import numpy as np
import pytest
from skglm.datafits import Cox
from skglm.penalties import L1
from skglm.solvers import ProxNewton
from skglm.utils.jit_compilation import compiled_clone
from survival_samples import draw, for_r

import simstudy
from peers import run_r
from simstudy._core.penalty import Penalty
from simstudy.methods import penalties, screens
from simstudy.methods.solvers.column_penalty import ColumnPenalty
from simstudy.methods.solvers.cox.partial import PartialLikelihood

SHAPES = pytest.mark.parametrize(("n", "p"), [(200, 37), (400, 66)])
PENALTIES = {"lasso": Penalty("lasso", penalties.lasso), "scad": Penalty("scad", penalties.scad)}


def seconds(function):
    """The least CPU time of three calls."""
    return min(timeit.repeat(function, timer=time.process_time, number=1, repeat=3))


@pytest.mark.needs("R:survival")
def test_adjusted_screening_against_a_loop_over_coxph(benchmark, record):
    sample = draw(n=400, p=1000, d=3)
    screens.adjusted_cox_screen(sample)
    ours = benchmark(screens.adjusted_cox_screen, sample)
    theirs = run_r(
        """
        library(survival)
        y <- Surv(time, status)
        control <- coxph.control()
        loop <- function(fit) sapply(1:ncol(X), function(j) fit(cbind(X[, j], U))$loglik[2])
        bare <- function(x) coxph.fit(x, y, NULL, NULL, NULL, control, NULL, "efron", NULL, FALSE)
        spent <- system.time(loglik <- loop(function(x) coxph(y ~ x)))
        list(statistic = 2 * (loglik - coxph(y ~ U)$loglik[2]),
             coxph = sum(spent[1:2]), bare = seconds(function() loop(bare)))
        """,
        **for_r(sample),
    )
    assert ours == pytest.approx(theirs["statistic"], abs=1e-4)
    case, spent = "adjusted Cox screening, 400 x 1000", benchmark.stats.stats.min
    record(case, ours=spent, peer="coxph loop", peer_value=float(theirs["coxph"]), target=30)
    record(case, ours=spent, peer="coxph.fit loop", peer_value=float(theirs["bare"]))


WIDE_FIT = """
import json, pathlib, re, sys
import numpy as np
import simstudy

rng = np.random.default_rng(0)
X, U = rng.normal(size=(440, 22283)), rng.uniform(size=(440, 5))
time = X[:, 0] - X[:, -1] + U.sum(axis=1) + np.log(rng.exponential(size=440))
limit = rng.uniform(0, 8, size=440)
sample = simstudy.Sample(X, np.minimum(time, limit), time <= limit, confounders=U)
coef = simstudy.fit(sys.argv[1], sample).coef
# getrusage would report the parent's peak if that were higher.
peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
print(json.dumps([int(peak) * 1024 / 1e6, abs(coef[0]), abs(coef[-1])]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("method", ["cox_adjusted", "aft_spline"])
def test_memory_of_a_whole_process_with_22283_variables(record, method):
    done = subprocess.run([sys.executable, "-c", WIDE_FIT, method], capture_output=True, check=True)
    peak, *sizes = json.loads(done.stdout)
    assert min(sizes) > 0.4
    case = f"{method}, peak memory at 440 x 22283"
    record(case, ours=peak, peer="the limit", peer_value=1000, target=1, unit="MB")


@pytest.mark.parametrize("method", ["cox_adjusted", "aft_spline"])
def test_time_is_linear_in_p(benchmark, record, method):
    wide, quarter = draw(n=440, p=22283, d=5), draw(n=440, p=5571, d=5)
    assert simstudy.fit(method, quarter).coef[:2].all()
    assert benchmark.pedantic(simstudy.fit, (method, wide), rounds=3).coef[:2].all()
    record(
        f"{method}, one fit at 440 x 22283",
        ours=benchmark.stats.stats.min,
        peer="four fits at 440 x 5571",
        peer_value=4 * seconds(lambda: simstudy.fit(method, quarter)),
        target=0.8,
    )


def problem(n, p):
    """Standardised columns, times without ties, events, and a grid down to 1% of its top."""
    sample = draw(n, n=n, p=p)
    X = (sample.X - sample.X.mean(axis=0)) / sample.X.std(axis=0)
    data = X, np.exp(sample.y), sample.event
    return data, np.abs(scores(*data, np.zeros((1, p)))).max() * np.geomspace(1, 0.01, 50)


def our_path(X, time, event, name, lambdas):
    likelihood = PartialLikelihood(X, X[:, :0], time, event, efron=False)
    slope = ColumnPenalty(PENALTIES[name], np.ones(X.shape[1]))
    return likelihood.path(slope, lambdas, np.zeros(X.shape[1])).coefs


def scores(X, time, event, coefs):
    at_risk, risk = 1.0 * (time >= time[event][:, None]), np.exp(X @ coefs.T)
    return (event - (risk * (at_risk.T @ (1 / (at_risk @ risk)))).T) @ X / len(time)


def violation(data, name, lambdas, coefs):
    gradient = scores(*data, coefs)
    q = PENALTIES[name].derivative(np.abs(coefs), lambdas[:, None])
    return np.where(coefs == 0, abs(gradient) - q, abs(gradient - np.copysign(q, coefs))).max()


def objectives(data, name, lambdas, coefs, a=3.7):
    X, time, event = data
    eta, t, lam = X @ coefs.T, np.abs(coefs), lambdas[:, None]
    loglik = (eta[event] - np.log((time >= time[event][:, None]) @ np.exp(eta))).sum(axis=0)
    cost = lam * t
    if name == "scad":
        t = np.minimum(t, a * lam)
        cost = np.where(t <= lam, cost, (2 * a * lam * t - t**2 - lam**2) / (2 * (a - 1)))
    return cost.sum(axis=1) - loglik / len(time)


def check(data, name, lambdas, ours, theirs):
    assert violation(data, name, lambdas, ours) < 2e-8
    gaps = objectives(data, name, lambdas, ours) - objectives(data, name, lambdas, theirs)
    if name == "lasso":
        assert -1e-6 < gaps.min() <= gaps.max() < 1e-10
    else:  # SCAD is not convex, and two solvers can reach different local minima at some λ.
        assert np.median(gaps) < 1e-10
        assert np.abs(gaps).mean() < 2e-3


@SHAPES
@pytest.mark.needs("R:glmnet")
def test_the_lasso_path_against_glmnet(benchmark, record, n, p):
    data, lambdas = problem(n, p)
    our_path(*data, "lasso", lambdas)
    ours = benchmark(our_path, *data, "lasso", lambdas)
    theirs = run_r(
        """
        y <- cbind(time = time, status = status)
        path <- function(thresh) glmnet::glmnet(
          X, y, family = "cox", lambda = lambdas, standardize = FALSE, thresh = thresh)
        list(coefs = t(as.matrix(path(1e-12)$beta)),
             tight = seconds(function() path(1e-12)), default = seconds(function() path(1e-7)))
        """,
        "glmnet",
        X=data[0],
        time=data[1],
        status=data[2].astype(int),
        lambdas=lambdas,
    )
    check(data, "lasso", lambdas, ours, theirs["coefs"])
    case, spent = f"Cox lasso path, {n} x {p}", benchmark.stats.stats.min
    record(case, ours=spent, peer="glmnet", peer_value=float(theirs["tight"]))
    loose = "glmnet at its looser default tolerance"
    record(case, ours=spent, peer=loose, peer_value=float(theirs["default"]))


@SHAPES
@pytest.mark.filterwarnings("ignore:Passing in a compiled", "ignore:.*contiguous arrays")
def test_the_lasso_path_against_skglm(benchmark, record, n, p):
    data, lambdas = problem(n, p)
    our_path(*data, "lasso", lambdas)
    ours = benchmark(our_path, *data, "lasso", lambdas)
    X, y = np.asfortranarray(data[0]), np.column_stack(data[1:])
    datafit, penalty = compiled_clone(Cox()), compiled_clone(L1(1.0))
    solver = ProxNewton(tol=1e-6, fit_intercept=False, max_iter=100)

    def path():
        datafit.initialize(X, y)
        coefs = [np.zeros(p)]
        for penalty.alpha in lambdas:
            coefs.append(solver.solve(X, y, datafit, penalty, coefs[-1].copy(), X @ coefs[-1])[0])
        return np.array(coefs[1:])

    check(data, "lasso", lambdas, ours, path())
    case = f"Cox lasso path, {n} x {p}"
    record(case, ours=benchmark.stats.stats.min, peer="skglm", peer_value=seconds(path))


@SHAPES
@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.skipif(not importlib.util.find_spec("skein_glm"), reason="needs skein-glm")
def test_paths_against_skein(benchmark, record, name, n, p):
    import skein_glm

    data, lambdas = problem(n, p)
    our_path(*data, name, lambdas)
    ours = benchmark(our_path, *data, name, lambdas)
    # skein-glm has no Cox lasso path, but SCAD tends to the lasso as a grows.
    a = 3.7 if name == "scad" else 1e9
    model = skein_glm.CoxSCADPathRegressor(a, lambdas=lambdas, max_outer=100)

    def path():
        return model.fit(data[0], data[1], data[2].astype(float)).coefs_

    check(data, name, lambdas, ours, path())
    case = f"Cox {name} path, {n} x {p}"
    record(case, ours=benchmark.stats.stats.min, peer="skein-glm", peer_value=seconds(path))
