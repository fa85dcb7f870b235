"""Compares sampled runs on the same data by leave-one-out cross-validation (Vehtari et al. 2017)."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
from scipy.special import logsumexp

from koura.diagnostics.refits import require
from koura.diagnostics.variants import fixed_numbers
from koura.estimators.loo import UNRELIABLE_K, left_out_densities
from koura.reports.writing import open_runs
from koura.runs.posterior import has_posterior, read_group
from koura.runs.residuals import sample_sizes
from koura.runs.run import Run

Given = Run | str | Path


@attrs.frozen(eq=False)
class Pointwise:
    """Arrays are [row], over the data sets in order of name."""

    density: np.ndarray  # the log predictive density, with the row left out
    within: np.ndarray  # and with it in
    k: np.ndarray
    # By data set, what the densities are of: values, counts, or proportions as one likelihood scores them.
    data: dict[str, tuple[str, np.ndarray]]
    closed_forms: int  # how many data sets have a q or an sd in closed form

    def differs_from(self, other: "Pointwise") -> list[str]:
        """The data sets that are not the same in both."""

        def same(name: str) -> bool:
            if name not in self.data or name not in other.data:
                return False
            (kind, data), (other_kind, other_data) = self.data[name], other.data[name]
            return (
                kind == other_kind
                and data.shape == other_data.shape
                and np.allclose(data, other_data, atol=0)
            )

        return [name for name in self.data | other.data if not same(name)]


def loo(runs: Sequence[Given] | Mapping[str, Given]) -> pd.DataFrame:
    """A row for each sampled run, the best predictor first. A mapping gives the runs their labels.

    `elpd` is the expected log predictive density of a row left out, summed over rows, and `difference` is
    from the best run. `unreliable` counts rows whose Pareto k is over 0.7, and `closed_forms` the data sets
    with a q or an sd in closed form. Raises InputError if the runs' densities are not of the same data.
    """
    opened = open_runs(runs)
    found = {label: pointwise(run, label) for label, run in opened.items()}
    first = next(iter(found))
    for label, own in found.items():
        differing = own.differs_from(found[first])
        cause = (
            f"cannot be compared with {first}: their data, sample sizes or likelihoods of proportions "
            f"differ in {', '.join(differing)}"
        )
        require(not differing, label, cause)
    table = ranked(found)
    return table.assign(converged=[opened[label].converged for label in table["run"]])


def cautions(table: pd.DataFrame) -> list[str]:
    return [
        f"{row.run}: {row.unreliable} of {row.rows} rows have a Pareto k over {UNRELIABLE_K}, so its elpd is "
        "unreliable and probably too high."
        for row in table.itertuples()
        if row.unreliable
    ] + [
        f"{row.run}: a row that is left out still helps to set a closed-form q or sd, so its elpd is too "
        "high. Estimate those keys for a fair comparison."
        for row in table.itertuples()
        if row.closed_forms
    ]


def pointwise(run: Run, label: str) -> Pointwise:
    require(has_posterior(run), label, "has no posterior draws; `koura sample` makes them")
    observations = run.model.system.observations
    fitted = bool(observations) and not run.summary["sampler"]["prior_only"]
    require(fitted, label, "was sampled without data")
    stored, parts, data = read_group(run, "log_likelihood"), [], {}
    for name, observation in sorted(observations.items()):
        address = f"{observation.address}.weight"
        weights = fixed_numbers(run.model, [address])
        require(weights, label, f"cannot be cross-validated, since {address} is estimated")
        if not weights[address]:
            continue
        weighted = stored[name if name in stored else f"{name}_"].to_numpy().astype(float)
        log_density = weighted.reshape(-1, weighted.shape[-1]) / weights[address]
        density, k = left_out_densities(log_density, weights[address])
        parts.append(np.stack([density, logsumexp(log_density, axis=0) - np.log(len(log_density)), k]))
        observed = observation.observed[observation.used > 0]
        # Other scores of proportions are not densities, and differ in the cells that they count.
        data[name] = observation.likelihood.type_name if observation.of_proportions else "values", observed
        if observation.likelihood.of_counts:
            sizes, _ = sample_sizes(run.model, name, run.table(f"fit_{name}"), run.values)
            data[name] = "counts", observed * sizes[:, None]
    require(parts, label, "was sampled without data")
    density, within, k = np.hstack(parts)
    closed = sum(not {"q", "sd"}.isdisjoint(run.summary["data_sets"][name]) for name in data)
    return Pointwise(density, within, k, data, closed)


def ranked(found: Mapping[str, Pointwise]) -> pd.DataFrame:
    def error_of_sum(values: np.ndarray) -> float:
        return float(np.sqrt(len(values) * np.var(values, ddof=1))) if len(values) > 1 else np.nan

    order = sorted(found, key=lambda label: -found[label].density.sum())
    best = found[order[0]].density
    rows = [
        {
            "run": label,
            "elpd": own.density.sum(),
            "elpd_se": error_of_sum(own.density),
            "difference": (own.density - best).sum(),
            "difference_se": error_of_sum(own.density - best),
            "effective_parameters": (own.within - own.density).sum(),
            "rows": len(own.k),
            "unreliable": int((own.k > UNRELIABLE_K).sum()),
            "closed_forms": own.closed_forms,
        }
        for label, own in ((label, found[label]) for label in order)
    ]
    return pd.DataFrame(rows)
