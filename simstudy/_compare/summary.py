"""One challenger's verdict as it is read: a few sentences, the overall table, and each design."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from .._core.values import unique
from .._report.tables.table import Column, Entry, Mark, Row, Table
from .._report.text import DASH, number
from .decision import ALPHA, MOST_FAILURES, Word
from .verdict import OVERALL, Finding

_MARKS: dict[Word, Mark] = {"better": "better", "tied": "even", "worse": "worse", "failed": "worse"}
_SIGNS: dict[Word, str] = {
    "better": "+",
    "tied": "=",
    "worse": "−",
    "unclear": "?",
    "failed": "!",
    "untested": "",
}
_VERBS = {"prediction": "predicts", "selection": "selects"}
_COMPARED = {"better": "better than", "tied": "as well as", "worse": "worse than"}
_TUNING = "†"


def listed(items: Iterable[str], last: str = "and") -> str:
    """``a, b and c``."""
    *first, final = items
    return f"{', '.join(first)} {last} {final}" if first else final


def lower_first(text: str) -> str:
    """A label within a sentence. An abbreviation keeps its capitals."""
    return text if text[1:2].isupper() else text[:1].lower() + text[1:]


def size(value: float, finding: Finding) -> str:
    """An effect with its sign: a percentage, or a number in the metric's units."""
    if not math.isfinite(value):
        return number(value, 0)
    text = number(100 * value, 0) if finding.relative else number(value, 2 + (finding.margin < 0.1))
    return "+" * (text[0] != "−" and float(text) != 0) + text + "%" * finding.relative


def margin_phrase(finding: Finding) -> str:
    """The margin of a tie, in words."""
    if finding.relative:
        return f"{finding.margin:.0%} of the {lower_first(finding.metric)}"
    return f"{finding.margin:g} in {lower_first(finding.metric)}"


def _aspect_sentence(subject: str, found: Sequence[Finding]) -> str:
    """How the challenger does overall in one aspect of one loss."""

    def rivals(word: str) -> list[str]:
        return [f.rival for f in found if f.verdict == word and not f.tuning_only]

    aspect, sentences = found[0].aspect, []
    if rivals("failed"):
        return f"{subject} fails on more than {MOST_FAILURES:.0%} of the samples."
    if rivals("untested"):
        return f"{subject} is not tested in {aspect}."
    parts = [f"{words} {listed(rivals(word))}" for word, words in _COMPARED.items() if rivals(word)]
    if parts:
        if len(parts) > 1:
            parts[-1] = f"and {parts[-1]}"
        sentences.append(f"{subject} {_VERBS[aspect]} {', '.join(parts)}.")
        subject = "It"
    if tuned := [f.rival for f in found if f.tuning_only]:
        sentences.append(
            f"{subject} {_VERBS[aspect]} better than {listed(tuned)} only as tuned, so that gain "
            "may come from the tuning alone."
        )
        subject = "It"
    if unclear := rivals("unclear"):
        who = "it" if subject == "It" else subject
        sentences.append(f"Whether {who} {_VERBS[aspect]} as well as {listed(unclear)} is unclear.")
    return " ".join(sentences)


def _above_or_below(finding: Finding) -> str:
    """An effect as in "5% above"."""
    amount = size(abs(finding.effect), finding)
    if not amount.startswith("+"):  # it rounds to 0
        return "level with"
    return f"{amount[1:]} {'above' if finding.effect > 0 else 'below'}"


def _extremes(found: Sequence[Finding], high_is_best: bool) -> str:
    """The designs with the best and the worst result against their strongest baseline."""
    sign = -1 if high_is_best else 1
    tested = [f for f in found if f.design != OVERALL and not math.isnan(f.effect)]
    strongest = [
        max((f for f in tested if f.design == design), key=lambda f: sign * f.effect)
        for design in unique(f.design for f in tested)
    ]
    if len(strongest) < 2:
        return ""
    best, *_, worst = sorted(strongest, key=lambda f: sign * f.effect)
    at_best, at_worst = map(_above_or_below, (best, worst))
    return (
        f"It does best in “{best.design}”, with a {lower_first(best.metric)} {at_best} the best "
        f"baseline's ({best.rival}), and worst in “{worst.design}” ({at_worst} {worst.rival})."
    )


def sentences(found: Sequence[Finding]) -> dict[str, str]:
    """For each loss, the overall verdict in words."""
    paragraphs = {}
    for loss in unique(f.loss for f in found):
        own = [f for f in found if f.loss == loss]
        aspects = unique(f.aspect for f in own)
        texts = [
            _aspect_sentence(
                "It" if i else own[0].penalty,
                [f for f in own if (f.design, f.aspect) == (OVERALL, aspect)],
            )
            for i, aspect in enumerate(aspects)
        ]
        first = [f for f in own if f.aspect == aspects[0]]
        texts.append(_extremes(first, first[0].high_is_best))
        paragraphs[loss] = " ".join(filter(None, unique(texts)))
    return paragraphs


def _word(finding: Finding) -> Entry:
    text = DASH if finding.verdict == "untested" else finding.verdict
    return Entry(text + _TUNING * finding.tuning_only, _MARKS.get(finding.verdict, ""))


def _sign(finding: Finding) -> Entry:
    text = _TUNING if finding.tuning_only else _SIGNS[finding.verdict]
    return Entry(text, _MARKS.get(finding.verdict, ""))


def _as_tuned(finding: Finding) -> Entry:
    return Entry(size(finding.effect, finding), _MARKS.get(finding.tuned_verdict, ""))


def _at_best(finding: Finding) -> Entry:
    return Entry(size(finding.best_effect, finding), _MARKS.get(finding.best_verdict, ""))


def _interval(finding: Finding) -> Entry:
    if math.isnan(finding.effect_lower):
        return Entry(DASH)
    ends = (size(end, finding).rstrip("%") for end in (finding.effect_lower, finding.effect_upper))
    return Entry(f"({', '.join(ends)})")


def meanings(found: Sequence[Finding]) -> list[str]:
    """What the words of these findings mean."""
    words = {f.verdict for f in found}
    tested = [f for f in found if f.verdict != "untested"] or found
    margins = listed(unique(map(margin_phrase, tested)), "or")
    notes = [
        f"The chance that any “better” or “worse” is false is at most {ALPHA:.0%}.",
        f"Tied: shown to be within {margins}.",
        "Unclear: neither a difference nor a tie is shown.",
    ]
    if as_tuned := unique(f.loss for f in tested if f.best_verdict == "untested"):
        where = "" if len(as_tuned) == len({f.loss for f in found}) else f" ({listed(as_tuned)})"
        notes.append(f"Judged as tuned only{where}, and not at the best point of a path.")
    if any(f.best_verdict != "untested" for f in found):
        notes.append("Better: both as tuned and at the best point of the path.")
    if any(f.tuning_only for f in found):
        notes.append(f"{_TUNING} Better as tuned only: the gain may come from the tuning alone.")
    if any(f.failures for f in found):
        notes.append("A failed fit counts as the largest possible loss.")
    if "failed" in words:
        notes.append(f"Failed: over {MOST_FAILURES:.0%} of its fits failed.")
    if "untested" in words:
        notes.append("A dash: the method cannot give the metric, or there is only one replicate.")
    return notes


def overall(found: Sequence[Finding], name: str) -> Table:
    """A row for each loss and baseline, with the sizes of the effects over all its designs."""
    own = {(f.loss, f.rival, f.aspect): f for f in found if f.design == OVERALL}
    columns: list[tuple[str, str, Callable[[Finding], Entry]]] = []
    for aspect in unique(f.aspect for f in found):
        columns += [
            (aspect, "Verdict", _word),
            (aspect, "Change", lambda f: Entry(size(f.effect, f))),
            (aspect, "95% interval", _interval),
        ]
        if any(f.relative for f in found if f.aspect == aspect):
            columns.append((aspect, "Ratio of means", lambda f: Entry(number(f.ratio_of_means, 2))))
    rows = [
        Row(
            (rival,),
            tuple(
                show(own[loss, rival, aspect]) if (loss, rival, aspect) in own else Entry()
                for aspect, _, show in columns
            ),
            f"{loss}, {OVERALL}",
        )
        for loss, rival in unique(key[:2] for key in own)
    ]
    metrics = (
        f"{listed(unique(lower_first(f.metric) for f in found if f.aspect == aspect), 'or')} "
        f"({aspect})"
        for aspect in unique(f.aspect for f in found)
    )
    note = f"Change: from the baseline to {found[0].penalty}, as tuned, in {listed(metrics)}."
    typical = (
        "A percentage is the typical change in one replicate. The ratio of the mean errors is "
        f"larger if {found[0].penalty} now and then does much worse."
    )
    return Table(
        name,
        f"{found[0].penalty} against each baseline, over all designs",
        ("Baseline",),
        tuple(Column((aspect.capitalize(), heading)) for aspect, heading, _ in columns),
        tuple(rows),
        (note, *[typical] * any(f.relative for f in found), *meanings(found)),
    )


def _by_design(
    found: Sequence[Finding], name: str, show: Callable[[Finding], Entry], notes: Sequence[str]
) -> Table:
    columns = unique((f.aspect, f.rival) for f in found)
    columns.sort(key=lambda column: column[0] != found[0].aspect)
    own = {(f.loss, f.design, f.aspect, f.rival): f for f in found}
    rows = [
        Row(
            (design.capitalize() if design == OVERALL else design,),
            tuple(show(f) if (f := own.get((loss, design, *c))) else Entry() for c in columns),
            loss,
        )
        for loss, design in unique((f.loss, f.design) for f in found)
    ]
    return Table(
        name,
        f"{found[0].penalty} against each baseline, in each design",
        ("Design",),
        tuple(Column((aspect.capitalize(), rival)) for aspect, rival in columns),
        tuple(rows),
        tuple(notes),
    )


def by_design(found: Sequence[Finding], name: str) -> dict[str, Table]:
    """The verdict in each design, and the sizes of the effects that it rests on."""
    change = f"Each entry is the change from the baseline to {found[0].penalty}"
    tables = {
        "Verdict": _by_design(found, name, _word, meanings(found)),
        "As tuned": _by_design(found, f"{name}_tuned", _as_tuned, [f"{change}, as tuned."]),
    }
    if any(f.best_verdict != "untested" for f in found):
        note = f"{change}, at the best point of each one's path."
        tables["At the best point"] = _by_design(found, f"{name}_best", _at_best, [note])
    return tables


def signs(found: Sequence[Finding]) -> Table:
    """The verdict in each design for a screen, with a sign in place of each word."""
    designs = [f for f in found if f.design != OVERALL]
    counts = Counter(f.verdict for f in designs if not f.tuning_only)
    key = [
        f"{sign} {word} ({counts[word]})" for word, sign in _SIGNS.items() if sign and counts[word]
    ]
    if tuned := sum(f.tuning_only for f in designs):
        key.append(f"{_TUNING} better as tuned only ({tuned})")
    return _by_design(designs, "verdict", _sign, [", ".join(key) + "."] * bool(key))
