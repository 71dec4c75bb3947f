"""A paper's simulation section, in the ADEMP form of Morris, White and Crowther (2019).

It is written from what was run, so it follows every override.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .. import __version__
from .._core.estimator import Estimator
from .._core.truth import RESPONSE_OF
from .._core.values import as_text, unique
from .._report.labels import Labels, symbol
from .._report.tables.table import Table
from .._report.text import markup
from . import designs
from .decision import ALPHA, BOUND, FAR, GRID_GAIN, MOST_FAILURES
from .stages import FinishedStudy, count_questions
from .summary import listed, lower_first, margin_phrase
from .verdict import Finding

_BASELINES = {
    "lasso": "the lasso of Tibshirani (1996)",
    "relaxed lasso": "the relaxed lasso of Hastie, Tibshirani and Tibshirani (2020)",
    "alasso": "the adaptive lasso of Zou (2006)",
    "scad": "the penalty of Fan and Li (2001)",
    "mcp": "the minimax concave penalty of Zhang (2010)",
    "group lasso": "the group lasso of Yuan and Lin (2006)",
    "group scad": "the penalty of Fan and Li (2001) on the norm of each group",
    "group mcp": "the minimax concave penalty of Zhang (2010) on the norm of each group",
}
_INITIAL = (
    "the unpenalised fit, or the cross-validated lasso where there are fewer than about two "
    "events for each covariate"
)
_STARTS = {
    "path": "a concave fit starts from the solution at the next larger λ, as in Breheny and "
    "Huang (2011)",
    "initial": "a concave fit starts from the initial estimate",
    "both": "a concave fit starts both from the solution at the next larger λ and from the "
    "initial estimate, and the tuning rule chooses between the two",
}
_UNITS = {
    "noise": "the penalty acts on the coefficients in units of a robust residual scale, so that "
    "no selection depends on the units of the response",
    "data": "the penalty acts on the coefficients in the units of the response",
}
_METRICS = {
    "model_error": r"the model error $(\hat\beta - \beta)^T E(xx^T)(\hat\beta - \beta)$",
    "selection_errors": "the number of false positives plus false negatives",
    "group_selection_errors": "the number of noise groups selected plus that of true groups missed",
    "test_auc": "the area under the ROC curve on test cases",
    "test_deviance": "the mean deviance of test cases",
    "test_mse": "the mean squared error on test cases",
    "test_c": "the concordance C on test cases",
}


@dataclass(frozen=True)
class Part:
    """A headed part of the section: paragraphs, and the tables that stand among them."""

    heading: str
    content: Sequence[str | Table]

    @property
    def paragraphs(self) -> list[str]:
        """The content that is text."""
        return [item for item in self.content if isinstance(item, str)]


def _fitted(studies: Sequence[FinishedStudy]) -> Iterator[tuple[str, Estimator]]:
    """Each compared method's printed name and estimator, in every design."""
    for finished in studies:
        study, labels = finished.study, Labels(finished.run)
        for position in range(len(study.plan.cells)):
            for label in study.compared:
                yield labels(label), study.estimator(label, position)


def _shared(studies: Sequence[FinishedStudy], say: Callable[[Mapping[str, Any]], str]) -> str:
    """What `say` makes of the methods' options: one phrase, unless overrides made them differ."""
    users = defaultdict(list)
    for name, estimator in _fitted(studies):
        if estimator.penalty and (phrase := say(estimator.options)):
            users[phrase].append(name)
    if len(users) == 1:
        return next(iter(users))
    return "; ".join(f"{phrase} (for {listed(unique(names))})" for phrase, names in users.items())


def tuning_rule(studies: Sequence[FinishedStudy]) -> str:
    """How λ is chosen, as in "by 5-fold cross-validation"."""
    labels = Labels(studies[0].run)

    def rule(options: Mapping[str, Any]) -> str:
        name = options.get("criterion") or "the method's own rule"
        if options.get("lam") is not None:
            return f"beforehand, as {as_text(options['lam'])}"
        return (
            f"by {options['folds']}-fold {labels(name)}"
            if name[:2] == "cv"
            else f"by {labels(name)}"
        )

    return _shared(studies, rule)


def _on_groups(estimator: Estimator) -> bool:
    """Whether it is one of the plain families' group methods."""
    return estimator.parts.method.name.endswith("_group") and "start" in estimator.options


def _units(studies: Sequence[FinishedStudy]) -> str:
    """The units in which a penalty acts. Log odds and log means have none to choose."""
    linked = [any(e.traits.scale in RESPONSE_OF for _, e in _fitted([own])) for own in studies]
    others = [own for own, has_link in zip(studies, linked, strict=True) if not has_link]
    phrase = _shared(others, lambda options: _UNITS.get(options.get("units", ""), ""))
    return _sentence(phrase and "for a continuous response, " * any(linked) + phrase)


def _described(name: str, estimator: Estimator, is_baseline: bool) -> str:
    """A sentence on what a penalised method is, and on its parameters, if there is anything."""
    if (penalty := estimator.penalty) is None:
        return ""
    values = [
        f"{symbol(key)} tuned over {listed(map(as_text, value))}"
        if key in penalty.tune
        else f"{symbol(key)} = {as_text(value)}"
        for key, value in {**penalty.parameters, **penalty.tune}.items()
    ]
    kind = (
        "relaxed " * bool(estimator.options.get("relax"))
        + "group " * _on_groups(estimator)
        + penalty.name
    )
    if is_baseline and kind in _BASELINES:
        return f"{name} is {_BASELINES[kind]}{f', with {listed(values)}' if values else ''}."
    return f"The penalty {name} has {listed(values)}." if values else ""


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}." if text else ""


def _paragraph(sentences: Iterable[str]) -> str:
    return " ".join(filter(None, sentences))


def _aims(found: Sequence[Finding]) -> Part:
    own, aspects = unique(f.penalty for f in found), unique(f.aspect for f in found)
    goals = {"prediction": "accuracy of prediction", "selection": "selection of variables"}
    text = (
        f"We compare {listed(own)} with {listed(unique(f.rival for f in found))} in the "
        f"{' and in the '.join(goals[aspect] for aspect in aspects)}. The study is reported as "
        "Morris, White and Crowther (2019) recommend."
    )
    return Part("Aims", [text])


def _data(studies: Sequence[FinishedStudy]) -> Part:
    content: list[str | Table] = []
    for finished in studies:
        content += [_paragraph([finished.study.settings.model, designs.sources(finished)])]
        content += [designs.table(finished)]
    return Part("Data-generating mechanisms", [*filter(None, [*content, designs.key(studies)])])


def _estimands(studies: Sequence[FinishedStudy]) -> Part:
    split = [any(cell.overlap for cell in finished.scores) for finished in studies]
    simulated = markup(
        r"The targets are the coefficients $\beta$ and the set of those that are not zero."
        + " With groups, the set is that of the groups that have such a coefficient."
        * any(_on_groups(estimator) for _, estimator in _fitted(studies))
        + " Under quantile regression they are those of the fitted quantile."
        * any(finished.study.quantile_level(0) is not None for finished in studies)
    )
    real = (
        "With real data the target is the accuracy of predictions for cases that the fit has not "
        "seen. Its errors over the splits are conditional on the data set."
    )
    return Part("Estimands", [_paragraph([simulated * (not all(split)), real * any(split)])])


def _methods(studies: Sequence[FinishedStudy]) -> Part:
    own = {name for finished in studies for name in finished.study.challengers}
    fitted = list(_fitted(studies))
    methods = unique(_described(name, estimator, name not in own) for name, estimator in fitted)
    penalised = [estimator for _, estimator in fitted if estimator.penalty]
    plain = [estimator for estimator in penalised if "start" in estimator.options]
    needs_initial = any(
        (e.penalty and e.penalty.adaptive) or e.options["start"] != "path" for e in plain
    )
    rule = tuning_rule(studies)
    strata = listed(
        unique("class" if e.traits.scale == "log_odds" else "event" for e in penalised) or [""],
        "or",
    )
    first = [
        f"The methods {listed(unique(name for name, _ in fitted))} are fitted to the same samples.",
        *methods,
        "The oracle is the unpenalised fit to the true variables alone."
        * any(finished.study.plan.oracles for finished in studies),
    ]
    second = [
        "For the penalised methods, the covariates are standardised to mean 0 and mean square 1, "
        "and coefficients are reported on the original scale." * bool(plain),
        "For a group penalty, each group is orthonormalised and has λ times the square root of its "
        "rank, as in Breheny and Huang (2015)." * any(map(_on_groups, plain)),
        _units(studies),
        _sentence(_shared(studies, lambda options: _STARTS.get(options.get("start", ""), ""))),
        f"The initial estimate, which gives an adaptive penalty its weights, is {_INITIAL}."
        * needs_initial,
        f"The value of λ is chosen {rule}, together with any other tuned parameter." * bool(rule),
        f"All methods have the same folds, which are stratified by {strata}." * ("-fold" in rule),
        "Each grid of λ runs from the empty model to one that is hardly shrunk or is too large "
        "to fit, and is refined wherever a better solution could lie." * bool(plain),
    ]
    return Part("Methods", [*filter(None, map(_paragraph, (first, second)))])


def _measures(studies: Sequence[FinishedStudy], found: Sequence[Finding]) -> str:
    deciding = defaultdict(list)
    for finished in studies:
        labels = Labels(finished.run)
        for answer in finished.answers:
            metric = answer.measure.metric
            phrase = markup(_METRICS.get(metric, "")) or f"the {lower_first(labels(metric))}"
            deciding[answer.question.aspect].append(phrase)
    as_tuned = unique(f.penalty for f in found if f.best_verdict == "untested")
    with_path = any(f.best_verdict != "untested" for f in found)
    return _paragraph(
        [
            *(
                f"{aspect.capitalize()} is judged by {listed(unique(phrases), 'or')}."
                for aspect, phrases in deciding.items()
            ),
            "A penalty is judged twice: as tuned, and at the best of all the solutions that its "
            "tuning rule chose among, which only a simulation can know." * with_path,
            f"Where there is no such best point, {listed(as_tuned)} "
            f"{'is' if len(as_tuned) == 1 else 'are'} judged as tuned only."
            if as_tuned
            else "",
        ]
    )


def _tests(studies: Sequence[FinishedStudy], found: Sequence[Finding]) -> str:
    questions = count_questions([finished.study for finished in studies])
    stages = unique(finished.study.stages for finished in studies)
    counts = " or ".join(listed(map(str, own), "and then") for own in stages)
    stop_early = any(
        s.study.stages_of(cell) != s.study.stages for s in studies for cell in range(len(s.scores))
    )
    staged = any(len(own) > 1 for own in stages)
    return _paragraph(
        [
            markup("Two methods with scores $a$ and $b$ on one sample are compared by"),
            markup(r"$2(a - b)/(a + b)$ if these are errors, and otherwise by $a - b$,"),
            f"cut off at {BOUND} times the margin below.",
            "A failed fit loses by the largest possible amount, and a method that fails on more "
            f"than {MOST_FAILURES:.0%} of the samples gets no other verdict.",
            f"The designs have {counts} replicates"
            + (", going on only while one of their verdicts is unclear." if staged else "."),
            "The slowest designs stop at an earlier stage." * stop_early,
            f"A method is called better or worse when a two-sided t-test of the mean rejects, with "
            f"a level of {ALPHA:.0%} divided equally among all {questions} comparisons, and when "
            "the plain means agree in direction.",
            "The variance allows for the overlap of the splits, as in Nadeau and Bengio (2003)."
            * any(cell.overlap for finished in studies for cell in finished.scores),
            f"“Better” must also hold at the best point, by {GRID_GAIN:g} times the margin."
            * any(f.best_verdict != "untested" for f in found),
            f"Two methods are tied when two one-sided tests, each at {ALPHA:.0%}, show them within "
            f"a margin of {listed(unique(map(margin_phrase, found)), 'or')}.",
            f"Mean errors that differ by more than {FAR} margins rule out a tie, and so does, for "
            "any other score, a 95% interval of the mean difference that leaves the margin.",
            "Any other result is unclear.",
            "Each test spends its level over the stages, in proportion to the square of the number "
            "of replicates, as in Kim and DeMets (1987)." * staged,
            "The overall verdict of a loss gives its designs equal weight, on the replicates that "
            "they all have.",
        ]
    )


def _software(studies: Sequence[FinishedStudy], notes: Sequence[str]) -> Part:
    versions = studies[0].run.info.get("versions", {})
    seeds = unique(str(finished.run.config.seed) for finished in studies)
    python = f" and Python {versions['python']}" if "python" in versions else ""
    text = f"The study was run with simstudy {__version__}{python}, from the seed {listed(seeds)}."
    return Part("Software", [_paragraph([text, *notes])])


def section(
    studies: Sequence[FinishedStudy], found: Sequence[Finding], notes: Sequence[str]
) -> list[Part]:
    """The section's parts. `notes` say what the comparison left out or changed."""
    return [
        _aims(found),
        _data(studies),
        _estimands(studies),
        _methods(studies),
        Part("Performance measures", [_measures(studies, found), _tests(studies, found)]),
        _software(studies, notes),
    ]
