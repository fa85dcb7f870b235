"""The runs test and one-step-ahead quantile residuals, on plain arrays."""

import math

import numpy as np
from scipy.special import ndtri


def runs_test(residuals: np.ndarray) -> tuple[int, float, float]:
    """The runs of one sign, their expected number, and the exact chance of so few (Swed & Eisenhart 1943).

    The chance is NaN if all have one sign, since the test takes the counts of each sign as given.
    """
    signs = np.sign(residuals[residuals != 0])
    above, below = int((signs > 0).sum()), int((signs < 0).sum())
    if not above or not below:
        return min(len(signs), 1), min(len(signs), 1), np.nan
    runs = 1 + int(np.count_nonzero(np.diff(signs)))
    orders = sum(
        math.comb(first - 1, (count - 1) // 2) * math.comb(second - 1, count // 2 - 1)
        for count in range(2, runs + 1)
        for first, second in ((above, below), (below, above))
    )
    return runs, 1 + 2 * above * below / len(signs), orders / math.comb(len(signs), above)


def quantile_residuals(
    observed: np.ndarray,
    expected: np.ndarray,
    sizes: np.ndarray,
    random: np.random.Generator,
    concentration: np.ndarray | None = None,
) -> np.ndarray:
    """[row, class]: independent standard normal values if the model is right (Trijoulet et al. 2023).

    Each count is binomial given those before it, or beta-binomial with a Dirichlet's `concentration` [row].
    The last class, and any after the animals have run out, are determined and get NaN. Counts that are not
    whole are rounded at random, without bias.
    """
    from scipy.stats import betabinom, binom

    total = np.maximum(np.rint(sizes), 1)[:, None]
    offset = random.uniform(1e-6, 1 - 1e-6, total.shape)
    so_far = np.floor(total * np.cumsum(observed, axis=1) / observed.sum(axis=1, keepdims=True) + offset)
    counts = np.diff(so_far, axis=1, prepend=0)
    count, left = counts[:, :-1], (total - so_far + counts)[:, :-1]
    shares = np.maximum(expected, 1e-100)
    own, later = shares[:, :-1], np.cumsum(shares[:, ::-1], axis=1)[:, ::-1][:, 1:]

    def below(count: np.ndarray, own: np.ndarray, other: np.ndarray, share: np.ndarray) -> np.ndarray:
        if concentration is None:
            law = binom(left, own / (own + other))
        else:
            law = betabinom(left, own * concentration[:, None], other * concentration[:, None])
        return law.cdf(count - 1) + share * law.pmf(count)

    # Each tail is summed from its own end, so that a large residual keeps its precision.
    share = random.uniform(size=count.shape)
    lower, upper = below(count, own, later, share), below(left - count, later, own, 1 - share)
    residuals = np.where(lower < upper, 1, -1) * ndtri(np.clip(np.minimum(lower, upper), 1e-300, 0.5))
    return np.column_stack([np.where(left > 0, residuals, np.nan), np.full(len(total), np.nan)])
