"""The case `sample`: the lowest bulk ESS of any parameter of phc, for each second of warm-up and sampling."""

import time

import numpy as np
from peers import agreement, bridge
from peers.export import export
from timing import cores, ratio, say, spreads

import koura
from koura.estimators.convergence import summarise
from koura.estimators.mode import find_mode
from koura.estimators.nuts import draw_posterior

CHAINS = 4
NOTE = (
    "Koura's time includes finding the mode and checking convergence. Stan starts at that mode, and its time "
    "is its chains' processor time shared evenly over the cores; `call_seconds` is the wall time of its call."
)


def sample(repeats: int = 11) -> dict:
    versions, model = bridge.r_versions("rstan"), koura.load("phc")
    job, built, target = export("phc", model), bridge.built_stan("phc"), model.target()
    points, workers = agreement.points_to_check(model), min(CHAINS, cores())
    density, _ = bridge.call("stan.R", built, job | {"task": "density", "points": points})
    gaps = agreement.same_density(model, points, density)
    job |= {"task": "draw", "start": points[1], "chains": CHAINS, "cores": workers}
    order = np.argsort(np.concatenate(list(job["index"].values())))
    own, peer, medians = [], [], []
    for seed in range(1, repeats + 1):
        say(f"Sampling phc, {seed} of {repeats}")
        began = time.perf_counter()
        mode = find_mode(target)
        fitting = time.perf_counter() - began
        chains = draw_posterior(target, mode, chains=CHAINS, workers=workers, seed=seed)
        own.append(
            _rate(chains.values, fitting + chains.seconds, chains.divergences, chains.gradient_evaluations)
        )
        stan, _ = bridge.call("stan.R", built, job | {"seed": seed})
        draws, seconds = np.array(stan["draws"])[:, :, order], sum(stan["chain_seconds"]) / workers
        peer.append(_rate(draws, seconds, stan["divergences"], stan["gradient_evaluations"]))
        peer[-1]["call_seconds"] = stan["call_seconds"]
        medians.append(agreement.same_medians("phc", chains.values, draws)["medians"])
    sides = {"koura": spreads(own), "stan": spreads(peer)}
    return {
        "speedup": ratio(sides["koura"]["ess_a_second"], sides["stan"]["ess_a_second"]),
        **sides,
        "agreement": gaps | {"medians": max(medians)},
        "note": NOTE,
        "repeats": repeats,
        "versions": versions,
    }


def _rate(draws: np.ndarray, seconds: float, divergences: int, gradients: int) -> dict:
    summary = summarise(draws)
    return {
        "ess_a_second": summary.ess_bulk.min() / seconds,
        "lowest_bulk_ess": summary.ess_bulk.min(),
        "largest_rhat": summary.rhat.max(),
        "seconds": seconds,
        "draws": draws.shape[0] * draws.shape[1],
        "divergences": divergences,
        "gradient_evaluations": gradients,
    }
