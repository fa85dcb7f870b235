"""A lobster index from simulated pot counts: python benchmarks/against_glmmtmb.py [--alone] [--records N]

Each side runs in a new process, and is timed from the CSV file to the standard errors, without its imports.
Koura has no compilation cache. glmmTMB needs Debian's r-cran-glmmtmb and r-cran-jsonlite.
"""

import argparse
import json
import sys
import time

import numpy as np
from peers import bridge
from timing import BenchmarkError, scratch, timed

FORMULA = "Nlegal ~ log(pots) + period + (1 | month) + (1 | vessel) + area + (1 | period:area)"
RECORDS, VESSELS = 500_000, 300
AGREEMENT = {"log_likelihood": 1e-4, "coefficients": 1e-4, "variances": 1e-4, "dispersion": 1e-4, "se": 1e-2}


def fit(table: str) -> dict:
    from koura.preparation import standardise

    began, processor = time.perf_counter(), time.process_time()
    result = standardise(table, FORMULA, index="period", family="negative_binomial")
    converged = result.converged and bool(result.index["se"].notna().all())
    spent = {"seconds": time.perf_counter() - began, "processor_seconds": time.process_time() - processor}
    coefficients = result.coefficients.loc["catch"]
    in_r_order = sorted(coefficients.index, key=lambda name: name not in ("Intercept", "log(pots)"))
    return spent | {
        "converged": converged,
        "log_likelihood": result.log_likelihood,
        "coefficients": coefficients.loc[in_r_order, "value"].tolist(),
        "se": coefficients.loc[in_r_order, "se"].tolist(),
        "variances": result.variances["variance"].tolist(),
        "dispersion": result.dispersion,
    }


def gaps(own: dict, peer: dict) -> dict:
    """The largest differences: relative for standard errors, and absolute for the rest."""
    found = {name: np.abs(np.subtract(own[name], peer[name])) for name in AGREEMENT}
    return {name: float(np.max(gap / peer["se"] if name == "se" else gap)) for name, gap in found.items()}


def run(records: int = RECORDS, alone: bool = False) -> dict:
    from koura.preparation import simulate_pot_counts

    versions = {} if alone else {name: bridge.r_versions("glmmTMB")[name] for name in ("R", "glmmTMB")}
    abundance = dict(zip(range(1990, 2020), np.linspace(1, 0.4, 30), strict=True))
    with scratch() as folder:
        table = folder / "simulated.csv"
        simulate_pot_counts(abundance, records=records, vessels=VESSELS).to_csv(table, index=False)
        own = timed([sys.executable, __file__, "--fit", table], KOURA_CACHE="")
        sides = {"koura": (json.loads(own.output), own)}
        if not alone:
            sides["glmmtmb"] = bridge.call("glmmtmb.R", folder, {"table": str(table), "formula": FORMULA})
    result: dict = {"records": records, "versions": versions}
    for name, (found, process) in sides.items():
        if not found["converged"]:
            raise BenchmarkError(f"{name} did not converge")
        kept = {key: found[key] for key in ("seconds", "processor_seconds", "log_likelihood")}
        result[name] = kept | {"peak_megabytes": process.peak_megabytes}
    if alone:
        return result
    agreement = gaps(sides["koura"][0], sides["glmmtmb"][0])
    if any(agreement[name] > most for name, most in AGREEMENT.items()):
        raise BenchmarkError(f"Koura and glmmTMB disagree: {agreement}")
    return result | {
        "speedup": result["glmmtmb"]["seconds"] / result["koura"]["seconds"],
        "agreement": agreement,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=RECORDS, metavar="N")
    parser.add_argument("--alone", action="store_true", help="time Koura's side only")
    parser.add_argument("--fit", help=argparse.SUPPRESS)
    given = parser.parse_args()
    try:
        print(json.dumps(fit(given.fit) if given.fit else run(given.records, given.alone), indent=1))
    except BenchmarkError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
