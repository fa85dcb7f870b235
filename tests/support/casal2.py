"""Helpers for the tests of the Casal2 importer."""

import jax
import numpy as np
from scipy.special import gammaln

import koura
from koura.framework.engine.evaluation import Evaluation
from koura.importers.casal2 import import_casal2

# Made-up, and as small as a model can be.
TINY = """\
@model
start_year 2001
final_year 2004
min_age 1
max_age 5
initialisation_phases start
time_steps all_year

@categories
format sex
names male female
age_lengths growth growth

@initialisation_phase start
type derived

@time_step all_year
processes recruits deaths birthday

@process recruits
type recruitment_beverton_holt
categories male female
proportions 0.5 0.5
b0 1000
steepness 0.8
ssb SSB
recruitment_multipliers 1 1 1 1

@process birthday
type ageing
categories male female

@process deaths
type mortality_instantaneous
categories male female
m 0.2 0.3
table catches
year trawl
2002 50
2003 60
end_table
table method
method category selectivity u_max time_step penalty
trawl male gear 0.8 all_year none
trawl female gear 0.8 all_year none
end_table

@derived_quantity SSB
type biomass
time_step all_year
categories male female
selectivities gear gear

@selectivity gear
type logistic
a50 2
ato95 1

@age_length growth
type von_bertalanffy
linf 80
k 0.3
t0 -0.5
cv_first 0.1
length_weight weights

@length_weight weights
type basic
units tonnes
a 1e-8
b 3
"""


def edited(text, *pairs):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text, old
        text = text.replace(old, new, 1)
    return text


def imported(folder, text, **other_files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in {"config": text, **other_files}.items():
        (folder / f"{name}.csl2").write_text(content, encoding="utf-8")
    return import_casal2(folder / "config.csl2", folder / "out")


def loaded(folder, text, **other_files):
    return koura.load(imported(folder, text, **other_files).path)


def results(model, values=None):
    """The population's history, the fits and the objective's terms, in numpy."""
    return jax.device_get(model.compiled(_results)(model.start if values is None else values))


def _results(system, values):
    evaluation = Evaluation(system, values)
    history, names = evaluation.history, system.observations
    steps = system.grid.steps
    return {
        "values": values,
        "start": history.record.numbers[0, 0][0, 0],
        "ends": [history.record.numbers[season, len(own)][:, 0] for season, own in enumerate(steps)],
        "measures": {name: history.series(one, yearly=True).ravel() for name, one in system.measures.items()},
        "expected": {name: evaluation.sample(name).expected for name in names},
        "spread": {name: evaluation.sample(name).spread for name in names},
        "scores": {name: evaluation.scores(name) for name in names},
        "terms": evaluation.terms(),
        "B0": evaluation.indicator(system.indicators["B0"]),
    }


def multinomial_constant(size, observed):
    """[sample]: Casal2's multinomial term less Koura's, as docs/casal2.md derives it."""
    counts = size[:, None] * observed
    shares = np.where(observed > 0, observed / observed.sum(axis=1, keepdims=True), 1.0)
    return (gammaln(counts + 1) - counts * np.log(shares)).sum(axis=1) - gammaln(size + 1)
