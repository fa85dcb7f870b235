"""How well the model fits each data set."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from koura.observations.compositions.ages_at_length import AgesAtLength
from koura.observations.compositions.composition import Composition
from koura.observations.numbers.at_bins import NumbersAtBins
from koura.observations.sizes.at_age import MeanSizeAtAge
from koura.reports import style
from koura.reports.age_and_size_fits import ages_at_length_plots, size_at_age_plots
from koura.reports.cautions import of_data_set, simulated_tables
from koura.reports.cells import format_value
from koura.reports.composition_fits import composition_plots, with_variances
from koura.reports.coverage import coverage_plots
from koura.reports.drawing import in_figures, normal_quantiles, observation_title, wrapped
from koura.reports.intervals import is_prior_only
from koura.reports.number_fits import number_plots
from koura.reports.page import Block, Plot, Section, Table
from koura.reports.value_fits import value_plots, with_degrees_of_freedom
from koura.runs.run import Run

ORDER = 30


def sections(run: Run) -> list[Section]:
    model = run.model
    fits = {
        name: run.tables[f"fit_{name}"]
        for name in model.system.observations
        if len(run.tables.get(f"fit_{name}", ()))
    }
    if not fits or is_prior_only(run):
        return []
    blocks: list[Block] = [*coverage_plots(run, fits), _summary(run, list(fits))]
    for name, fit in fits.items():
        observation = model.system.observations[name]
        fit = (with_variances if observation.of_proportions else with_degrees_of_freedom)(run, name, fit)
        if isinstance(observation, AgesAtLength) and len(set(observation.ranges)) > 1:
            plots = ages_at_length_plots(model, name, observation, fit)
        elif isinstance(observation, MeanSizeAtAge):
            plots = size_at_age_plots(model, name, observation, fit)
        elif isinstance(observation, Composition):
            plots = composition_plots(model, name, observation, fit)
        elif isinstance(observation, NumbersAtBins):
            plots = number_plots(model, name, observation, fit)
        else:
            plots = value_plots(model, name, fit)
        blocks += of_data_set(name, plots)
    residuals = [(observation_title(model, name), fit["residual"].dropna()) for name, fit in fits.items()]
    caption = (
        "Normalised residuals against normal quantiles. They follow the line if the likelihood is right."
    )
    if any(isinstance(model.system.observations[name], Composition) for name in fits):
        caption += " Those of a composition's rare classes are skewed even then."
    if model.integrates:
        caption = (
            "Normalised residuals against normal quantiles. The states are fitted to them, so they are too "
            "small: judge the likelihood by the one-step-ahead residuals."
        )
    for figure, chosen in in_figures("residual_quantiles", [r for r in residuals if len(r[1])], 12):
        blocks.append(Plot(figure, caption, partial(_draw_quantiles, list(chosen))))
    return [Section("Fits to the data", blocks)]


def _summary(run: Run, names: list[str]) -> Table:
    model, simulated, rows = run.model, simulated_tables(run.model), []
    for name in names:
        observation, found = model.system.observations[name], dict(run.summary["data_sets"][name])
        title = observation_title(model, name)
        unmarked = observation.data.file_name in simulated and "simulated" not in title.lower()
        rows.append(
            {
                "Data set": f"{title} (simulated)" if unmarked else title,
                "Likelihood": observation.likelihood.type_name.replace("_", " "),
                "Residuals": found.pop("count"),
                "SDNR": found.pop("sdnr"),
                "MAR": found.pop("mar"),
                "Objective": run.summary["objective"]["terms"].get(name),
                "In closed form": "; ".join(f"{key} = {_listed(value)}" for key, value in found.items()),
            }
        )
    table = pd.DataFrame(rows).set_index("Data set")
    caption = (
        "The fit at the posterior mode. SDNR is the standard deviation of the normalised residuals, and "
        "MAR is their median absolute value. They are near 1 and 0.67 when a data set's weight matches its "
        "scatter. A composition's empty cells, with next to nothing observed or expected, have no residual."
    )
    return Table(table.loc[:, (table != "").any()], caption, digits=3)


def _listed(value: object) -> str:
    return ", ".join(format_value(item, 3) for item in (value if isinstance(value, list) else [value]))


def _draw_quantiles(residuals: list[tuple[str, pd.Series]]) -> Figure:
    height = 2.3 if len(residuals) <= 3 else None
    figure, made = style.panels(len(residuals), "Normal quantile", "Normalised residual", height=height)
    for axes, (title, values) in zip(made, residuals, strict=True):
        normal = normal_quantiles(len(values))
        axes.plot([-2, 2, *normal[[0, -1]]], [-2, 2, *normal[[0, -1]]], color=style.GREY, linewidth=0.9)
        axes.plot(normal, np.sort(values), "o", color=style.BLUE, markersize=3, markeredgewidth=0)
        style.title(axes, wrapped(title, 26))
    return figure
