"""The population's numbers at age or size through time."""

from functools import partial

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from koura.framework.components.arrays import midpoints
from koura.framework.language.model import Model
from koura.reports import style
from koura.reports.curves import curves_of
from koura.reports.drawing import colour_bar, in_figures, numbers_label, plain_numbers, size_label, wrapped
from koura.reports.page import Plot
from koura.runs.run import Run
from koura.runs.wording import level_name

_NEGLIGIBLE = 1e-9  # of the largest part of the population
_SATURATED = 0.995  # the quantile of cells at which the colours end, so that one vast cohort hides no other


def numbers_plots(run: Run) -> list[Plot]:
    numbers, grid = curves_of(run).get("numbers"), run.model.grid
    if numbers is None or not np.isfinite(numbers).all() or numbers.shape[-1] < 2:
        return []
    totals, parts = numbers.sum(axis=(0, 3)), []
    for area, category in np.argwhere(totals > _NEGLIGIBLE * totals.max()):
        names = [level_name("area", grid.areas[area])] * (len(grid.areas) > 1)
        names += [grid.categories[category]] * (len(grid.categories) > 1)
        parts.append((", ".join(names), numbers[:, area, category]))
    caption = (
        f"Numbers at {grid.structure} at the posterior mode, at the start of each year and after any ageing "
        f"or recruitment that opens it. Shading follows the square root, and the line is the mean."
    )
    return [
        Plot(name, caption, partial(_draw, run.model, dict(chosen)))
        for name, chosen in in_figures(f"numbers_at_{grid.structure}", parts, 12)
    ]


def _draw(model: Model, parts: dict[str, np.ndarray]) -> Figure:
    """Each part is [year, bin]."""
    grid = model.grid
    edges = np.array(grid.sizes) if grid.sizes else np.append(grid.ages, grid.ages[-1] + 1) - 0.5
    years = np.array(grid.years[: grid.year_count])
    columns = 3 if len(parts) > 4 else 2 if len(parts) == 4 else 1
    label = size_label(model, grid.structure)
    height = 2.8 if len(parts) == 1 else 1.9
    figure, made = style.panels(
        len(parts), "Year", label, columns=columns, height=height, share_x=True, share_y=True
    )
    cells = np.concatenate([numbers[numbers > 0] for numbers in parts.values()])
    scale = PowerNorm(0.5, 0, np.quantile(cells, _SATURATED, method="higher"), clip=True)
    for axes, (name, numbers) in zip(made, parts.items(), strict=True):
        shading = axes.pcolormesh(
            np.append(years, years[-1] + 1) - 0.5, edges, numbers.T, cmap="Blues", norm=scale
        )
        total = numbers.sum(axis=1)
        mean = numbers @ midpoints(edges.tolist()) / np.where(total > 0, total, np.nan)
        axes.plot(years, mean, color="white", linewidth=2.4)
        axes.plot(years, mean, color=style.VERMILION, linewidth=1.2)
        axes.grid(visible=False)
        axes.locator_params("y", integer=True)
        style.year_ticks(axes)
        style.title(axes, wrapped(name, 80 // columns))
    plain_numbers(colour_bar(shading, made, numbers_label(model)))
    return figure
