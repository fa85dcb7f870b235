"""A peel in the shape of the whole model, so that it shares the compiled objective and can hindcast."""

from typing import Any

import attrs
import numpy as np

from koura.diagnostics.refits import with_held
from koura.diagnostics.variants import with_numbers
from koura.framework.components.observation import Observation
from koura.framework.components.parameter import Parameter
from koura.framework.engine.target import Target
from koura.framework.language.model import Model
from koura.processes.recruitment import Recruitment

_SLACK = 1e100  # the sd of a hold on a year that is cut away
_TRACE = 1e-9  # of the later catches: too little to fall short, yet predictions of catch stay positive


@attrs.frozen(eq=False)
class Masked:
    """`model` has the later years' catches, but none of their data or estimates.

    Nothing here is taken on trust: a component may have terms that masks do not reach, so a caller
    checks the objective against that of the cut model.
    """

    model: Model
    positions: np.ndarray  # [parameter of the cut model] among those of the whole
    kept_years: int

    def target(self) -> Target:
        """For fitting: later catches add no shortfall, and what only later years inform is held."""
        parameters = dict(self.model.system.parameters)
        for fleet in self.model.system.fleets.values():
            catch = parameters.get(f"{fleet.address}.catch")
            if catch is not None and np.ndim(catch.fixed):
                fixed = np.array(catch.fixed)
                fixed[self.kept_years :] *= _TRACE
                parameters[catch.address] = attrs.evolve(catch, fixed=fixed)
        target = self.model.with_system(parameters=parameters).target()
        later = np.setdiff1d(np.arange(len(target.names)), self.positions)
        return with_held(target, {int(at): target.start[at] for at in later})

    def widened(self, values: np.ndarray) -> np.ndarray:
        """The whole model's parameters, from those of the cut one."""
        whole = self.model.start
        whole[self.positions] = values
        return whole


def masked(whole: Model, cut: Model) -> Masked | None:
    """None if the cut model estimates something that the whole one does not."""
    positions = _positions(whole, cut)
    if (positions < 0).any():
        return None
    system, kept = whole.system, np.isin(np.arange(len(whole.estimates)), positions)
    model = whole.with_system(
        parameters={
            address: _parameter(found, kept, whole, cut) for address, found in system.parameters.items()
        },
        priors=tuple(attrs.evolve(term, used=term.used * kept[term.index]) for term in system.priors),
        observations={
            name: _observation(found, cut.system.observations.get(name))
            for name, found in system.observations.items()
        },
        processes={name: _process(found, whole, cut) for name, found in system.processes.items()},
    )
    lost = [found.address for name, found in system.penalties.items() if name not in cut.system.penalties]
    model = with_numbers(model, {f"{hold}.sd": _SLACK for hold in lost})
    return Masked(model, positions, cut.grid.year_count)


def _positions(whole: Model, cut: Model) -> np.ndarray:
    by_name = {estimate.name: at for at, estimate in enumerate(whole.estimates)}
    positions = np.array([by_name.get(estimate.name, -1) for estimate in cut.estimates], dtype=int)
    years = cut.grid.year_count
    for address, parameter in cut.system.parameters.items():  # a range of years has a new name once cut
        index: Any = getattr(whole.system.parameters.get(address), "index", None)
        if isinstance(parameter.index, np.ndarray) and isinstance(index, np.ndarray):
            own, other = np.broadcast_arrays(parameter.index[:years], index[:years])
            positions[own[own >= 0]] = other[own >= 0]
    return positions


def _parameter(parameter: Parameter, kept: np.ndarray, whole: Model, cut: Model) -> Parameter:
    if parameter.deviations is not None:
        own = getattr(cut.system.parameters.get(parameter.address), "deviations", None)
        last_row = own.rows[-1] if own is not None and len(own.rows) else -1
        deviations = parameter.deviations.up_to(whole.grid.first_year + last_row, whole.grid)
        parameter = attrs.evolve(parameter, deviations=deviations)
    if not isinstance(parameter.index, np.ndarray) or len(parameter.index) == 1:
        return parameter
    # As in a projection, a later year's estimate gives way to the usual value or to the year before's.
    index, fixed = parameter.index.copy(), np.array(parameter.fixed)
    for row in range(cut.grid.year_count, len(index)):
        later, usual = (index[row] >= 0) & ~kept[index[row]], parameter.key.usual
        index[row] = np.where(later, index[row - 1] if usual is None else -1, index[row])
        fixed[row] = np.where(later, fixed[row - 1] if usual is None else usual, fixed[row])
    return attrs.evolve(parameter, index=index, fixed=fixed)


def rows_kept(observation: Observation, cut: Observation | None) -> np.ndarray:
    """[row]: those that were read from table rows which the cut observation reads too."""
    if cut is not None and len(cut.observed) == len(observation.observed):
        return np.ones(len(observation.observed), dtype=bool)
    table_rows = set() if cut is None else {row for cells in cut.cells for row, _ in cells}
    kept = [any(row in table_rows for row, _ in cells) for cells in observation.cells]
    return np.asarray(np.reshape(kept, (len(observation.observed), -1)).any(axis=1))


def _observation(observation: Observation, cut: Observation | None) -> Observation:
    kept = rows_kept(observation, cut)
    return observation if kept.all() else attrs.evolve(observation, used=observation.used * kept)


def _process(process: Any, whole: Model, cut: Model) -> Any:
    if isinstance(process, Recruitment) and process.mean_one_over:
        own: Any = cut.system.processes[process.name]
        return attrs.evolve(process, mean_one_over=own.mean_one_over, mean_skips=own.mean_skips)
    return process.up_to(cut.grid.last_year, whole.grid) if hasattr(process, "up_to") else process
