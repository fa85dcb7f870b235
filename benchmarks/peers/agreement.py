"""Checks that a peer gives Koura's answers. Each returns the gaps found, or raises BenchmarkError."""

import numpy as np
from timing import BenchmarkError

from koura.estimators.convergence import summarise
from koura.estimators.gradient import Gradient
from koura.estimators.mode import find_mode
from koura.framework.language.model import Model
from koura.runs.run import Run

EXACT = 1e-8
ESTIMATES = 1e-3  # in standard errors
ERRORS = 1e-2  # relative: both sides difference their gradients
MEDIANS = 4.5  # in Monte Carlo standard errors, for the worst of some seventy parameters


def points_to_check(model: Model) -> np.ndarray:
    """[point, parameter]: the start, the mode, and two points near the mode that differ in every value."""
    mode = find_mode(model.target())
    if not mode.converged:
        raise BenchmarkError(f"Koura's fit of {model.name} did not converge: {' '.join(mode.messages)}")
    size = np.where(np.isfinite(mode.se), mode.se, 0.01 * np.maximum(np.abs(mode.values), 0.1))
    steps = size * np.random.default_rng(0).normal(0, 0.2, (2, len(size)))
    outside = (mode.values + steps < mode.lower) | (mode.values + steps > mode.upper)
    return np.array([model.start, mode.values, *(mode.values + np.where(outside, -steps, steps))])


def same_gradient(model: Model, points: np.ndarray, peer: dict) -> dict:
    """The gradient vanishes at the mode, so each element's gap is relative to its size there or nearby."""
    objective, gradient = map(np.array, zip(*map(Gradient(model.target()).raw, points), strict=True))
    size = np.maximum(np.abs(gradient), np.abs(gradient[2:]).max(axis=0))
    return _within(
        model.name,
        objective=(_numbers(peer["objective"]) / objective - 1, EXACT),
        gradient=((_numbers(peer["gradient"]) - gradient) / size, EXACT),
    )


def same_density(model: Model, points: np.ndarray, peer: dict) -> dict:
    """Up to a constant, which Stan leaves out."""
    objective = np.array([Gradient(model.target()).raw(point)[0] for point in points])
    gap = _numbers(peer["objective"]) - objective
    return _within(model.name, objective=((gap - gap[1]) / objective, EXACT))


def same_estimates(name: str, summary: dict, peer: dict, names: tuple[str, ...]) -> dict:
    """`summary` is that of a Koura fit, and `names` are its parameters in order."""
    if not (summary["converged"] and peer["converged"]):
        raise BenchmarkError(f"{'TMB' if summary['converged'] else 'Koura'} did not converge on {name}")
    own = [summary["parameters"][parameter] for parameter in names]
    own += [summary["quantities"][quantity] for quantity in peer["quantities"]]
    value, se = (_numbers([entry[key] for entry in own]) for key in ("value", "se"))
    peer_value, peer_se = (
        _numbers(peer[listed] + [entry[key] for entry in peer["quantities"].values()])
        for listed, key in (("values", "value"), ("se", "se"))
    )
    free = se > 0  # the rest are on a bound
    return _within(
        name,
        objective=(peer["objective"] / summary["objective"]["total"] - 1, EXACT),
        estimates=((peer_value - value) / np.where(free, se, np.maximum(np.abs(value), 1e-3)), ESTIMATES),
        standard_errors=(peer_se[free] / se[free] - 1, ERRORS),
    )


def same_marginal_fit(name: str, run: Run, peer: dict) -> dict:
    """Every parameter, integrated or not, and each yearly series that the peer reports."""
    if not (run.converged and peer["converged"]):
        raise BenchmarkError(f"{'TMB' if run.converged else 'Koura'} did not converge on {name}")
    series, own = run.table("trajectories").set_index("measure"), [run.parameters]
    for measure, values in peer["reported"].items():
        own.append(series.loc[measure][: len(values)] if np.ndim(values) else run.quantities.loc[[measure]])
    value, se = (np.concatenate([table[key] for table in own]) for key in ("value", "se"))
    peer_value = np.hstack([peer["values"], *peer["reported"].values()])
    peer_se = np.hstack([peer["se"], *peer["reported_se"].values()])
    free = se > 1e-6 * np.abs(value)  # a catch that is given has no error
    return _within(
        name,
        objective=(peer["objective"] / run.summary["objective"]["total"] - 1, EXACT),
        estimates=((peer_value - value)[free] / se[free], ESTIMATES),
        standard_errors=(peer_se[free] / se[free] - 1, ERRORS),
    )


def same_medians(name: str, own: np.ndarray, peer: np.ndarray) -> dict:
    """Draws are [chain, draw, parameter]. Each side should have the same share below the pooled median."""
    median = np.median(np.vstack([draws.reshape(-1, draws.shape[2]) for draws in (own, peer)]), axis=0)
    first, second = (summarise(draws < median) for draws in (own, peer))
    error = 0.5 * np.sqrt(1 / first.ess_bulk + 1 / second.ess_bulk)
    return _within(name, medians=((first.mean - second.mean) / error, MEDIANS))


def _numbers(listed: list) -> np.ndarray:
    """R writes a missing number as "NA", and Koura as null."""
    array = np.array(listed, dtype=object)
    return np.where(array == "NA", None, array).astype(float)


def _within(name: str, **checks: tuple[np.ndarray, float]) -> dict:
    largest = {what: float(np.max(np.abs(gaps))) for what, (gaps, _) in checks.items()}
    for what, (_, allowed) in checks.items():
        if not largest[what] <= allowed:
            raise BenchmarkError(
                f"The peer of {name} and Koura differ in {what} by {largest[what]:.2g}, where {allowed:g} is "
                "allowed. If the model has changed, change its peer in benchmarks/peers to match."
            )
    return largest
