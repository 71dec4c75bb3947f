"""A study's methods, and the options that reach each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._errors import InputError, unknown
from .._estimator import Parts, method_names
from .._options import checked
from .._plugins import registry
from .compose import Request


class Lineup:
    """The study's methods by label: what each stands for, and the options that reach it."""

    def __init__(self, request: Request) -> None:
        self._config = config = request.config
        self._explicit = request.explicit
        self.added = [self._with_penalty(name) for name in config["penalties"]]
        self.labels: list[str] = list(dict.fromkeys([*config["methods"], *self.added]))
        if not self.labels:
            raise InputError("methods is empty; name at least one")
        for label in config["define"].keys() - set(self.labels):
            if "methods" not in self._explicit and f"define.{label}.method" in self._explicit:
                raise InputError(f"define.{label} is not run; add {label} to methods=[...]")
        for label in self.labels:
            _rejoin(config["options"], label)
        self._parts = {label: self._find(label) for label in self.labels}
        self._check_options()

    def _with_penalty(self, penalty: str) -> str:
        registry.get("penalty", penalty)
        main = self._config["main"]
        able = [
            name for name, entry in registry.entries("method").items() if entry.traits["penalty"]
        ]
        if main is None:
            raise InputError(
                f"penalties= needs main=, the method to extend; choices: {', '.join(able)}"
            )
        if main not in able:
            raise unknown("main: the penalised method", main, able)
        label = f"{main}_{penalty}"
        if label in registry.entries("method"):
            raise InputError(f"penalties: {label} is another method; rename the penalty {penalty}")
        return label

    def method(self, label: str) -> str:
        """The method that `label` stands for."""
        return str(self._config["define"].get(label, {}).get("method", label))

    def _own(self, label: str) -> dict[str, Any]:
        defined = {k: v for k, v in self._config["define"].get(label, {}).items() if k != "method"}
        return defined | self._config["options"].get(label, {})

    def _find(self, label: str) -> Parts:
        method, known = self.method(label), method_names()
        if method not in known and "." not in method:
            key = "methods" if method == label else f"define.{label}.method"
            defined = [name for name in self._config["define"] if name != label]
            raise unknown(
                f"{key}: the method", method, _short(known, method, self._config) + defined
            )
        general = self._config["options"].get("all", {})
        family = self._config["options"].get(Parts.find(method, {}).method.name, {})
        return Parts.find(method, general | family | self._own(label))

    def option_names(self) -> set[str]:
        """The options of all the study's methods."""
        return {name for parts in self._parts.values() for name in parts.options}

    def _check_options(self) -> None:
        penalties = registry.entries("penalty")
        owners = ["all", *self.labels, *self._config["define"], *penalties]
        for owner, values in self._config["options"].items():
            if owner not in owners and owner not in method_names():
                raise unknown("options: the method or penalty", owner, dict.fromkeys(owners))
            if owner in penalties and owner not in self.labels:
                for key in values.keys() - penalties[owner].options.keys():
                    raise unknown(f"options.{owner}: the parameter", key, penalties[owner].options)
            reached = {
                "all",
                *self.labels,
                *(e.name for p in self._parts.values() for e in p.entries),
            }
            if owner not in reached and any(
                k.startswith(f"options.{owner}.") for k in self._explicit
            ):
                raise InputError(
                    f"options.{owner} reaches none of the methods: {', '.join(self.labels)}"
                )
            for key in values.keys() & self._config["grid"].keys():
                if owner == "all" or f"options.{owner}.{key}" in self._explicit:
                    raise InputError(
                        f"options.{owner}.{key} is a factor of this study; set grid.{key}"
                    )
        for key in self._config["options"].get("all", {}):
            self.check_reaches(f"options.all.{key}", set())

    def check_reaches(self, key: str, others: set[str]) -> None:
        """Refuse the dotted `key` unless its last part is an option here or among `others`.

        A study's own key may also belong to a method that ``methods=`` has left out.
        """
        name, valid = key.rpartition(".")[2], self.option_names() | others
        elsewhere = {
            option
            for entry in registry.everything()
            if entry.kind != "scenario"
            for option in entry.options
        }
        if name not in valid and (key in self._explicit or name not in elsewhere):
            raise unknown(f"{key}: the name", name, sorted(valid))

    def options(self, label: str, point: Mapping[str, Any]) -> dict[str, Any]:
        """Later wins: `bootstrap`, all methods', the penalty's, the family's, factors, its own."""
        parts, options = self._parts[label], self._config["options"]
        accepted = parts.options
        general = dict(options.get("all", {}))
        # A forest's `bootstrap` is not a number of resamples.
        if self._config["bootstrap"] is not None and "regressor" not in parts.method.traits:
            general.setdefault("bootstrap", self._config["bootstrap"])
        given = {key: value for key, value in general.items() if key in accepted}
        if parts.penalty is not None:
            own = options.get(parts.penalty.name, {})
            given |= {parts.penalty_key(key): value for key, value in own.items()}
        # A family's options for its default penalty do not reach its other penalties.
        family = options.get(parts.method.name, {})
        known = Parts.find(parts.method.name, family).options if family else {}
        given |= {k: v for k, v in family.items() if k in accepted or k not in known}
        for factor in point.keys() & accepted.keys():
            given[factor] = checked(f"grid.{factor}", point[factor], accepted[factor].hint)
        return given | self._own(label)


def _rejoin(options: dict[str, Any], label: str) -> None:
    """Hydra reads ``options.pkg.Class.alpha`` as nested keys: make ``pkg.Class`` one again."""
    first, *rest = label.split(".")
    if rest and isinstance(inner := options.get(first), dict):
        if len(rest) > 1:
            _rejoin(inner, ".".join(rest))
        if isinstance(inner.get(".".join(rest)), dict):
            options[label] = options.get(label, {}) | inner.pop(".".join(rest))
        if not inner:
            del options[first]


def _short(known: list[str], wrong: str, config: Mapping[str, Any]) -> list[str]:
    """The registered methods, and the penalised forms of the family that seems to be meant."""
    registered = registry.entries("method")
    families = [name for name in registered if wrong.startswith(name) or name == config["main"]]
    return [n for n in known if n in registered or n.rpartition("_")[0] in families]
