"""The years on which a row of data draws, which a retrospective peel must have in order to keep it."""

from typing import Any

import attrs
import numpy as np

from koura.framework.components.grid import Grid
from koura.framework.components.measure import Measure
from koura.framework.components.observation import Observation
from koura.framework.components.row_cells import row_labels
from koura.framework.language.model import Model
from koura.measures.blend import Blend
from koura.observations.catch import ObservedCatch
from koura.observations.settlement_index import SettlementIndex
from koura.observations.tags.increments import TagIncrements
from koura.observations.tags.table import recapture_years


def row_years(observation: Observation, grid: Grid) -> np.ndarray | None:
    """The model's year of each of its table's rows, if they are dated."""
    source = observation.data
    if isinstance(observation, TagIncrements):
        return recapture_years(source, grid)
    if source.has("year"):
        return source.rows.years(source.column("year")) + lag_of(observation)
    return recapture_years(source, grid) if source.has("recapture_time") else None


def lag_of(observation: Observation) -> int:
    return observation.lag if isinstance(observation, SettlementIndex) else 0


def rows_pooled_past(model: Model, observation: Observation, years: np.ndarray, end: int) -> np.ndarray:
    """[table row]: those of `years` up to `end` that are means over some year after it."""
    grid = model.grid
    if isinstance(observation, ObservedCatch) and observation.year_weights is not None:
        weights = np.resize(model.binder().bind(observation.year_weights), grid.year_count)
        return (years <= end) & weights[end + 1 - grid.first_year :].any()
    if not (late := times_pooled_past(observation, grid, end)).any():
        return np.zeros(len(years), dtype=bool)
    if (sampled := observation.places.season) is not None:
        late = late & np.isin(np.arange(len(grid.seasons)), sampled)
    return (late[years - grid.first_year] * row_labels(observation.data, "season", grid)).any(axis=1)


def times_pooled_past(reader: Any, grid: Grid, end: int) -> np.ndarray:
    """[year, season]: the times up to `end` at which a measure, or what reads one, takes in a later year."""
    return (_latest_years(reader, grid) > end) & (np.array(grid.years) <= end)[:, None]


def _latest_years(reader: Any, grid: Grid) -> np.ndarray:
    """[year, season]. A blend may lie at any depth among its measures."""
    found = [_latest_years(measure, grid) for measure in _measures_in(attrs.astuple(reader, recurse=False))]
    own = np.repeat(np.array(grid.years)[:, None], len(grid.seasons), axis=1)
    latest = np.max(found or [own], axis=0)
    if isinstance(reader, Blend):
        taken, into = latest[tuple(reader.taken)], tuple(reader.into)
        latest[into] = own[into]
        np.maximum.at(latest, into, taken)
    return latest


def _measures_in(item: Any) -> list[Measure]:
    if isinstance(item, tuple | dict):
        inner = item.values() if isinstance(item, dict) else item
        return [measure for one in inner for measure in _measures_in(one)]
    return [item] if isinstance(item, Measure) else []
