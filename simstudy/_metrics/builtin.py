"""The built-in metrics. Importing this module registers them."""

from . import estimation, prediction, selection

__all__ = ["estimation", "prediction", "selection"]
