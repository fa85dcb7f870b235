"""Equilibria by the textbook's per-recruit sums, with no part of Koura. All values are made up."""

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import norm


def logistic(x, midpoint, to_95):
    return 1 / (1 + 19 ** ((midpoint - x) / to_95))


class Stock:
    """`per_recruit(a, b)` gives (spawners, yield of a, yield of b) at the two fleets' rates."""

    R0, steepness = 1000, 0.7

    def at(self, a, b, recruits=None):
        spawners, *yields = self.per_recruit(a, b)
        if recruits is None:
            h, share = self.steepness, spawners / self.first_spawners_per_recruit()
            recruits = self.R0 * max(4 * h * share - (1 - h), 0) / ((5 * h - 1) * share)
        return recruits * spawners, recruits * yields[0], recruits * yields[1]

    def first_spawners_per_recruit(self):
        return self.per_recruit(0, 0)[0]


class AgeStock(Stock):
    """Recruitment, spawning, Baranov's equation, ageing."""

    ages = np.arange(1, 11)
    M = 0.2
    selectivity = logistic(ages, 5, 1), logistic(ages, 1, 1)

    def per_recruit(self, a, b, M=None):
        weight = 1e-5 * (50 * (1 - np.exp(-0.3 * self.ages))) ** 3
        F = a * self.selectivity[0], b * self.selectivity[1]
        Z = (M or self.M) + F[0] + F[1]
        numbers = np.exp(Z - np.cumsum(Z))
        numbers[-1] /= 1 - np.exp(-Z[-1])
        dying = numbers * weight * (1 - np.exp(-Z)) / Z
        return numbers @ (weight * logistic(self.ages, 4, 1)), dying @ F[0], dying @ F[1]

    def first_spawners_per_recruit(self):
        return self.per_recruit(0, 0, AgeStock.M)[0]


class SizeStock(Stock):
    """Spawning, Pope's catch, natural mortality, growth, recruitment to the first bin."""

    edges = np.arange(40, 91, 10.0)

    size = edges[:-1] + 5
    weight = 1e-5 * size**2.8

    def growth(self):
        """[from, to]."""
        size, increment = self.size, 12 - (self.size - 45) / 4
        below = norm.cdf(self.edges[None, 1:-1], (size + increment)[:, None], 0.4 * increment[:, None])
        below *= self.edges[None, 1:-1] > size[:, None]
        return np.diff(below, prepend=0, append=1, axis=1)

    def per_recruit(self, a, b):
        size, weight, growth = self.size, self.weight, self.growth()
        u = a * logistic(size, 65, 10), b * logistic(size, 45, 10)
        year = ((1 - u[0] - u[1]) * np.exp(-0.3))[:, None] * growth
        numbers = np.linalg.solve(np.eye(5) - year.T, np.eye(5)[0])
        return (
            (numbers * weight) @ logistic(size, 60, 8),
            (numbers * weight) @ u[0],
            (numbers * weight) @ u[1],
        )


def peak(function, highest):
    options = {"xatol": 1e-12}
    return minimize_scalar(lambda x: -function(x), bounds=(0, highest), method="bounded", options=options).x


def root(function, highest):
    return brentq(function, 1e-9, highest, xtol=1e-14)


def slope(function, x, step=1e-6):
    return (function(x + step) - function(x - step)) / (2 * step)
