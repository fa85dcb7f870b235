"""Casal2 assessments, imported unchanged, against the logs that Casal2 wrote for them."""

import tempfile
from pathlib import Path

import attrs
import numpy as np
from casal2_log import Comparison, Log
from outside import Finding, Outside

import koura
from koura.framework.language.model import Model
from koura.importers.casal2 import import_casal2


@attrs.frozen
class Assessment:
    name: str
    config: str
    log: str | None
    run_at: str | None = None  # the values of a run that was not a fit
    scenario: tuple[str, ...] = ()
    reported_with: dict[str, str] | None = None  # changes that give the state of its reports

    def load(self, data: Path, scratch: Path, estimates: Path | None = None, **changes: str) -> Model:
        return koura.load(
            import_casal2(data / self.config, scratch / "model", estimates=estimates).path,
            scenario=self.scenario,
            set=changes,
        )

    def comparison(self, data: Path) -> Comparison:
        log = Log(data / self.log)
        text = (data / self.run_at).read_text(encoding="utf-8") if self.run_at else log.estimates()
        with tempfile.TemporaryDirectory() as folder:
            (values := Path(folder) / "estimates").write_text(text, encoding="utf-8")
            reported = self.reported_with and self.load(
                data, Path(folder) / "2", values, **self.reported_with
            )
            return Comparison(
                self.load(data, Path(folder), values),
                log,
                estimated=text.split("\n")[0].split(),
                as_reported=reported,
            )

    def at_their_estimates(self, model: Model, data: Path) -> Finding:
        return self.comparison(data).finding()

    def refitted(self, model: Model, data: Path) -> Finding:
        """From the configuration's own start values."""
        run = koura.fit(model)
        ours, error = run.quantities.loc["B0", ["value", "se"]]
        text, sound = f"B0 {ours:,.0f} (se {error:,.0f})", run.converged and bool(np.isfinite(error))
        if not self.log or self.run_at:
            return Finding(text if sound else f"not converged; {text}", sound)
        theirs = self.comparison(data)
        gain = sum(theirs.found["terms"].values()) - run.summary["objective"]["total"]
        share = ours / theirs.found["B0"] - 1
        text += (
            f", {share:+.2%} from Casal2's; objective {abs(gain):.3f} {'lower' if gain > -5e-4 else 'higher'}"
        )
        return Finding(text if sound else f"not converged; {text}", sound and (abs(share) < 0.01 or gain > 0))

    def declared(self) -> Outside:
        return Outside(
            name=f"casal2/{self.name}",
            against="Casal2" if self.log else "-",
            folder="casal2_simple" if self.name == "simple" else f"casal2/{self.name}",
            load=self.load,
            at_their_estimates=self.at_their_estimates if self.log else None,
            refitted=None if self.run_at else self.refitted,
        )


_SHIFT, _COVARIATE = "parameter.shifted_a50_a", "parameter.shifted_a50_covariate"
ASSESSMENTS = [
    Assessment("simple", "config.csl2", "estimate.log"),
    Assessment("hake_v22_03", "config.csl2", "estimate.log"),
    Assessment("ling", "run/config.csl2", "run_estimation.txt"),
    Assessment("orange_roughy", "run/config.csl2", "run_estimation.txt"),
    Assessment("blue_whiting", "run/config.csl2", "run_estimation.txt"),
    Assessment("blue_cod", "config.csl2", "run_estimation.txt"),
    # Casal2's reports, unlike its objective, have the last year's shift of one selectivity added twice.
    Assessment(
        "two_stocks",
        "config.csl2",
        "estimate.log",
        reported_with={
            "curve.Wspsl.midpoint": f"parameter.Espsl_a50 + {_SHIFT} * ({_COVARIATE} + {_COVARIATE}.2016)"
        },
    ),
    Assessment("tags", "config_betadiff.csl2", "estimate_betadiff.log", scenario=("casal2_v22",)),
    Assessment("tags_by_length", "config.csl2", "run.log", run_at="pars.out"),
    Assessment("length_based", "config_betadiff.csl2", "estimate_betadiff.log"),
    Assessment("krill", "config.csl2", "krill.e.txt"),
    Assessment("krill_simplex", "config.csl2", None),
]
MODELS = [assessment.declared() for assessment in ASSESSMENTS]
