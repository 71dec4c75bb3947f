import numpy as np
import pytest
from scipy.optimize import linprog

from peers import run_r
from simstudy._penalty import Penalty
from simstudy.methods.penalties import alasso
from simstudy.methods.redistribution import RedistributedLoss

FAR = 1e4


def problem(tau, n=90):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 5)) * [1, 10, 0.1, 1, 1] + 3
    y = X[:, :3] @ [1, 0.1, 5] + rng.normal(size=n)
    event = rng.random(n) < 0.75
    return X, y, event, np.where(event, 1, rng.uniform(0, tau, n))


def by_highs(design, y, w, tau, penalty=0.0):
    """Equation 2.8 as printed, with a second row for each case at a far response."""
    p = design.shape[1]
    rows, response = np.r_[design, design, np.eye(p)], np.r_[y, np.full(len(y), FAR), np.zeros(p)]
    mass, penalty = np.r_[w, 1 - w], np.broadcast_to(penalty, p)
    bounds = np.c_[np.r_[(tau - 1) * mass, -penalty], np.r_[tau * mass, penalty]]
    return -linprog(-response, A_eq=rows.T, b_eq=np.zeros(p), bounds=bounds).eqlin.marginals


@pytest.mark.needs("R:quantreg")
def test_the_linear_term_equals_quantregs_fit_with_far_responses():
    X, y, event, w = problem(0.3)
    theirs = run_r(
        "list(b = unname(quantreg::rq.wfit(cbind(1, X), y, 0.3, w)$coefficients))",
        X=np.r_[X, X[~event]],
        y=np.r_[y, FAR + y[~event]],
        w=np.r_[w, 1 - w[~event]],
    )
    loss = RedistributedLoss(X, y, event, 0.3)
    np.testing.assert_allclose(loss.original(loss.minimise(w)), theirs["b"], atol=1e-8)


@pytest.mark.parametrize("tau", [0.25, 0.6])
def test_the_path_and_its_criterion_follow_the_paper(tau):
    X, y, event, w = problem(tau)
    loss, n = RedistributedLoss(X, y, event, tau), len(y)
    path = loss.select(w, Penalty("alasso", alasso, {"power": 2}, adaptive=True), 12)
    initial = by_highs(loss.design, loss.y, w, tau)
    assert not path.coefs[0, 1:].any()
    assert path.coefs[1, 1:].any()
    x = np.c_[np.ones(n), X]
    D = sum(np.outer(r, r) * (tau * v**2 + tau**2 * (1 - 2 * v)) for r, v in zip(x, w, strict=True))
    for lam, coef, sbic in zip(path.lambdas[1:], path.coefs[1:], path.sbic[1:], strict=True):
        theirs = by_highs(loss.design, loss.y, w, tau, np.r_[0, n * lam / initial[1:] ** 2])
        np.testing.assert_allclose(coef, theirs, atol=1e-7)
        score = x.T @ (tau - w * (y <= x @ loss.original(coef) + 1e-9))
        size = 1 + np.count_nonzero(coef[1:])
        assert sbic == pytest.approx(score @ np.linalg.solve(D, score) + size * np.log(n))
    assert path.sbic[path.best] == pytest.approx(path.sbic.min())


def test_held_out_loss_equals_fresh_fits_of_each_fold():
    X, y, event, w = problem(0.5)
    training = np.arange(len(y)) % 3 != np.arange(3)[:, None]
    weights = np.array([[w] * 3, [np.where(event, 1, w / 2)] * 3])
    ours = RedistributedLoss(X, y, event, 0.5).held_out_loss(weights, training)
    x = np.c_[np.ones(len(y)), X]
    for b, f in np.ndindex(ours.shape):
        cases = training[f]
        coef = by_highs(x[cases], y[cases], weights[b, f, cases], 0.5)
        assert ours[b, f] == pytest.approx(abs(y - x @ coef)[event & ~cases].sum() / 2)
