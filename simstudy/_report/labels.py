"""What methods, metrics, terms, factors and levels are called in print."""

from __future__ import annotations

import re
from collections.abc import Mapping

from .folder import as_number
from .text import markup

DEFAULTS = {
    "method": "Method",
    "intercept": r"$\beta_0$",
    "n": "$n$",
    "p": "$p$",
    "censoring": "Censoring",
    "error": "Error",
    "rho": r"$\rho$",
    "sigma": r"$\sigma$",
    "tau": r"$\tau$",
    "xi": r"$\xi$",
    "bias": "Bias",
    "c_statistic": "C-statistic",
    "correct_zero_rate": "Correct zero rate",
    "correct_zeros": "Correct zeros",
    "coverage": "Coverage",
    "fp": "FP",
    "incorrect_zero_rate": "Incorrect zero rate",
    "incorrect_zeros": "Incorrect zeros",
    "mad": "MAD",
    "mme": "MME",
    "mme_mad": "MAD of ME",
    "model_error": "Model error",
    "mrme": "MRME",
    "mse": "MSE",
    "oracle_proportion": "Oracle proportion",
    "overfit": "Overfit",
    "ree": "REE",
    "sd": "SD",
    "sd_robust": "Robust SD",
    "se_mean": "Mean SE",
    "se_median": "Median SE",
    "seconds": "Seconds",
    "selected": "Selected",
    "squared_error": "Squared error",
    "tp": "TP",
    "tp_with_intercept": "TP with intercept",
    "underfit": "Underfit",
}


class Labels:
    """Labels by name. A name that has none is printed as it is."""

    def __init__(self, *given: Mapping[str, str] | None) -> None:
        self._known = dict(DEFAULTS)
        for labels in given:
            self._known |= {str(name): str(label) for name, label in (labels or {}).items()}

    def __call__(self, name: str) -> str:
        if name in self._known:
            return markup(self._known[name])
        return markup(rf"$\beta_{{{name[1:]}}}$") if re.fullmatch(r"x[0-9]+", name) else name

    def level(self, factor: str, level: str) -> str:
        """A level, to be read under its factor's heading: ``200``, ``15%``."""
        value = as_number(level)
        if factor == "method":
            return self(level)
        if value is None:
            return markup(self._known[level]) if level in self._known else level
        return f"{100 * value:.12g}%" if factor == "censoring" else level.replace("-", "−")

    def setting(self, factor: str, level: str) -> str:
        """A level that can be read alone: ``n = 200``, ``15% censoring``."""
        shown = self.level(factor, level)
        if as_number(level) is not None:
            return f"{shown} censoring" if factor == "censoring" else f"{self(factor)} = {shown}"
        return shown if shown != level or factor == "method" else f"{self(factor)} = {shown}"

    def settings(self, levels: Mapping[str, str]) -> str:
        """Several settings as one phrase."""
        return ", ".join(self.setting(factor, level) for factor, level in levels.items())
