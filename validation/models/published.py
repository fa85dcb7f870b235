"""Models written by hand, against published or independent fits."""

from pathlib import Path

from outside import Finding, Outside, fit_gives, written

import koura
from koura.framework.language.model import Model

ALBACORE = {"r": 0.3197, "K": 243.4, "MSY": 19.45, "sigma": 0.1104}
RIG = {"female_at_70": 5.87, "male_at_70": 3.67, "female_at_100": 2.52, "male_at_100": 1.73}


def converges(model: Model, data: Path) -> Finding:
    run = koura.fit(model)
    return Finding(
        "Converges; the data come with no fit" if run.converged else "not converged", run.converged
    )


MODELS = [
    Outside(
        name="albacore",
        against="An independent fit",
        folder="albacore",
        load=written("albacore.toml"),
        refitted=fit_gives("r, K, MSY and sd", ALBACORE, 1e-3),
    ),
    Outside(
        name="rig",
        against="Francis & Francis (1992)",
        folder="rig_tags",
        load=written("rig.toml"),
        refitted=fit_gives("Six growth parameters", RIG | {"s": 1.57, "nu": 0.58}, 0.02),
    ),
    Outside(
        name="cra3_2019",
        against="-",
        folder="nz_cra3_2019",
        load=written("cra3_2019.toml"),
        refitted=converges,
    ),
]
