"""Tables of a part's parameters, other than its fixed coefficients."""

import numpy as np
import pandas as pd

from koura.preparation.cpue.families import NEGATIVE_BINOMIAL, TWEEDIE
from koura.preparation.cpue.part import Part


def dispersions(part: Part) -> pd.DataFrame:
    """On the scales that R reports."""
    values, se = part.values[part.shape].copy(), _errors(part)[part.shape]
    names = {NEGATIVE_BINOMIAL: ["theta"], TWEEDIE: ["phi", "power"]}.get(part.family, ["dispersion"])
    if part.family == NEGATIVE_BINOMIAL:
        values, se = 1 / values, se / values**2
    else:
        values[:1] = np.exp(values[:1])
        se[:1] *= values[:1]
    return pd.DataFrame({"value": values, "se": se}, index=pd.Index(names[: len(values)], name="parameter"))


def variances(part: Part) -> pd.DataFrame:
    """Posterior moments of the sd if there are draws. `edf` counts the effects that the records pay for."""
    assert part.mixed is not None
    own, likelihood = slice(part.shape.stop, None), part.mixed.likelihood
    sd, se = np.where(part.mixed.mode.at_bound, 0.0, part.values)[own], _errors(part)[own]
    if part.draws is not None:
        sd, se = part.draws[:, own].mean(axis=0), part.draws[:, own].std(axis=0)
    terms = [columns.term for columns in part.design.random]
    columns = {
        "sd": sd,
        "se": se,
        "variance": sd**2,
        "effects": np.bincount(likelihood.owner),
        "edf": likelihood.degrees_of_freedom(part.mixed.mode.values) + [t.role == "smooth" for t in terms],
    }
    return pd.DataFrame(columns, index=[term.name for term in terms])


def random_effects(part: Part) -> pd.DataFrame:
    values, covariance = part.coefficients()
    se, tables = np.sqrt(np.diag(covariance)), {}
    for columns in part.design.random:
        if columns.term.role == "random":
            own = part.design.columns[columns.term]
            tables[columns.term.name] = pd.DataFrame({"value": values[own], "se": se[own]}, columns.labels)
    return pd.concat(tables) if tables else pd.DataFrame()


def _errors(part: Part) -> np.ndarray:
    """[parameter]; NaN at a bound."""
    se = np.sqrt(np.diag(part.covariance))
    return np.where(se > 0, se, np.nan)
