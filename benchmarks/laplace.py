"""The case `laplace`: fits with random effects beside TMB's, and their cost with more years."""

import json
import os
import sys
import time
import tomllib
from pathlib import Path

import pandas as pd
import tomlkit
from against_tmb import LEFT_OUT
from peers import agreement, bridge, random_effects
from timing import KOURA, BenchmarkError, ratio, say, scratch, spreads, timed

import koura
from koura.files.library import BUNDLED
from koura.framework.tables import read_table

ROOT = Path(__file__).resolve().parents[1]
EXTERNAL = Path(os.environ.get("KOURA_EXTERNAL_DATA", ROOT.parent / "shared" / "data" / "external"))
COD, COD_DATA = ROOT / "validation" / "north_sea_cod.toml", EXTERNAL / "sam" / "north_sea_cod"
TIMES = 4  # the years of the longer cod model


def run(repeats: int = 3) -> dict:
    if not COD_DATA.is_dir():
        raise BenchmarkError(f"This case needs SAM's North Sea cod at {COD_DATA}; set KOURA_EXTERNAL_DATA.")
    versions = bridge.r_versions("TMB")
    with scratch() as folder:
        models = {
            "age": _beside_tmb("age", _age(folder / "age"), repeats),
            "cod": _beside_tmb("cod", _cod(folder / "cod", 1), repeats),
        }
        say(f"Fitting the cod with {TIMES} times the years")
        longer = timed([sys.executable, __file__, folder / "cod", _cod(folder / "longer", TIMES), repeats])
    cost = json.loads(longer.output) | {"peak_megabytes": longer.peak_megabytes}
    return {
        "speedup": min(found["speedup"] for found in models.values()),
        "speedup_in_a_new_process": min(found["speedup_in_a_new_process"] for found in models.values()),
        "peak_megabytes": max(found["peak_megabytes"] for found in models.values()),
        "models": models,
        f"years_x{TIMES}": cost,
        "note": LEFT_OUT.replace("numeric indicators", "the main yearly series"),
        "repeats": repeats,
        "versions": versions,
    }


def _beside_tmb(name: str, folder: Path, repeats: int) -> dict:
    model, built, found, peaks = koura.load(folder), bridge.built_tmb(name), [], []
    job, command = random_effects.export(name, model), [*KOURA, "fit", folder, "--out", folder / "run"]
    fitted = koura.fit(model)  # each of these compiles, or reads what is compiled
    timed(command)
    for repeat in range(repeats):
        say(f"Fitting {name}, {repeat + 1} of {repeats}")
        own = timed(command)
        peer, whole = bridge.tmb(built, job, "laplace", "laplace")  # the second has nothing left to load
        gaps = agreement.same_marginal_fit(name, fitted, random_effects.in_koura_terms(job, peer))
        peaks.append(own.peak_megabytes)
        found.append(
            {"koura": _seconds_to_fit(model), "tmb": peer["seconds"]}
            | {"koura_new_process": own.seconds, "tmb_new_process": whole.seconds - peer["seconds"]}
        )
    seconds = spreads(found)
    return {
        "speedup": ratio(seconds["tmb"], seconds["koura"]),
        "speedup_in_a_new_process": ratio(seconds["tmb_new_process"], seconds["koura_new_process"]),
        "seconds": seconds,
        "peak_megabytes": max(peaks),
        "agreement": gaps,
    }


def _seconds_to_fit(model: koura.Model) -> float:
    began = time.perf_counter()
    if not koura.fit(model).converged:
        raise BenchmarkError(f"Koura's fit of {model.name} did not converge")
    return time.perf_counter() - began


def _age(folder: Path) -> Path:
    """The age template, without the reference points and projections that its peer lacks."""
    files = dict(koura.load(BUNDLED / "templates/age").files)
    tree = tomllib.loads(files.pop("model.toml").decode())
    deviations = tree["process"]["recruitment"]["strength"]["deviations"]
    deviations |= {"integrate": True, "sd": {"start": 0.4, "bounds": [0.01, 2]}}
    tree["indicator"] = {name: tree["indicator"][name] for name in ("depletion", "B0")}
    del tree["projection"], tree["population"]["project_to"]
    return _written(folder, tomlkit.dumps(tree), files)


def _cod(folder: Path, times: int) -> Path:
    """With its tables repeated back in time, which serves only for timing."""
    files = dict(koura.load(COD, data=COD_DATA).files)
    text = files.pop("model.toml").decode()
    first, last = tomllib.loads(text)["population"]["years"]
    shifts = [(last - first + 1) * copy for copy in reversed(range(times))]
    for name in files if times > 1 else ():
        table = read_table(COD_DATA / name).to_frame()
        copies = [table.assign(year=table["year"].astype(int) - shift) for shift in shifts]
        files[name] = pd.concat(copies).to_csv(index=False).encode()
    for year in (first, first + 1):
        text = text.replace(str(year), str(year - shifts[0]))
    return _written(folder, text, files)


def _written(folder: Path, text: str, tables: dict[str, bytes]) -> Path:
    folder.mkdir()
    for name, content in (tables | {"model.toml": text.encode()}).items():
        (folder / name).write_bytes(content)
    return folder


def _cost_of_years(usual: str, longer: str, repeats: str) -> dict:
    models = {"usual": koura.load(usual), "longer": koura.load(longer)}
    for model in models.values():
        _seconds_to_fit(model)
    seconds = spreads(
        [{label: _seconds_to_fit(model) for label, model in models.items()} for _ in range(int(repeats))]
    )
    return {"ratio": ratio(seconds["longer"], seconds["usual"]), "seconds": seconds}


if __name__ == "__main__":
    print(json.dumps(_cost_of_years(*sys.argv[1:])))
