"""The index of each area and of the whole, with its error, from the fitted parts."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from koura.preparation.cpue.logbook import Logbook
from koura.preparation.cpue.part import Part
from koura.preparation.result import Z95


def canonical(log_index: np.ndarray, axis: int = -1) -> np.ndarray:
    """An index over its geometric mean along the levels, so that no level is a base without error."""
    return np.exp(log_index - log_index.mean(axis=axis, keepdims=True))


def whole(book: Logbook, log_rates: np.ndarray) -> np.ndarray:
    """The log of the weighted sum of the areas' catch rates: [..., level] from [..., level, area]."""
    return special.logsumexp(log_rates, axis=-1, b=book.area_weights)


def estimate_indices(book: Logbook, parts: Sequence[Part]) -> dict[str, np.ndarray]:
    """Columns [level, series], where the series are the whole and then each area."""

    def series(log_rates: np.ndarray) -> np.ndarray:
        return canonical(np.concatenate([whole(book, log_rates)[..., None], log_rates], axis=-1), axis=-2)

    random = np.random.default_rng(0)
    sampled = [part.drawn_log_effects(book, random) for part in parts if part.draws is not None]
    if sampled:
        count = min(map(len, sampled))
        paired = np.sum([effect[np.arange(count) * len(effect) // count] for effect in sampled], axis=0)
        draws, shares = series(paired), _shares(book, paired).mean(axis=0)
        value, se, log_sd = np.exp(np.log(draws).mean(axis=0)), draws.std(axis=0), np.log(draws).std(axis=0)
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    else:
        log_rates = np.sum([part.log_effect(book) for part in parts], axis=0)
        value, shares = series(log_rates), _shares(book, log_rates)
        log_sd = np.sqrt(sum(_canonical_variance(book, part, shares) for part in parts))
        se, lower, upper = value * log_sd, value * np.exp(-Z95 * log_sd), value * np.exp(Z95 * log_sd)
    share = np.column_stack([np.ones(len(shares)), shares])
    return {"value": value, "se": se, "log_sd": log_sd, "lower": lower, "upper": upper, "share": share}


def raw_figures(book: Logbook, parts: dict[str, Part], group: np.ndarray, size: int) -> dict[str, np.ndarray]:
    """Columns [group] that use no model. Catches are per unit of the offset's effort."""
    sized = [part.terms for name, part in parts.items() if name != "presence"]
    log_effort, caught = book.offset(sized[0] if sized else ()), book.response > 0
    records, positives = np.bincount(group, minlength=size), np.bincount(group[caught], minlength=size)
    with np.errstate(divide="ignore", invalid="ignore"):  # a cell of an area may be empty
        log_mean = (
            np.bincount(group[caught], np.log(book.response[caught]) - log_effort[caught], size) / positives
        )
        rate = np.bincount(group, book.response, size) / np.bincount(group, np.exp(log_effort), size)
        raw = {"positive": log_mean, "presence": np.log(positives / records), "catch": np.log(rate)}
        return {
            "unstandardised": np.sum([raw[name] for name in parts], axis=0),
            "geometric_mean": np.exp(log_mean),
            "share_positive": positives / records,
            "records": records,
        }


def _shares(book: Logbook, log_rates: np.ndarray) -> np.ndarray:
    return book.area_weights * np.exp(log_rates - whole(book, log_rates)[..., None])


def _canonical_variance(book: Logbook, part: Part, shares: np.ndarray) -> np.ndarray:
    def centred(jacobian: np.ndarray) -> np.ndarray:
        jacobian = np.concatenate([shares[:, None] @ jacobian, jacobian], axis=1)
        return jacobian - jacobian.mean(axis=0)

    by_coefficient, by_unseen = map(centred, part.log_effect_jacobians(book))
    spread = np.tensordot(by_coefficient, part.coefficients()[1], axes=1)
    return np.sum(spread * by_coefficient, axis=-1) + np.sum(by_unseen**2, axis=-1)
