"""The cases `gradient`, `fit` and `refit`. In each repeat Koura runs, and then TMB."""

import json
import time
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit
from peers import agreement, bridge
from peers.export import PRODUCTS, export
from timing import KOURA, Finished, ratio, say, scratch, spreads, timed

import koura
from koura.estimators.gradient import Gradient
from koura.jobs.executor import one_blas_thread

MODELS = ("scrl", "cra3")
FITTING = {"iterations": 300, "tolerance": 1e-6}  # Koura's tolerance, on a gradient scaled as its own is
LEFT_OUT = (
    "TMB reads data that are already prepared, saves no tables, and gives standard errors for parameters and "
    "numeric indicators. Koura also checks the model file, and gives residuals and every year's measures "
    "with their standard errors."
)


def gradient(repeats: int = 11) -> dict:
    """Objective and gradient of cra3, called from Python and from R."""
    versions, model = bridge.r_versions("TMB"), koura.load("cra3")
    job, points = export("cra3", model), agreement.points_to_check(model)
    built = bridge.built_tmb("cra3")
    jobs = {f"tmb_{way}": job | {"data": job["data"] | {"products": at}} for at, way in enumerate(PRODUCTS)}
    gaps = {name: _check(model, built, asked, points) for name, asked in jobs.items()}
    found = []
    for _ in range(repeats):
        found.append({"koura": time_gradient(model, points[2:])})
        for name, asked in jobs.items():
            peer, _ = bridge.tmb(built, asked, "time_gradient", points=points[2:], rounds=100)
            found[-1][name] = peer["seconds"]
    seconds = spreads(found)
    speedups = {name: ratio(seconds[name], seconds["koura"]) for name in jobs}
    return {
        "speedup": min(speedups.values()),
        "speedup_over": speedups,
        "seconds": seconds,
        "agreement": gaps,
        "note": "TMB's matrix products are TMBad's internal ones, atomic::matmul, or scalar operations.",
        "repeats": repeats,
        "versions": versions,
    }


def fit(repeats: int = 3) -> dict:
    """From a model file to estimates with standard errors, in a new process with nothing compiled."""
    versions, models = bridge.r_versions("TMB"), {}
    for name in MODELS:
        model = koura.load(name)
        job, found = export(name, model) | FITTING, []
        _check(model, bridge.built_tmb(name), job, agreement.points_to_check(model))
        for repeat in range(repeats):
            say(f"Fitting {name}, {repeat + 1} of {repeats}")
            with scratch() as folder:
                own = koura_fit(name, folder, folder / "cache")
                found.append({"koura": own.seconds})
                for side, precompiled in (("precompiled_tmb", True), ("tmb", False)):
                    sources = bridge.copy_sources(name, folder / side)
                    peer, whole = bridge.tmb(sources, job, "compile", "fit", precompiled=precompiled)
                    gaps = agreement.same_estimates(name, json.loads(own.output), peer, model.target().names)
                    found[-1] |= {side: whole.seconds, f"{side}_compile": peer["compile_seconds"]}
        seconds = spreads(found)
        models[name] = {
            "speedup": ratio(seconds["tmb"], seconds["koura"]),
            "speedup_over_precompiled_tmb": ratio(seconds["precompiled_tmb"], seconds["koura"]),
            "seconds": seconds,
            "agreement": gaps,
        }
    note = (
        "`speedup` has nothing compiled on either side. `precompiled_tmb` has had TMB::precompile(), which "
        "builds TMB's own code once for all models. "
    ) + LEFT_OUT
    least = _least(models, "speedup", "speedup_over_precompiled_tmb")
    return least | {"note": note, "repeats": repeats, "versions": versions}


def refit(repeats: int = 5) -> dict:
    """The same after changing the CPUE and a start value, with both sides already compiled."""
    versions, models = bridge.r_versions("TMB"), {}
    for name in MODELS:
        model, built, found = koura.load(name), bridge.built_tmb(name), []
        _check(model, built, export(name, model), agreement.points_to_check(model))
        with scratch() as folder:
            koura.fit(model)
            koura_fit(_edited(model, folder / "model", 0), folder, folder / "cache")
            for repeat in range(repeats):
                say(f"Refitting {name}, {repeat + 1} of {repeats}")
                edited = _edited(model, folder / "model", repeat + 1)
                job = export(name, koura.load(edited)) | FITTING
                own = koura_fit(edited, folder, folder / "cache")
                peer, whole = bridge.tmb(built, job, "fit")
                gaps = agreement.same_estimates(name, json.loads(own.output), peer, model.target().names)
                began = time.perf_counter()
                koura.fit(koura.load(edited))
                within = time.perf_counter() - began
                again, _ = bridge.tmb(built, job, "fit", "fit")  # the second has nothing left to load
                found.append(
                    {"koura": own.seconds, "tmb": whole.seconds}
                    | {"koura_within_process": within, "tmb_within_process": again["seconds"]}
                )
        seconds = spreads(found)
        models[name] = {
            "speedup": ratio(seconds["tmb"], seconds["koura"]),
            "speedup_within_process": ratio(seconds["tmb_within_process"], seconds["koura_within_process"]),
            "seconds": seconds,
            "agreement": gaps,
        }
    return _least(models, "speedup") | {"note": LEFT_OUT, "repeats": repeats, "versions": versions}


@one_blas_thread()
def time_gradient(model: koura.Model, points: np.ndarray, seconds: float = 0.5) -> float:
    """The mean time of a call, as the optimiser makes it."""
    evaluate = Gradient(model.target())
    evaluate.raw(points[0])
    began, calls = time.perf_counter(), 0
    while (passed := time.perf_counter() - began) < seconds:
        evaluate.raw(points[calls % len(points)])
        calls += 1
    return passed / calls


def koura_fit(model: str | Path, folder: Path, cache: Path) -> Finished:
    return timed([*KOURA, "fit", model, "--out", folder / "run", "--json"], folder, KOURA_CACHE=cache)


def _check(model: koura.Model, built: Path, job: dict, points: np.ndarray) -> dict:
    return agreement.same_gradient(model, points, bridge.tmb(built, job, "evaluate", points=points)[0])


def _edited(model: koura.Model, folder: Path, seed: int) -> Path:
    """A copy of the model in which each CPUE value and the start of M differ by a few percent."""
    random = np.random.default_rng(seed)
    folder.mkdir(exist_ok=True)
    for name, content in model.files.items():
        (folder / name).write_bytes(content)
    cpue = pd.read_csv(folder / "cpue.csv", comment="#")
    cpue["cpue"] *= random.lognormal(0, 0.03, len(cpue))
    cpue.to_csv(folder / "cpue.csv", index=False)
    tree = tomlkit.loads(model.files["model.toml"].decode())
    tree["process"]["natural"]["M"]["start"] *= random.lognormal(0, 0.03)
    (folder / "model.toml").write_text(tomlkit.dumps(tree), encoding="utf-8")
    return folder


def _least(models: dict, *ratios: str) -> dict:
    return {name: min(found[name] for found in models.values()) for name in ratios} | {"models": models}
