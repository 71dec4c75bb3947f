"""Drawing the figures that a run asks for."""

from __future__ import annotations

from . import plot_errors, plot_factors, plot_published, plot_selection, style
from .drawing import NothingToDraw, View
from .figure_choice import Outcome, Request
from .folder import Run

_PLOTS = {
    "metric": plot_factors.against_factor,
    "nested_loop": plot_factors.nested_loop,
    "zip": plot_errors.zip_plot,
    "se_sd": plot_errors.se_against_sd,
    "selection": plot_selection.heat_map,
    "published": plot_published.against_published,
}


def draw(run: Run, requests: list[Request]) -> list[Outcome]:
    """Each figure's files. One that was asked for by name and cannot be drawn says why."""
    outcomes = []
    with style.context():
        for request in requests:
            try:
                drawing = _PLOTS[request.kind](View(run, request))
            except NothingToDraw as reason:
                if request.asked:
                    caption = f"The figure {request.name} is not drawn: {str(reason).strip()}."
                    outcomes.append(Outcome(request.name, caption, {}))
            else:
                caption = request.caption or drawing.caption
                outcomes.append(Outcome(request.name, caption, style.encode(drawing.figure)))
    return outcomes
