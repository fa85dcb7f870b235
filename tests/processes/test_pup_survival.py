import numpy as np
import pytest

from koura.framework.components.grid import Grid
from koura.processes.pup_survival import PupSurvival


@pytest.mark.parametrize(
    ("pups", "strength", "recruits"), [(1600, 1, 100), (800, 1, 50 * 16**0.375), (800, 9, 800)]
)
def test_survival_rises_as_pups_become_few_but_never_passes_one(pups, strength, recruits):
    process = PupSurvival(R0=100, z_fraction=0.5, shape=2, strength=strength)
    _, found = process.apply([0, 0], Grid(sizes=(20, 30, 40)), spawners=pups, unfished=1600)
    assert found["recruits"].item() == pytest.approx(recruits)


def test_the_unfished_mortality_of_pups_counts_the_habitat():
    process, grid = PupSurvival(R0=200, habitat=0.5, z_fraction=0.5, shape=2), Grid(sizes=(20, 30, 40))
    prepared = {key: array[0, 0] for key, array in process.prepare(grid).items()}
    prepared |= process.calibrate({}, grid) | {"spawners": np.array([800.0]), "unfished": np.array([1600.0])}
    assert process.step(np.zeros(grid.shape), prepared)[1]["recruits"].item() == pytest.approx(50 * 16**0.375)
