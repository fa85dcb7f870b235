"""The result of a CPUE standardisation, as labelled tables."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from koura.jobs.progress import silent
from koura.preparation.cpue.influence import Influence, influential_terms, measure_influence
from koura.preparation.cpue.logbook import Logbook
from koura.preparation.cpue.part import Part
from koura.preparation.cpue.stepwise import Step, walk
from koura.preparation.cpue.terms import term_name
from koura.preparation.result import Z95, Prepared

if TYPE_CHECKING:
    from koura.reports.page import Page


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class Standardisation(Prepared):
    """Its parts are "positive" (the size of a catch), "presence" (the chance of one), or both."""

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

    @cached_property
    def index(self) -> pd.DataFrame:
        """The canonical index, whose geometric mean is 1, with 95% limits and the raw figures beside it."""
        book, levels = self._book, len(self._book.index)
        parts = [part for part in self._parts.values() if part.width]
        sampled = [part.log_effect(part.draws, levels) for part in parts if part.draws is not None]
        if sampled:
            count = min(map(len, sampled))
            draws = sum(effect[np.arange(count) * len(effect) // count] for effect in sampled)
            draws = canonical(np.asarray(draws))  # [draw, level]
            value, se, log_sd = (
                np.exp(np.log(draws).mean(axis=0)),
                draws.std(axis=0),
                np.log(draws).std(axis=0),
            )
            lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        else:
            value = canonical(np.sum([part.log_effect(part.values, levels) for part in parts], axis=0))
            log_sd = np.sqrt(sum(_canonical_variance(part, levels) for part in parts))
            se, lower, upper = value * log_sd, value * np.exp(-Z95 * log_sd), value * np.exp(Z95 * log_sd)
        caught = book.response > 0
        records, positives = np.bincount(book.level), np.bincount(book.level[caught])
        log_mean = np.bincount(book.level[caught], np.log(book.response[caught])) / positives
        raw = {"positive": log_mean, "presence": np.log(positives / records)}
        columns = {
            "value": value,
            "se": se,
            "log_sd": log_sd,
            "lower": lower,
            "upper": upper,
            "unstandardised": canonical(np.sum([raw[name] for name in self._parts], axis=0)),
            "geometric_mean": np.exp(log_mean),
            "share_positive": positives / records,
            "records": records,
        }
        return pd.DataFrame(columns, index=book.index)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """`value` and `se` by part and name, on the log or logit scale, against each first level."""
        tables = {}
        for name, part in self._parts.items():
            if part.width:
                values, covariance = part.coefficients()
                columns = {"value": values, "se": np.sqrt(np.diag(covariance))}
                tables[name] = pd.DataFrame(columns, index=list(part.design.names))
        return pd.concat(tables, names=["part", "coefficient"])

    @property
    def dispersion(self) -> float | None:
        """By maximum likelihood: the sd of the log (lognormal), CV (gamma), or 1 / shape (the others)."""
        return float(np.exp(self._parts["positive"].values[-1])) if "positive" in self._parts else None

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
            "coefficients": self.coefficients,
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
            "dispersion": self.dispersion,
            "index": self.index,
            "coefficients": {name: own.droplevel(0) for name, own in self.coefficients.groupby("part")},
            "families": self.comparison,
            "sampler": self.sampler,
        }
        return {name: value for name, value in findings.items() if value is not None}

    @cached_property
    def _steps(self) -> dict[str, list[Step]]:
        parts = self._parts.items()
        return self._selection or {n: walk(self._book, p.family, p.terms, None, silent)[0] for n, p in parts}

    @cached_property
    def _influences(self) -> dict[tuple[str, str], Influence]:
        return {
            (name, term_name(term)): measure_influence(self._book, part, term)
            for name, part in self._parts.items()
            for term in influential_terms(self._book, part)
        }


def canonical(log_index: np.ndarray) -> np.ndarray:
    """An index [..., level] over its geometric mean, so that no level is a base without error."""
    return np.exp(log_index - log_index.mean(axis=-1, keepdims=True))


def _canonical_variance(part: Part, levels: int) -> np.ndarray:
    jacobian = part.log_effect_jacobian(levels)
    jacobian -= jacobian.mean(axis=0)
    return np.sum(jacobian @ part.coefficients()[1] * jacobian, axis=1)
