"""Blocks, trends, environmental links and deviations, which act on a parameter in that order."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from koura.importers.ss3.estimates import Estimates
from koura.importers.ss3.files.parameters import Line, Variation
from koura.importers.ss3.levels import in_runs
from koura.importers.ss3.terms import Amount, Term, exp, log, logistic, normal_cdf, signed

_MULTIPLYING, _ADDING, _WALK, _REVERTING, _BOUNDED = range(1, 6)
_NUDGE = 1e-7  # keeps a logit finite at a bound


@attrs.define
class Values(Estimates):
    deviation_spread: float = 1.0  # multiplies the sd that scores deviations, as a lambda does
    _known: dict[Any, Amount] = attrs.field(factory=dict)

    def __call__(self, line: Line) -> Amount:
        """Its value in every year."""
        if line not in self._known:
            value = self.base(line)
            if varied := line.variation:
                if varied.pattern:
                    value = self._blocks(line, varied) if varied.pattern > 0 else self._trend(line, varied)
                if varied.link < 0:
                    self.draft.refuse(
                        line.place, f"{line.name} depends on the stock's density, which is not supported"
                    )
                elif varied.link:
                    value = self._linked(line, varied, value, self._covariate(varied.variable, line))
                if varied.deviation_link:
                    value = self._deviating(line, varied, value)
            self._known[line] = value
        return self._known[line]

    def at_start(self, line: Line, year: int) -> Amount:
        """Its value in the first year or the one before, without deviations."""
        varied, value = line.variation, self.base(line)
        if varied and varied.pattern > 0:
            value = self._in_blocks(line, varied, self.base).get(year, value)
        if varied and varied.link > 0:
            value = self._linked(line, varied, value, self._environment(varied.variable).get(year, 0.0))
        return value

    def steady(self, line: Line) -> float:
        """For a setting that can only be a fixed number."""
        if self.is_estimated(line) or line.variation:
            self.draft.refuse(line.place, f"{line.name} must be fixed, and cannot vary in time")
        return line.value

    def code(self, line: Line, is_code: Callable[[float], bool]) -> float | None:
        """Its value, if that chooses an option and is no quantity. The choice must hold in every year."""
        code, varied = line.value if is_code(line.value) else None, line.variation
        if varied and (line, "code") not in self._known:
            self._known[line, "code"] = code
            blocks = self._in_blocks(line, varied, lambda own: own.value) if varied.pattern > 0 else {}
            drifts = varied.pattern < 0 or varied.link or varied.deviation_link
            if (drifts and code is not None) or any(
                (value if is_code(value) else None) != code for value in blocks.values()
            ):
                cause = (
                    f"{line.name} chooses an option in some years, and must then choose it in all. Give it a "
                    "quantity in every year, or do not vary it"
                )
                self.draft.refuse(line.place, cause)
        return code

    def yearly(self, label: str, line: Line, cells: dict[int, Amount]) -> Amount:
        written = in_runs("year", cells)
        return self.define(label, line.place, written) if isinstance(written, dict) else written

    @property
    def _years(self) -> range:
        return range(self.files.data.first_year, self.files.control.biology.times.final_year + 1)

    def _in_blocks(
        self, line: Line, varied: Variation, value_of: Callable[[Line], Amount]
    ) -> dict[int, Amount]:
        base = value = value_of(line)
        found: dict[int, Amount] = {}
        for (first, last), own in zip(
            self.files.control.biology.times.patterns[varied.pattern - 1], varied.blocks, strict=True
        ):
            change = value_of(own) if first <= self.files.data.last_year else own.value
            if varied.block_kind == 0:
                value = base * exp(change)
            else:
                value = (base, 0.0, value)[varied.block_kind - 1] + change
            found |= dict.fromkeys(range(first, last + 1), value)
        return found

    def _blocks(self, line: Line, varied: Variation) -> Amount:
        blocks, base, files = self._in_blocks(line, varied, self.base), self.base(line), self.files
        held = line in files.control.selectivities.lines and files.forecast.holds_selectivity
        years = files.data.years if held else self._years
        return self.yearly(line.name, line, {year: blocks.get(year, base) for year in years})

    def _trend(self, line: Line, varied: Variation) -> Amount:
        base, (end, middle, width) = self.base(line), map(self.base, varied.blocks)
        first, last, reach = self.files.data.first_year, self.files.data.last_year, line.upper - line.lower
        if varied.pattern == -1:
            end = line.lower + reach * logistic(self._logit(line, base) + 2 * end)
            middle = first + (last - first) * logistic(math.log(2) + 2 * middle)
        elif varied.pattern == -3:
            end, middle = line.lower + reach * end, first + (last - first) * middle
        if "year" not in self._known:
            listed = {"by": "year", "value": list(self.files.data.years)}
            self._known["year"] = self.define("calendar_year", line.place, listed)
        start, now, finish = (
            normal_cdf((year - middle) / width) for year in (first, self._known["year"], last)
        )
        share = self.define(f"{line.name}_trend", line.place, (now - start) / (finish - start))
        return self.define(line.name, line.place, base + (end - base) * share)

    def _logit(self, line: Line, value: Amount) -> Amount:
        return log((value - (line.lower - _NUDGE)) / (line.upper + _NUDGE - value))

    def _environment(self, variable: int) -> dict[int, float]:
        rows = [row for row in self.files.data.environment if row[1] == variable]
        inside = [row for row in rows if self._years[0] - 1 <= row[0] <= self._years[-1]]
        values = np.array([row[2] for row in inside])
        if len(values) and any(row[0] <= -1 for row in rows):
            count, mean = len(values), values.mean()
            scaled = count > 1 and any(row[0] == -1 for row in rows)
            values = (values - mean) / (math.sqrt(values @ values / (count - 1) - mean**2) if scaled else 1.0)
        return {int(row[0]): float(value) for row, value in zip(inside, values, strict=True)}

    def _covariate(self, variable: int, line: Line) -> Amount:
        if variable not in self._known:
            values = self._environment(variable)
            cells = {year: values.get(year, 0.0) for year in self._years}
            self._known[variable] = self.yearly(f"environment_{variable}", line, cells)
        return self._known[variable]

    def _linked(self, line: Line, varied: Variation, value: Amount, covariate: Amount) -> Amount:
        effects = list(map(self.base, varied.effects))
        if varied.link == 4:
            return value * 2 * logistic(effects[1] * (covariate - effects[0]))
        return self._shifted(
            line, _BOUNDED if varied.link == 3 else varied.link, value, effects[0] * covariate
        )

    def _shifted(self, line: Line, link: int, value: Amount, shift: Amount) -> Amount:
        if link == _BOUNDED:
            return line.lower + (line.upper - line.lower) * logistic(self._logit(line, value) + shift)
        return value * exp(shift) if link == _MULTIPLYING else value + shift

    def _deviating(self, line: Line, varied: Variation, value: Amount) -> Amount:
        data, link, lasting = self.files.data, varied.deviation_link % 10, varied.deviation_link > 20
        sd, rho = map(self.base, varied.spread)
        older_form = 10 < varied.deviation_link < 20
        if (
            link == 6
            or (rho != 0 and (link >= _REVERTING or older_form))
            or (older_form and isinstance(sd, Term))
        ):
            cause = (
                "with autocorrelation, a penalty on their variance, or an estimated sd under links 11 to 15"
            )
            self.draft.refuse(line.place, f"deviations are not supported {cause}")
        if lasting and (varied.pattern or varied.link):
            self.draft.refuse(
                line.place, "deviations whose last value lasts cannot join blocks, trends or links"
            )
        given = dict(zip(varied.deviation_years, varied.deviations, strict=True))
        years = [year for year in given if year <= data.last_year]
        if not (years and self.is_active(varied.deviation_phase)):
            steps = np.cumsum(varied.deviations).tolist() if link == _WALK else varied.deviations
            shifts = self._over_years(line, "deviation", dict(zip(given, steps, strict=True)), lasting)
            return self._shifted(line, link, value, sd * shifts)
        if varied.deviation_years[-1] > data.last_year:  # with no data, the forecast's own are zero
            lasting = link == _WALK
        phase = varied.deviation_phase if varied.deviation_phase > 1 else None
        first: Amount = 0.0
        # Deviations are zero at an equilibrium, so one that shapes the start is a parameter of its own.
        if years[0] == data.first_year and self._shapes_the_start(line):
            reached = years if link == _WALK else years[:1]
            written = {
                "start": given[years.pop(0)],
                "prior": {"type": "normal", "mean": 0, "sd": self.deviation_spread},
                "phase": phase,
            }
            first = self.define(f"{line.name}_first_deviation", line.place, written)
            when = dict.fromkeys([data.first_year, *reached], 1.0)
            first *= self._over_years(line, "first_years", when, lasting and (link == _WALK or not years))
        if not years:
            return self._shifted(line, link, value, sd * first)
        direct = link != _BOUNDED and first == 0 and not isinstance(sd, Term) and sd > 0
        steps = np.array([given[year] for year in years]) * (sd if direct else 1)
        deviations = {
            "type": "random_walk" if link == _WALK else None,
            "years": [years[0], years[-1]],
            "sd": (sd if direct else 1) * self.deviation_spread,
            "scale": None if direct and link == _MULTIPLYING else "linear",
            "after": "last" if lasting else "zero" if link == _WALK else None,
            "phase": phase,
            "start": (steps.cumsum() if link == _WALK else steps).tolist() if steps.any() else None,
        }
        if direct:
            return self.define(line.name, line.place, {"value": signed(value), "deviations": deviations})
        standard = self.define(f"{line.name}_deviation", line.place, {"value": 0, "deviations": deviations})
        return self._shifted(line, link, value, sd * (standard + first))

    def _over_years(self, line: Line, what: str, values: dict[int, float], lasting: bool) -> Amount:
        last = max(values)
        cells = {year: values.get(min(year, last) if lasting else year, 0.0) for year in self._years}
        return self.yearly(f"{line.name}_{what}", line, cells)

    def _shapes_the_start(self, line: Line) -> bool:
        control = self.files.control
        return line in control.biology.lines or (
            bool(control.fishing.initial) and line in control.selectivities.lines
        )
