"""Reads the log of a Casal2 run, and compares an imported model with it.

A log has six significant figures, for its results and for the estimates at which Koura is evaluated. A result
may differ by its own rounding plus the effect of theirs.
"""

import re
from collections import defaultdict
from functools import cached_property
from pathlib import Path

import attrs
import jax
import numpy as np
from outside import Finding
from scipy.optimize import linear_sum_assignment
from scipy.special import gammaln, xlogy

from koura.framework.components.prior import Beta
from koura.framework.engine.evaluation import Evaluation
from koura.framework.language.model import Model

# Casal2's normal distribution function errs by up to 7.5e-8 at each edge of a length bin. Koura's is exact.
_CDF_ERROR = 1.5e-7
_TAIL_ERROR = 0.01  # the most that is allowed for that, as a share of a small proportion


@attrs.frozen(slots=False)
class Log:
    path: Path

    @cached_property
    def reports(self) -> dict[str, dict[str, list[list[str]]]]:
        """By type and label, the words of each line."""
        found: dict[str, dict[str, list[list[str]]]] = defaultdict(dict)
        text = self.path.read_text(encoding="utf-8", errors="replace")
        for kind, label, body in re.findall(r"^\*(\w+)\[([^\]]+)\]\s*\n(.*?)^\*end", text, re.M | re.S):
            found[kind][label] = [line.split() for line in body.splitlines() if line.strip()]
        return found

    def only(self, kind: str) -> list[list[str]]:
        return next(iter(self.reports[kind].values()))[1:]

    @cached_property
    def terms(self) -> dict[str, float]:
        return {label: float(value) for label, value in self.only("objective_function")}

    def estimates(self) -> str:
        """As a file for -i."""
        return "".join(" ".join(line) + "\n" for line in self.only("estimate_value"))

    def tables(self) -> list[dict[str, np.ndarray]]:
        """Each observation report's numeric columns."""
        found = []
        for lines in self.reports["observation"].values():
            top = next(at for at, line in enumerate(lines) if line[0] == "year")
            columns = dict(zip(lines[top], np.array(lines[top + 1 :]).T, strict=True))
            found.append(
                {name: column.astype(float) for name, column in columns.items() if name != "category"}
            )
        return found


def _results(system, values):
    evaluation = Evaluation(system, values)
    samples = {name: evaluation.sample(name) for name in system.observations}
    return {
        "expected": {name: sample.expected for name, sample in samples.items()},
        "sizes": {name: sample.size for name, sample in samples.items()},
        "scores": {name: evaluation.scores(name) for name in samples},
        "terms": evaluation.terms(),
        "B0": evaluation.indicator(system.indicators["B0"]),
    }


def rounding(printed):
    """Half a unit in the sixth figure."""
    return 5e-6 * 10 ** np.floor(np.log10(np.maximum(np.abs(printed), 1e-300)))


def _name(label: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", label).strip("_")


def _left_out(observation, size: np.ndarray | None) -> np.ndarray:
    """[row]: what Casal2's term has and Koura's has not, from the data alone."""
    observed, kind = np.asarray(observation.observed), observation.likelihood.type_name
    if kind == "multinomial":
        counts = size[:, None] * observed
        stated = size / (1 if observation.row_sums is None else observation.row_sums)
        return (gammaln(counts + 1) - xlogy(counts, observed)).sum(axis=1) - gammaln(stated + 1)
    if kind == "binomial":
        each = (gammaln(size * share + 1) - xlogy(size * share, share) for share in (observed, 1 - observed))
        return (sum(each) - gammaln(size + 1)) * observation.places.pick(observation.likelihood.data_weight)
    return np.zeros(len(observed))


@attrs.define(slots=False)
class Comparison:
    model: Model
    log: Log
    estimated: list[str]  # by Casal2's names
    as_reported: Model | None = None  # where the log's reports are of another state than its objective
    excesses: dict[str, np.ndarray] = attrs.field(factory=dict)  # each gap, as a share of what is allowed

    def at(self, values: np.ndarray) -> dict:
        found = jax.device_get(self.model.compiled(_results)(values)) | {"values": values}
        if self.as_reported:
            found["expected"] = jax.device_get(self.as_reported.compiled(_results)(values))["expected"]
        return found

    @cached_property
    def found(self) -> dict:
        return self.at(self.model.start)

    @cached_property
    def observations(self) -> dict:
        return self.model.binder().bind(self.model.system.observations)

    def expected(self, found: dict) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Ours, theirs, and what is allowed beyond rounding. A report is known by its observed values."""
        ours, theirs, slack = [np.zeros(0)], [np.zeros(0)], [np.zeros(0)]
        for name, table in self.reported.items():
            one = self.observations[name]
            own, floor = np.ravel(found["expected"][name]), getattr(one, "expected_floor", 0)
            printed = table["expected"]
            if floor:  # Koura reports a prediction after the floor, and Casal2 before it
                own = np.where(own < floor, floor * (2 - floor / np.minimum(own, floor)), own)
            ours.append(own)
            theirs.append(printed)
            slack.append(np.full(len(own), _CDF_ERROR * getattr(one, "at_length", False) + 1e-15))
        return np.concatenate(ours), np.concatenate(theirs), np.concatenate(slack)

    @cached_property
    def reported(self) -> dict[str, dict[str, np.ndarray]]:
        found = {}
        for table in self.log.tables():
            sampled = table["error_value"] > 0
            table = {name: column[sampled] for name, column in table.items()}
            for name, one in self.observations.items():
                years = np.repeat(np.array(self.model.grid.years)[one.places.year], one.observed[0].size)
                if np.array_equal(years, table["year"]) and np.allclose(
                    np.ravel(one.observed), table["observed"], rtol=0.02, atol=1e-9
                ):
                    found[name] = table
        assert not self.log.reports["observation"] or found.keys() == self.observations.keys()
        return found

    def data_terms(self, found: dict) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Like `expected`, for each year of each observation."""
        compared = []
        for label, value in self.log.terms.items():
            kind, name, *year = [*re.sub(r"(?<!-)-(\d{4})$", r"->\1", label).split("->"), ""]
            if kind == "observation":
                one, size = self.observations[name := _name(name)], found["sizes"][name]
                rows = found["scores"][name] + one.weight.item() * _left_out(one, size)
                chosen = one.places.year == int(year[0]) - self.model.grid.first_year if year[0] else True
                slack = 0.0
                if getattr(one, "at_length", False):
                    errors = np.minimum(_CDF_ERROR / found["expected"][name], _TAIL_ERROR)
                    slack = size * np.sum(one.observed * errors, axis=1)
                compared.append([np.sum(rows * chosen), value, np.sum(slack * chosen)])
        return tuple(np.array(compared).T)

    def other_terms(self, found: dict) -> np.ndarray:
        """Each estimate's prior, with Casal2's constant, and then each penalty."""
        priors = [
            float(one.prior.score(value)) + _beta_constant(one.prior)
            for one, value in zip(self.model.estimates, found["values"], strict=True)
            if one.prior
        ]
        own = {term.label for term in self.model.system.priors} | self.observations.keys()
        penalties = defaultdict(float)
        for label, value in found["terms"].items():
            if label not in own:
                penalties["shortfall" if label.startswith("shortfall") else label] += float(value)
        return np.array([*priors, *penalties.values()])

    def their_other_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """With their rounding. The prior of a value that its bounds hold fixed is a constant."""
        estimated = {estimate.lower() for estimate in self.estimated}
        groups: dict[str, list[float]] = defaultdict(list)
        for label, value in self.log.terms.items():
            kind, address = label.split("->")[0], label.split("->")[-1]
            if kind == "prior" and ".simplex{" in address:
                groups[address.partition("{")[0]].append(value)
            elif kind == "prior" and address.lower() not in estimated:
                continue
            elif kind not in ("observation", "total_score"):
                groups["shortfall" if kind == "penalty" else label].append(value)
        sums = np.array([[sum(values), rounding(values).sum()] for values in groups.values()])
        return sums[:, 0], sums[:, 1]

    def finding(self) -> Finding:
        start = self.model.start
        nudged = [
            self.at(start + step)
            for step in np.diag(rounding(start) * np.where(start >= self._uppers, -1, 1))
        ]

        def with_leeway(pick) -> tuple[np.ndarray, np.ndarray]:
            ours = pick(self.found)
            return ours, sum(np.abs(pick(other) - ours) for other in nudged) + 1e-12

        _, printed, slack = self.expected(self.found)
        ours, leeway = with_leeway(lambda found: self.expected(found)[0])
        gaps = np.abs(ours - printed)
        self.excesses["expected"] = gaps / (leeway + rounding(printed) + slack)
        _, terms, slack = self.data_terms(self.found)
        ours, leeway = with_leeway(lambda found: self.data_terms(found)[0])
        term_gaps = np.abs(ours - terms)
        self.excesses["data"] = term_gaps / (leeway + rounding(terms) + slack)
        other_gaps, self.excesses["other"] = _paired(
            *with_leeway(self.other_terms), *self.their_other_terms()
        )
        worst = max(term_gaps.max(), other_gaps.max(initial=0))
        text = f"{len(terms) + len(other_gaps):,} terms within {worst:.0e} absolute"
        if len(gaps):
            seen = printed > 1e-3
            text = f"{len(gaps):,} expected values within {(gaps[seen] / printed[seen]).max():.0e}; {text}"
        return Finding(text, all(np.all(ratios <= 1) for ratios in self.excesses.values()))

    @property
    def _uppers(self) -> np.ndarray:
        return np.array([one.upper for one in self.model.estimates])


def _paired(ours, leeway, theirs, rounded) -> tuple[np.ndarray, np.ndarray]:
    """The two programs name these terms differently, so each is paired with its nearest, or else with zero.

    Gives the gaps, and each as a share of what is allowed.
    """
    ours, leeway, theirs, rounded = (
        ours[ours != 0],
        leeway[ours != 0],
        theirs[theirs != 0],
        rounded[theirs != 0],
    )
    count = max(len(ours), len(theirs))
    ours, leeway, theirs, rounded = (
        np.pad(one, (0, count - len(one))) for one in (ours, leeway, theirs, rounded)
    )
    gaps = np.abs(ours[:, None] - theirs[None])
    excess = gaps / (leeway[:, None] + rounded[None] + 1e-12)
    pairs = linear_sum_assignment(np.log1p(excess))
    return gaps[pairs], excess[pairs]


def _beta_constant(prior) -> float:
    if not isinstance(prior, Beta):
        return 0.0
    return (2 - prior.a - prior.b) * np.log(prior.range[1] - prior.range[0])
