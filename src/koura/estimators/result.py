"""What a search for the mode returns."""

from typing import Self

import attrs
import numpy as np

from koura.estimators.curvature import Curvature


@attrs.frozen(eq=False)
class Mode:
    """Where a target is lowest. Arrays have the axis [parameter] and are on the natural scale.

    `max_gradient` is the largest natural-scale derivative times its parameter's unit: the magnitude
    (at most 1) or the standard deviation given the other parameters, whichever is larger. Parameters
    that press on a bound are left out.

    `covariance` has zero rows for parameters that are held or at a bound. If the Hessian is singular it
    is a generalised inverse, valid only for quantities that are constant along `flat_directions`.
    """

    names: tuple[str, ...]
    values: np.ndarray
    objective: float
    converged: bool
    max_gradient: float
    at_bound: np.ndarray
    covariance: np.ndarray  # [parameter, parameter]; NaN if it was not asked for
    se: np.ndarray  # NaN where held, at a bound or unidentified
    singular: tuple[str, ...]
    messages: tuple[str, ...]
    gradient_evaluations: int
    lower: np.ndarray
    upper: np.ndarray
    flat_directions: np.ndarray  # [parameter, direction]
    curvature: Curvature | None = attrs.field(default=None, repr=False)
    sound: bool = True  # False once it is judged to be no answer, however low the objective is there
    integrated: np.ndarray | None = None  # [parameter], under the Laplace approximation
    volume: float = 0.0  # its part of `objective`: ln det(H) / 2, for the Hessian over those

    @classmethod
    def unfitted(
        cls, names: tuple[str, ...], values: np.ndarray, lower: np.ndarray, upper: np.ndarray, *messages: str
    ) -> Self:
        """Values that stand in for a mode but are not one, and so have no standard errors."""
        count = len(values)
        return cls(
            names=names,
            values=values,
            objective=np.nan,
            converged=False,
            max_gradient=np.nan,
            at_bound=(values == lower) | (values == upper),
            covariance=np.full((count, count), np.nan),
            se=np.full(count, np.nan),
            singular=(),
            messages=messages,
            gradient_evaluations=0,
            lower=lower,
            upper=upper,
            flat_directions=np.zeros((count, 0)),
        )

    @property
    def correlation(self) -> np.ndarray:
        """[parameter, parameter]; NaN where there is no standard error."""
        return self.covariance / np.outer(self.se, self.se)
