from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import POSITIVE, derived, number, part, setting
from koura.framework.components.observation import Observation
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Places, Sample
from koura.likelihoods.values import OfValues
from koura.observations.rows import cells_in
from koura.observations.saturation import faults_of_saturation


@component("effort_experiment")
class EffortExperiment(Observation):
    """How the catch rate changed when effort was changed on purpose.

    expected ratio = saturation(effort_ratio x effort) / saturation(effort)

    Johnston & Butterworth (2007), equations 23 to 26.
    """

    likelihood: OfValues = part("How it is scored.", "likelihood")
    saturation: Curve = part("Catchability's fall with effort.", "curve")
    effort: Value = number("The usual effort, to which the ratios refer.", valid=POSITIVE, varies_by=())
    column: str = setting("The column of catch-rate ratios.", str, "cpue_ratio")
    effort_column: str = setting("The column of effort ratios.", str, "effort_ratio")

    effort_ratio: np.ndarray = derived()

    def resolve(self, resolver: Resolver) -> Self:
        if getattr(self.likelihood, "sd", None) is None:
            raise resolver.error(f"{self.address}.likelihood", 'needs `sd`: a number or "closed_form"')
        rows = self.data.rows
        return attrs.evolve(
            self,
            observed=rows.numbers(self.column, positive=True),
            effort_ratio=rows.numbers(self.effort_column, positive=True),
            used=np.ones(len(rows)),
            places=Places(),
            cells=cells_in(rows, self.column),
        )

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        yield from faults_of_saturation(self.saturation, self.places, grid)

    def labels(self, grid: Grid) -> dict[str, np.ndarray]:
        return super().labels(grid) | {"effort_ratio": self.effort_ratio}

    def predict(self, history: History) -> Sample:
        changed = self.saturation(self.effort.reshape(()) * self.effort_ratio)
        return Sample(self.observed, (changed / self.saturation(self.effort)).reshape(-1), self.used)
