"""Newton's method on a sparse regression: an exact information matrix, and a start at the mode."""

from functools import partial
from typing import Any

import jax
import numpy as np
from scipy import linalg, sparse, special

from koura.framework.compiling.settings import compile_function
from koura.preparation.cpue.families import Family

MOST_STEPS = 200


class NoMaximumError(ArithmeticError):
    """The likelihood goes on rising as some parameter runs off to infinity."""


def maximise(
    family: Family,
    matrix: sparse.csr_array,
    y: np.ndarray,
    offset: np.ndarray,
    ridge: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The parameters (coefficients, then log s if the family has it), information and log likelihood.

    `ridge` [coefficient] holds the precisions of normal penalties.
    """
    width = matrix.shape[1]
    penalty = np.zeros(width) if ridge is None else ridge

    def expand(values: np.ndarray) -> list[np.ndarray]:
        log_s, eta = values[width] if family.positive else 0.0, offset + matrix @ values[:width]
        cost, *derivatives = map(np.asarray, _expansion(family, y, eta, np.float64(log_s)))
        return [cost + penalty @ values[:width] ** 2 / 2, *derivatives]

    values = _least_squares(matrix, y - offset, penalty) if family.positive else np.zeros(width)
    if family.part == "catch":
        values[0] = np.log(y.sum()) - special.logsumexp(offset)
    elif family.part == "presence":
        values[0] -= offset.mean()
    here = expand(values)
    for _ in range(MOST_STEPS):
        cost, by_eta, by_s, eta_eta, eta_s, s_s = here
        gradient = matrix.T @ by_eta + penalty * values[:width]
        information = (matrix.T @ (sparse.diags_array(eta_eta) @ matrix)).toarray() + np.diag(penalty)
        if family.positive:
            gradient, cross = np.append(gradient, by_s), matrix.T @ eta_s
            information = np.block([[information, cross[:, None]], [cross, s_s]])
        step = _newton_step(information, gradient, width)
        move = max(np.abs(matrix @ step[:width]).max(), np.abs(step[width:]).sum())
        if move < 1e-8:
            return values + step, information, -float(cost)
        if move > 0.1 and -gradient @ step < 1e-10:  # long strides over level ground
            break
        step *= min(1, 20 / move)
        for _ in range(50):
            here = expand(values + step)
            if here[0] <= cost + 1e-11 * (abs(cost) + len(y)):
                break
            step /= 2
        values = values + step
    raise NoMaximumError


def _least_squares(matrix: sparse.csr_array, y: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    gram = (matrix.T @ matrix).toarray() + np.diag(penalty)
    coefficients = linalg.cho_solve(linalg.cho_factor(gram), matrix.T @ y)
    spread = np.std(y - matrix @ coefficients)
    if spread < 1e-7:
        raise NoMaximumError
    return np.append(coefficients, np.log(spread))


def _newton_step(information: np.ndarray, gradient: np.ndarray, width: int) -> np.ndarray:
    """Far from the mode only the coefficients' block need be positive definite, so s then steps alone."""
    apart = linalg.block_diag(information[:width, :width], np.abs(information[width:, width:]))
    for curvature in (information, apart):
        try:
            return -linalg.cho_solve(linalg.cho_factor(curvature), gradient)
        except (linalg.LinAlgError, ValueError):
            continue
    raise NoMaximumError


@partial(compile_function, static_argnums=0)
def _expansion(family: Family, y: Any, eta: Any, log_s: Any) -> tuple[Any, ...]:
    """The negative log likelihood and its derivatives by eta [record] and by log s, to second order."""

    def cost(eta: Any, log_s: Any) -> Any:
        return -family.with_eta(y, eta, *[log_s][: family.positive]).sum()

    # Records are independent, so one product with a vector of ones gives the Hessian's diagonal.
    (by_eta, by_s), hessian_times = jax.linearize(jax.grad(cost, (0, 1)), eta, log_s)
    eta_eta, _ = hessian_times(eta * 0 + 1, log_s * 0)
    eta_s, s_s = hessian_times(eta * 0, log_s * 0 + 1)
    return cost(eta, log_s), by_eta, by_s, eta_eta, eta_s, s_s
