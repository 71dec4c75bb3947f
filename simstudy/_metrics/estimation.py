"""Metrics of the estimates, their standard errors and their cost."""

from __future__ import annotations

import numpy as np

from .._contracts import Array, FitBlock
from .._plugins.decorators import metric
from .blocks import TruthBlock

NORMAL_975 = 1.959963984540054


def errors(fit: FitBlock, truth: TruthBlock) -> Array:
    """Estimate less truth, intercept first. A hazard-scale fit estimates no intercept."""
    intercept = np.where(fit.hazard, np.nan, fit.intercept - truth.intercept)
    return np.column_stack([intercept, fit.coef - truth.coef])


def _standard_errors(fit: FitBlock) -> Array:
    return np.column_stack([fit.intercept_se, fit.se])


@metric("bias", best=0, block=True)
def bias(fit: FitBlock, truth: TruthBlock) -> Array:
    """Each term's mean error."""
    return errors(fit, truth)


@metric("sd", summary="sd", block=True)
def sd(fit: FitBlock, truth: TruthBlock) -> Array:
    """Each term's standard deviation over the replicates."""
    return errors(fit, truth)


@metric("sd_robust", summary="robust_sd", block=True)
def sd_robust(fit: FitBlock, truth: TruthBlock) -> Array:
    """Each term's median absolute deviation over the replicates, divided by 0.6745."""
    return errors(fit, truth)


@metric("mse", block=True)
def mse(fit: FitBlock, truth: TruthBlock) -> Array:
    """Each term's mean squared error."""
    return errors(fit, truth) ** 2


@metric("squared_error", block=True)
def squared_error(fit: FitBlock, truth: TruthBlock) -> Array:
    """The mean of ‖β̂ − β‖², without the intercept."""
    return ((fit.coef - truth.coef) ** 2).sum(axis=1)


@metric("se_mean", best=None, block=True, needs_se=True)
def se_mean(fit: FitBlock, truth: TruthBlock) -> Array:
    """Each term's mean standard error, over the fits that give one."""
    return _standard_errors(fit)


@metric("se_median", summary="median", best=None, block=True, needs_se=True)
def se_median(fit: FitBlock, truth: TruthBlock) -> Array:
    """Each term's median standard error, over the fits that give one."""
    return _standard_errors(fit)


@metric("coverage", summary="proportion", best=0.95, block=True, needs_se=True)
def coverage(fit: FitBlock, truth: TruthBlock) -> Array:
    """How often each term's 95% interval, estimate ± 1.96 SE, holds the truth.

    An unselected variable with no standard error has the interval {0}. Leaving those fits out
    would hide the misses that selection causes.
    """
    error, se = errors(fit, truth), _standard_errors(fit)
    se[:, 1:][(fit.coef == 0) & np.isnan(fit.se)] = 0.0
    return np.where(np.isnan(error + se), np.nan, np.abs(error) <= NORMAL_975 * se)


@metric("seconds", block=True)
def seconds(fit: FitBlock, truth: TruthBlock) -> Array:
    """The mean time per fit."""
    return fit.seconds
