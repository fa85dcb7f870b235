"""A model as it would have been declared some years earlier: what a retrospective peel means."""

import re
import tempfile
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from koura.diagnostics.reach import lag_of, row_years, rows_pooled_past, times_pooled_past
from koura.diagnostics.variants import assembled, declared
from koura.framework.components.component import FAMILIES
from koura.framework.components.declarations import differs, parameters_of
from koura.framework.components.deviations import Deviations
from koura.framework.components.futures import Future
from koura.framework.components.indicator import FormulaIndicator, Indicator, MeasureAt
from koura.framework.components.observation import Observation
from koura.framework.components.reference_point import ReferencePoint
from koura.framework.components.resolver import as_list
from koura.framework.components.source import Source
from koura.framework.components.type_names import unpublished
from koura.framework.language.document import Document
from koura.framework.language.model import Model
from koura.framework.language.trends import YEAR
from koura.management.references.stated import MeanOfYears
from koura.measures.blend import Blend
from koura.observations.tags.increments import TagIncrements
from koura.penalties.hold import Hold
from koura.penalties.vectors import OfVector
from koura.processes.growth_matrix import GrowthMatrix
from koura.processes.recruitment import Recruitment
from koura.processes.survival_error import SurvivalError
from koura.processes.tagging import Tagging

_YEARS = re.compile(r"(\d+)(?:(\+)|-(\d+))?")
_OF_THE_FUTURE = ("projection.", "rule.")


def cut_model(model: Model, peel: int) -> Model:
    """The model without its last `peel` years. Raises InputError if what is left cannot be read."""
    with tempfile.TemporaryDirectory() as folder:
        cutter = _Cutter(model, peel, declared(model), Path(folder))
        cutter.cut()
        return assembled(model, cutter.document)


@attrs.define
class _Cutter:
    model: Model
    peel: int
    document: Document
    folder: Path  # for tables whose years are rewritten
    gone: set[str] = attrs.field(factory=set)  # addresses that no longer exist
    late_epochs: dict[str, list[str]] = attrs.field(factory=dict)

    @property
    def first(self) -> int:
        return self.model.grid.first_year

    @property
    def last(self) -> int:
        return self.model.grid.last_year

    @property
    def end(self) -> int:
        """The last year that is kept."""
        return self.last - self.peel

    def cut(self) -> None:
        tree, system = self.document.tree, self.model.system
        tree["population"] |= {
            "years": [self.first, self.end],
            "project_to": self.model.grid.years[-1] - self.peel,
        }
        ruled = any(projection.steering for projection in system.projections.values())
        target = tree.get("status", {}).get("target")
        for family, cls in FAMILIES.items():  # strategy evaluation has no part in a peel
            if cls.__module__.startswith("koura.management") and not (ruled and family == "rule"):
                tree.pop(family, None)
        if target:  # whose rates give the overfishing limit
            tree["status"] = {"target": target}
        self._epochs()
        for found in self.model.components.values():
            if self._written(found.address) is not None:
                self._component(found)
        for address in system.parameters:
            if isinstance(written := self._written(address), dict):
                self._levels(address, written, as_list(written.get("by", [])))
        for observation in system.observations.values():
            self._observation(observation)
        for name, indicator in system.indicators.items():
            if self._is_lost(indicator):
                del tree["indicator"][name]
        for name, penalty in system.penalties.items():
            if isinstance(penalty, Hold) and self._is_lost(penalty.indicator):
                del tree["penalty"][name]

    def _written(self, address: str) -> Any:
        node: Any = self.document.tree
        for key in address.split("."):
            node = node.get(key) if isinstance(node, dict) else None
        return node

    def _table_of_keys(self, source: Source) -> dict[str, Any]:
        holder, _, key = source.address.rpartition(".")
        written = self._written(holder)[key] = Source.expand(self._written(source.address))
        return written

    def _earlier(self, year: int) -> int:
        return max(year - self.peel, self.first)

    def _year(self, written: Any) -> int:
        return self.model.grid.parse_time(written)[0]

    def _moved(self, written: Any) -> Any:
        """A numbered time, `peel` years earlier. One written from "last" moves by itself."""
        year, season = self.model.grid.parse_time(written)
        if not _is_dated(written):
            return written
        return f"{self._earlier(year)} {season}" if season else self._earlier(year)

    def _component(self, found: Any) -> None:
        written = self._written(found.address)
        if isinstance(found, Source):
            of_data = any(
                found.address == one.data.address for one in self.model.system.observations.values()
            )
            if found.has("year") and not (of_data or isinstance(self._owner(found), GrowthMatrix)):
                self._numbers_table(found)
        elif isinstance(found, Deviations):
            self._deviations(found, written)
        elif isinstance(found, SurvivalError) and found.years:
            years = self._state_years(found)
            written["years"] = [years[0], years[-1]]
        elif isinstance(found, Future):
            self._future(found, written)
        elif isinstance(found, MeasureAt) and found.rows:
            written["at"] = self._reading_time(found)
        elif isinstance(found, MeanOfYears) and self._year(found.years[1]) < self.last:
            written["years"] = [
                min(self._year(year), self.end) if _is_dated(year) else year for year in found.years
            ]
        elif isinstance(found, ReferencePoint):
            for key in [key for key in written if key.endswith("years")]:
                written[key] = [self._moved(year) for year in written[key]]
        elif isinstance(found, OfVector) and found.along == "year" and found.range:
            written["range"] = [min(year, self.end) for year in found.range]
        elif isinstance(found, Recruitment) and found.mean_one_over:
            first, last = found.mean_one_over
            moves = self.model.system.parameters[f"{found.address}.strength"].deviations is not None
            last = max(last - self.peel, first) if moves else min(last, self.end)
            while last in found.mean_skips:
                last -= 1
            written |= {
                "mean_one_over": [first, last],
                "mean_skips": [y for y in found.mean_skips if y < last],
            }

    def _observation(self, observation: Observation) -> None:
        if (years := row_years(observation, self.model.grid)) is None:
            return
        source = observation.data
        beyond = int(unpublished(observation, "reads_next_year")())
        if beyond and self._changes_after_end(observation):
            beyond, self._written(observation.address)["includes_next_year"] = 0, False
        pooled = rows_pooled_past(self.model, observation, years, self.end)
        if (lost := pooled | (years > self.end + beyond)).all():
            del self.document.tree["observation"][observation.name]
            self.gone.add(observation.address)
        elif source.has("year") and not (isinstance(observation, TagIncrements) or pooled.any()):
            self._keep_years(source, lag_of(observation), beyond)
        elif lost.any():
            self._keep_rows(source, ~lost)

    def _changes_after_end(self, observation: Observation) -> bool:
        """As when a survey's gear was new in the next year, whose q or selectivity the peel lacks."""
        system: Any = self.model.system
        return any(
            differs(attrs.evolve(found, deviations=None), "year", self.end - self.first + np.arange(2))
            for found in parameters_of(system, observation)
            if found.address != YEAR and not found.key.passing
        )

    def _keep_years(self, source: Source, lag: int = 0, beyond: int = 0) -> None:
        first, last = source.years or (self.first - lag, self.end + beyond)
        self._table_of_keys(source)["years"] = [first, min(last, self.end + beyond - lag)]

    def _keep_rows(self, source: Source, kept: np.ndarray) -> None:
        """Each keeps its row number, by which `masking` finds it in the whole model."""
        rows = source.whole.take(np.isin(source.whole.rows, source.rows.rows[kept]))
        written = self._table_of_keys(source)
        for key in ("sheet", "decimal", "encoding"):
            written.pop(key, None)
        if source.where:  # a value that it lists may have lost all its rows
            written["where"] = {name: sorted(set(rows.text(name))) for name in source.where if rows.has(name)}
        written["table"] = self._file(source.address, rows.to_csv(same_rows=True))

    def _file(self, address: str, text: str) -> str:
        path = self.folder / f"{address}.csv"
        path.write_text(text, encoding="utf-8")
        return str(path)

    def _numbers_table(self, source: Source) -> None:
        written, column = self._table_of_keys(source), source.column("year")
        years = source.rows.years(column)
        if source.address.startswith(_OF_THE_FUTURE):  # its years are the future's, which moves
            moved = source.rows.replaced(column, source.rows.rows, years - self.peel)
            for key in ("sheet", "where", "years", "ignore", "decimal", "encoding"):
                written.pop(key, None)
            if source.map:
                written["map"] = {key: labels for key, labels in source.map.items() if key != "year"}
            written["table"] = self._file(source.address, moved.to_csv())
        elif (years > self.end).all() and "value" in written:  # such as a fleet that began later
            for key in ("column", *(field.name for field in attrs.fields(Source))):
                written.pop(key, None)
            written.setdefault("by", [key for key in ("season", "area") if source.has(key)])
        elif (years > self.end).all() and isinstance(owner := self._owner(source), Tagging):
            self._release_nothing(owner)
        elif (years > self.end).all() and isinstance(owner, Blend):
            self._blend_nothing(owner)
        else:
            self._keep_years(source)

    def _owner(self, source: Source) -> Any:
        return self.model.components.get(source.address.rpartition(".")[0])

    def _release_nothing(self, process: Tagging) -> None:
        """It stays among the steps, since measures may name it."""
        written, season = self._written(process.address), self.model.grid.seasons_of(process.name)[0]
        written["releases"] = self._file(process.address, f"year,season,released\n{self.end},{season},0\n")
        if isinstance(written["tagged"], dict):
            written["tagged"] = next(iter(written["tagged"].values()))

    def _blend_nothing(self, blend: Blend) -> None:
        """A table needs a row, and one whose mean stands after the last year has no effect."""
        season = blend.when(self.model.grid)[0]
        text = f"year,season,into_year,into_season,weight\n{self.end},{season},{self.last},{season},1\n"
        self._written(blend.address)["data"] = self._file(blend.address, text)

    def _epochs(self) -> None:
        for name, starts in self.document.tree.get("epoch", {}).items():
            late = [level for level, time in starts.items() if self.end < self._year(time) <= self.last]
            self.late_epochs[name] = late
            for level, time in list(starts.items()):
                if level in late:
                    del starts[level]
                elif self._year(time) > self.last:
                    starts[level] = self._moved(time)

    def _levels(self, address: str, written: dict[str, Any], by: list[str]) -> None:
        """Cuts a varied number's years and epochs, at each depth of its `by`."""
        if not by:
            return
        over_past_years = by[-1] == "year" and not address.startswith(_OF_THE_FUTURE)
        surplus = self.peel if over_past_years else len(self.late_epochs.get(by[-1], ()))
        for key in ("value", "start"):
            if isinstance(values := written.get(key), list):
                written[key] = values[: len(values) - surplus]
        late = self.late_epochs.get(by[0], ())
        self.gone.update(f"{address}.{level}" for level in late)
        entries = list(written.items())
        written.clear()
        for level, inner in entries:
            kept = self._year_level(level) if by[0] == "year" else None if level in late else level
            if kept is None:
                self.gone.add(f"{address}.{level}")
                continue
            written[kept] = inner
            if isinstance(inner, dict) and level not in ("deviations", "prior"):
                self._levels(f"{address}.{level}", inner, by[1:])

    def _year_level(self, level: str) -> str | None:
        if not (found := _YEARS.fullmatch(level)):
            return level
        low, high = int(found[1]), int(found[3] or found[1])
        if self.end < low <= self.last:
            return None
        low = low - self.peel if low > self.last else low
        high = high - self.peel if high > self.last else min(high, self.end)
        return f"{low}+" if found[2] else f"{low}-{high}" if found[3] else str(low)

    def _deviation_years(self, deviations: Deviations) -> list[int]:
        """Recruitment's keep their distance from the last year, since young animals are not yet seen."""
        first, last = deviations.years or ("first", "last")
        holder = self.model.components.get(deviations.address.removesuffix(".strength.deviations"))
        moves = isinstance(holder, Recruitment) or str(last).startswith("last")
        low = self._earlier(self._year(first)) if str(first).startswith("last") else self._year(first)
        high = self._year(last) - self.peel if moves else min(self._year(last), self.end)
        return [year for year in range(low, high + 1) if year not in deviations.skip]

    def _state_years(self, process: SurvivalError) -> list[int]:
        first, last = (
            self._year(year) - self.peel * str(year).startswith("last")
            for year in process.years or ("first", "last")
        )
        if first > self.end:
            cause = f"begin after {self.end}, so the model cannot be cut there; peel fewer years"
            raise self.model.document.error(f"{process.address}.years", cause)
        return list(range(max(first, self.first), min(last, self.end) + 1)) or [self.first]

    def _deviations(self, deviations: Deviations, written: dict[str, Any]) -> None:
        years = self._deviation_years(deviations) if deviations.estimated else []
        starts = as_list(written.pop("start", 0.0))
        written.pop("skip", None)
        if not years:
            written.pop("years", None)
            written["estimated"] = False
            return
        written["years"] = [years[0], years[-1]]
        written["skip"] = [year for year in deviations.skip if years[0] < year < years[-1]]
        if len(starts) > 1:
            by_series = np.reshape(starts, (-1, len(deviations.rows)))
            at = np.searchsorted(deviations.rows, np.array(years) - self.first)
            starts = by_series[:, at].ravel().tolist()
        written["start"] = starts

    def _future(self, future: Future, written: dict[str, Any]) -> None:
        if "first_year" in written:
            written["first_year"] = self._moved(written["first_year"])
        if "years" not in written:
            return
        holder = self.model.components[future.address.rpartition(".")[0]]
        known = self._deviation_years(holder) if isinstance(holder, Deviations) else [self.first, self.end]
        known = self._state_years(holder) if isinstance(holder, SurvivalError) else known
        if len(known) < 2:
            written.clear()
            written["type"] = "prior"
            return
        low, high = (self._year(year) - self.peel for year in written["years"])
        high = min(max(high, known[0] + 1), known[-1])
        written["years"] = [min(max(low, known[0]), high), high]

    def _reading_time(self, indicator: MeasureAt) -> Any:
        """The last year and later ones mean "now" and "ahead", and so move. Earlier years are history."""
        times = as_list(indicator.at)
        if self._year(times[-1]) >= self.last and _is_dated(times[-1]):
            times = [self._moved(time) for time in times]
        elif len(times) > 1:
            times = [self._moved(time) if self._year(time) >= self.last else time for time in times]
            if _is_dated(times[-1]) and self._year(times[-1]) > self.end:
                season = self.model.grid.parse_time(times[-1])[1]
                times[-1] = f"{self.end} {season}" if season else self.end
        return times if isinstance(indicator.at, list) else times[0]

    def _is_lost(self, indicator: Indicator) -> bool:
        return any(map(self._reads_what_is_lost, indicator.with_inputs()))

    def _reads_what_is_lost(self, indicator: Indicator) -> bool:
        """A past year that is cut away, or a key that has gone."""
        if isinstance(indicator, MeasureAt) and indicator.rows:
            times = as_list(indicator.at)
            moves = self._year(times[-1]) >= self.last and _is_dated(times[-1])
            if _is_dated(times[0]) and not moves and self.end < self._year(times[0]) < self.last:
                return True
            if self._reads_a_lost_mean(indicator):
                return True
        if isinstance(indicator, FormulaIndicator):
            for name in indicator.parsed.names:
                if any(f"{name}.".startswith(f"{address}.") for address in self.gone):
                    return True
        return False

    def _reads_a_lost_mean(self, indicator: MeasureAt) -> bool:
        grid, times = self.model.grid, as_list(self._reading_time(indicator))
        late = times_pooled_past(indicator.measure, grid, self.end)
        rows = [self._year(time) - self.peel * str(time).startswith("last") - self.first for time in times]
        seasons = grid.seasons.index(indicator.season) if indicator.season else slice(None)
        return bool(late[max(rows[0], 0) : max(rows[-1] + 1, 0), seasons].any())


def _is_dated(time: Any) -> bool:
    return str(time).strip()[:1].isdigit()
