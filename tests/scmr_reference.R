# The SCMR estimators in plain R with quantreg, written from the paper's formulas.
suppressMessages(library(quantreg))

# Each event's total weight in a resample that holds case i count[i] times. Times are sorted and
# untied.
ipcw <- function(event, count = rep(1, length(event))) {
  at_risk <- pmax(rev(cumsum(rev(count))), 1)
  count * event / pmax(cumprod(1 - count * (1 - event) / at_risk), 1e-300)
}

# Minimise sum(w * 2 * rho(y - X b)) + sum(penalty * |b[-1]|).
lad <- function(X, y, w, penalty = NULL, tau = 0.5, fit = rq.fit.br) {
  used <- w > 0
  A <- X[used, , drop = FALSE] * w[used]
  v <- y[used] * w[used]
  if (!is.null(penalty)) {
    rows <- cbind(0, diag(penalty, length(penalty)))
    if (tau != 0.5) rows <- rbind(rows, -rows) / 2
    A <- rbind(A, rows[rowSums(rows) != 0, , drop = FALSE])
    v <- c(v, numeric(nrow(A) - length(v)))
  }
  fit(A, v, tau = tau)$coefficients
}

check_loss <- function(X, y, w, b, tau = 0.5) {
  r <- drop(y - X %*% b)
  2 * sum(w * r * (tau - (r < 0)))
}

# Each penalty's derivative, and the lambda at which the derivative reaches `slope`.
derivatives <- list(
  alasso = list(q = function(t, lam) lam / t, inverse = function(t, slope) slope * t),
  lasso = list(q = function(t, lam) lam + 0 * t, inverse = function(t, slope) slope),
  scad = list(
    q = function(t, lam) pmin(lam, pmax(3.7 * lam - t, 0) / 2.7),
    inverse = function(t, slope) pmax(slope, (2.7 * slope + t) / 3.7)
  )
)

unpenalised <- function(X, y, event, counts, tau) {
  W <- apply(counts, 1, function(count) ipcw(event, count))
  refits <- apply(W, 2, function(w) lad(X, y, w, tau = tau))
  list(X = X, y = y, w = ipcw(event), W = W, refits = refits,
       coef = lad(X, y, ipcw(event), tau = tau), se = apply(refits, 1, sd))
}

penalised <- function(full, penalty, tau, divisor) with(full, {
  n <- length(y)
  t <- abs(coef[-1])
  middle <- which(cumsum(w) >= tau * sum(w))[1]
  psi <- 2 * w * (tau - (y < y[middle]))
  psi[middle] <- -sum(psi[-middle])
  largest <- max(penalty$inverse(t, abs(crossprod(X[, -1], psi)) / n)) * (1 + 4e-7)
  lambdas <- largest * 10^seq(0, -4, length.out = 200)
  path <- sapply(lambdas, function(lam) lad(X, y, w, n * penalty$q(t, lam), tau))
  path[abs(path) < 1e-10] <- 0
  sigma <- check_loss(X, y, w, coef, tau) / divisor
  bic <- apply(path, 2, function(b) {
    2 * check_loss(X, y, w, b, tau) / sigma + log(n) * sum(b[-1] != 0)
  })
  ties <- which(bic < min(bic) + 1e-8)
  best <- ties[length(ties) %/% 2 + 1]
  again <- sapply(seq_len(ncol(W)), function(b) {
    lad(X, y, W[, b], n * penalty$q(abs(refits[-1, b]), lambdas[best]), tau)
  })
  list(coef = path[, best], se = apply(again, 1, sd) * (path[, best] != 0))
})

# A row per method (full, alasso, lasso, scad, naive, oracle) of estimates and standard errors,
# the intercept first. Where there is no standard error it is 0.
six_methods <- function(Z, y, event, draws, support, tau = 0.5, divisor = sum(event)) {
  X <- cbind(1, Z)
  n <- length(y)
  counts <- t(apply(draws + 1, 1, tabulate, n))
  full <- unpenalised(X, y, event, counts, tau)
  naive <- unpenalised(X, y, rep(1, n), counts, tau)
  kept <- c(TRUE, support)
  oracle <- unpenalised(X[, kept], y, event, counts, tau)
  widen <- function(values) replace(numeric(ncol(X)), kept, values)
  fits <- c(
    list(full),
    lapply(derivatives, function(penalty) penalised(full, penalty, tau, divisor)),
    list(penalised(naive, derivatives$alasso, tau, n), lapply(oracle[c("coef", "se")], widen))
  )
  list(coef = unname(t(sapply(fits, `[[`, "coef"))), se = unname(t(sapply(fits, `[[`, "se"))))
}
