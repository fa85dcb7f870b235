"""The result of a CPUE standardisation, as labelled tables."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from koura.jobs.progress import silent
from koura.preparation.cpue.estimates import dispersions, random_effects, variances
from koura.preparation.cpue.indices import canonical, estimate_indices, raw_figures
from koura.preparation.cpue.influence import Influence, influential_terms, measure_influence
from koura.preparation.cpue.logbook import Logbook
from koura.preparation.cpue.part import Part
from koura.preparation.cpue.stepwise import Step, walk
from koura.preparation.cpue.terms import term_name
from koura.preparation.result import Prepared

if TYPE_CHECKING:
    from koura.reports.page import Page


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class Standardisation(Prepared):
    """Its parts are "positive" (the size of a catch), "presence" (the chance of one), both, or "catch"."""

    response: str
    family: str
    comparison: pd.DataFrame | None  # of the families, best first
    fleet: pd.DataFrame | None  # what each rule for core vessels keeps
    sampler: pd.DataFrame | None  # the diagnostics of NUTS
    _book: Logbook
    _parts: dict[str, Part]
    _selection: dict[str, list[Step]]

    @property
    def formulas(self) -> dict[str, str]:
        """The formula fitted in each part, after any selection."""
        terms = {name: " + ".join(map(term_name, part.terms)) for name, part in self._parts.items()}
        return {name: f"{self.response} ~ {text}" for name, text in terms.items()}

    @property
    def aic(self) -> float:
        return sum(part.aic for part in self._parts.values())

    @property
    def log_likelihood(self) -> float:
        """With any random terms integrated out."""
        return float(sum(part.log_likelihood for part in self._parts.values()))

    @cached_property
    def index(self) -> pd.DataFrame:
        """The canonical index, whose geometric mean is 1, with 95% limits and the raw figures beside it."""
        book = self._book
        columns = {name: series[:, 0] for name, series in self._series.items() if name != "share"}
        raw = raw_figures(book, self._parts, book.level, len(book.index))
        raw["unstandardised"] = canonical(raw["unstandardised"])
        return pd.DataFrame(self._times | columns | raw, index=book.index)

    @cached_property
    def area_index(self) -> pd.DataFrame | None:
        """Each area's own canonical index, and its `share` of the whole, if areas were asked for."""
        book = self._book
        if book.area is None:
            return None
        areas = book.labels[book.area]
        columns = {name: series[:, 1:].ravel() for name, series in self._series.items()}
        times = {name: np.repeat(values, len(areas)) for name, values in self._times.items()}
        cell = book.level * len(areas) + book.codes(book.area)
        records = np.bincount(cell, minlength=len(book.index) * len(areas))
        keys = (
            book.index.repeat(len(areas)).to_frame(index=False).assign(area=np.tile(areas, len(book.index)))
        )
        return pd.DataFrame(times | columns | {"records": records}, index=pd.MultiIndex.from_frame(keys))

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """`value` and `se` by part and name, on the log or logit scale, against each first level."""
        tables = {}
        for name, part in self._parts.items():
            if part.width:
                values, covariance = part.coefficients()
                fixed = slice(len(part.design.names))
                columns = {"value": values[fixed], "se": np.sqrt(np.diag(covariance))[fixed]}
                tables[name] = pd.DataFrame(columns, index=list(part.design.names))
        return pd.concat(tables, names=["part", "coefficient"])

    @property
    def dispersion(self) -> float | None:
        """By maximum likelihood: the sd of the log, CV, 1 / shape, theta or phi, as the family has it."""
        return next(iter(self.family_parameters["value"]), None)

    @cached_property
    def family_parameters(self) -> pd.DataFrame:
        """`value` and `se` of the dispersion, and of a Tweedie's power, by maximum likelihood."""
        return dispersions(next(iter(self._parts.values())))

    @cached_property
    def variances(self) -> pd.DataFrame | None:
        """The spread of each random intercept and smooth, by part and term."""
        return self._of_random_terms(variances, ["part", "term"])

    @cached_property
    def random_effects(self) -> pd.DataFrame | None:
        """`value` and `se` of each random intercept, by part, term and level."""
        return self._of_random_terms(random_effects, ["part", "term", "level"])

    @cached_property
    def steps(self) -> pd.DataFrame:
        """The model as each term joins it, by part and term."""
        rows = [
            (name, step.name, step.coefficients, step.explained, step.aic, step.included)
            for name, steps in self._steps.items()
            for step in steps
        ]
        columns = ["part", "term", "coefficients", "deviance_explained", "aic", "included"]
        return pd.DataFrame(rows, columns=columns).set_index(["part", "term"])

    @cached_property
    def step_indices(self) -> pd.DataFrame:
        """Each part's canonical index after each step: a row for each level, a column for each step."""
        effects = [step.log_effect for steps in self._steps.values() for step in steps]
        return pd.DataFrame(canonical(np.array(effects)).T, self._book.index, self.steps.index)

    @cached_property
    def influence(self) -> pd.DataFrame:
        """How much each term raised the raw catch rate (or the odds of a catch) in each level."""
        columns = {key: found.influence for key, found in self._influences.items()}
        return pd.DataFrame(columns, index=self._book.index)

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """The linear predictor and quantile residual, by part and position among the records analysed."""
        tables = {}
        for name, part in self._parts.items():
            table = self._book.index.to_frame(index=False).iloc[self._book.level[part.rows]]
            tables[name] = table.set_axis(part.rows).assign(predictor=part.eta, residual=part.residuals())
        return pd.concat(tables, names=["part", "record"])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        influence = self.influence.set_axis([" ".join(key) for key in self.influence.columns], axis=1)
        tables = {
            "index": self.index,
            "area_index": self.area_index,
            "coefficients": self.coefficients,
            "variances": self.variances,
            "random_effects": self.random_effects,
            "steps": self.steps,
            "influence": None if influence.empty else influence,
            "families": self.comparison,
            "fleet": self.fleet,
        }
        return {name: table for name, table in tables.items() if table is not None}

    def report(self) -> "Page":
        from koura.preparation.cpue.report import cpue_page

        return cpue_page(self, self._influences)

    def _findings(self) -> dict[str, Any]:
        findings = {
            "family": self.family,
            "formulas": self.formulas,
            "records": len(self._book.response),
            "aic": self.aic,
            "log_likelihood": self.log_likelihood,
            "dispersion": self.dispersion,
            "power": self.family_parameters["value"].get("power"),
            "index": self.index,
            "area_index": self.area_index,
            "coefficients": _by_part(self.coefficients),
            "variances": None if self.variances is None else _by_part(self.variances),
            "families": self.comparison,
            "sampler": self.sampler,
        }
        return {name: value for name, value in findings.items() if value is not None}

    def _of_random_terms(
        self, tabulate: Callable[[Part], pd.DataFrame], keys: list[str]
    ) -> pd.DataFrame | None:
        tables = {name: tabulate(part) for name, part in self._parts.items() if part.design.random}
        tables = {name: table for name, table in tables.items() if len(table)}
        return pd.concat(tables, names=keys) if tables else None

    @property
    def _times(self) -> dict[str, np.ndarray]:
        """The columns by which a model places the levels, unless it can read the labels themselves."""
        times, names = self._book.times, self._book.index.names
        return {name: times[name].to_numpy() for name in times if not {name, "year"} & set(names)}

    @cached_property
    def _series(self) -> dict[str, np.ndarray]:
        return estimate_indices(self._book, [part for part in self._parts.values() if part.width])

    @cached_property
    def _steps(self) -> dict[str, list[Step]]:
        parts = self._parts.items()
        return self._selection or {
            n: walk(self._book, p.family, p.terms, None, silent, p)[0] for n, p in parts
        }

    @cached_property
    def _influences(self) -> dict[tuple[str, str], Influence]:
        return {
            (name, term_name(term)): measure_influence(self._book, part, term)
            for name, part in self._parts.items()
            for term in influential_terms(self._book, part)
        }


def _by_part(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {name: own.droplevel(0) for name, own in table.groupby("part")}
