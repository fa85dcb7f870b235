"""Which animals each fleet catches and keeps, and the model's other curves."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from koura.framework.language.model import Model
from koura.reports import style
from koura.reports.curve_panels import MOST_LINES, Panel, draw_maps, draw_panels, panels_of
from koura.reports.curves import curves_of, other_curves
from koura.reports.drawing import (
    address_in_words,
    from_zero,
    in_figures,
    observation_title,
    plain_numbers,
    with_unit,
)
from koura.reports.page import Plot, Section
from koura.runs.run import Run

ORDER = 40
Profiles = dict[str, dict[str, np.ndarray]]  # by name, then by the one axis that each runs along
_MOST_PANELS = 12
_MOST_LIMITS = 3  # more steps than this hide each other, and show better as shading


def sections(run: Run) -> list[Section]:
    model, curves = run.model, curves_of(run)
    selectivity = _of_fleets(model, curves.get("selectivity", {}), MOST_LINES)
    retention = _of_fleets(model, curves.get("retention", {}), _MOST_LIMITS)
    if _yearly(retention):
        retention = _of_fleets(model, curves["retention"], 0)
    steady = [panel for panel in retention if panel.yearly is None]
    caught = "Each fleet's selectivity times its vulnerability"
    kept = "Retention: of the animals that a fleet catches, the share that it keeps"
    figures = (
        ("selectivity", caught, draw_panels, selectivity, "Selectivity"),
        ("selectivity_by_year", f"{caught}, through time", draw_maps, _yearly(selectivity), "Selectivity"),
        ("retention", kept, draw_panels, steady, "Share kept"),
        ("retention_by_year", f"{kept}, through time", draw_maps, _yearly(retention), "Share kept"),
        ("curves", "The model's other curves", draw_panels, _others(model, curves.get("others", {})), ""),
    )
    plots = [
        Plot(figure, f"{caption}, at the posterior mode.", partial(draw, model, chosen, label))
        for name, caption, draw, panels, label in figures
        for figure, chosen in in_figures(name, panels, _MOST_PANELS)
    ]
    for name, found in curves.get("saturation", {}).items():
        caption = (
            f"{observation_title(model, name)}: catchability at each observed effort, at the posterior mode."
        )
        plots.append(Plot(f"saturation-{name}", caption, partial(_draw_saturation, *found)))
    return [Section("Selectivity and other curves", plots)]


def _yearly(panels: list[Panel]) -> list[Panel]:
    return [panel for panel in panels if panel.yearly is not None]


def _of_fleets(model: Model, profiles: Profiles, most_periods: int) -> list[Panel]:
    """Fleets that are alike share their panels, and a curve that is 1 throughout has none."""
    alike: dict[tuple[object, ...], list[str]] = {}
    for name, fleet in model.system.fleets.items():
        for axis, values in profiles.get(name, {}).items():
            if np.any(values != 1):
                key = axis, values.shape, values.tobytes(), fleet.seasons, fleet.areas
                alike.setdefault(key, []).append(name)
    panels = []
    for names in alike.values():
        fleet, ((axis, values),) = model.system.fleets[names[0]], profiles[names[0]].items()
        title = " and ".join(names)
        panels += panels_of(model.grid, title, axis, values, fleet.seasons, fleet.areas, most_periods)
    return panels


def _others(model: Model, profiles: Profiles) -> list[Panel]:
    population, panels = model.system.population, []
    for address in other_curves(model.system):
        for axis, values in profiles.get(address, {}).items():
            title, unit = address_in_words(address), population.unit_of_mean("weight")
            if population.weight and address == population.weight.address:
                unit, values = ("kg", 1000 * values) if unit == "t" else (unit, values)
                title = with_unit("Weight of one animal", unit)
            panels += panels_of(model.grid, title, axis, values)
    return panels


def _draw_saturation(efforts: np.ndarray, shares: np.ndarray) -> Figure:
    figure, axes = style.single("Effort", "Relative catchability", height=2.8)
    order = np.argsort(efforts)
    axes.plot(efforts[order], shares[order], "o-", color=style.BLUE, markersize=3.8, linewidth=1.2)
    from_zero(axes)
    plain_numbers(axes, "x")
    return figure
