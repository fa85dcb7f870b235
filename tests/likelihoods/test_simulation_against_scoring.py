"""Every observation with every likelihood that can score it. Both come from the registry, and each is
set up as its entry in support/examples has it.
"""

import functools
import itertools

import attrs
import jax
import numpy as np
import pytest
from support.examples import EXAMPLES, TABLES
from support.models import tiny_model
from support.simulation_check import check_simulation

from koura.errors import InputError
from koura.framework.compiling.rough import UNOPTIMISED
from koura.framework.compiling.settings import compile_function
from koura.framework.components.component import TYPES
from koura.framework.components.history import History
from koura.framework.components.keys import as_cells, keys_of
from koura.framework.engine.evaluation import Evaluation
from koura.likelihoods.lognormal_proportions import LognormalProportions
from koura.likelihoods.proportions import Multinomial
from koura.likelihoods.student_t import StudentT
from koura.likelihoods.values import Lognormal, Normal
from koura.runs.loading import register_components

register_components()
OBSERVATIONS, LIKELIHOODS = (
    {name: cls for name, cls in TYPES[family].items() if cls.__module__.startswith("koura.")}
    for family in ("observation", "likelihood")
)
PAIRS = [
    (observation, likelihood)
    for (observation, seen), (likelihood, scorer) in itertools.product(
        OBSERVATIONS.items(), LIKELIHOODS.items()
    )
    if seen.can_be_scored_by(scorer) and (hasattr(attrs.fields(seen), "errors") or not scorer.needs_errors)
]
# By default, the first pair of each observation and of each likelihood.
FIRST = {next(pair for pair in PAIRS if pair[side] == one[side]) for one in PAIRS for side in (0, 1)}


def history_of(model):
    def run(data):
        history = Evaluation(model.packed[0].fill(data), jax.numpy.asarray(model.start)).history
        return history.record, history.final

    quickly = compile_function(run, compiler_options=UNOPTIMISED)
    return History(model.binder(model.start), *jax.device_get(quickly(model.packed[1])))


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """Gives a bound component of a class, and a function for the history of its model."""

    @functools.cache
    def load(name):
        model = tiny_model(tmp_path_factory.mktemp("example"), *EXAMPLES[name], tables=TABLES)
        return model, functools.cache(lambda: history_of(model))

    def find(cls):
        for name in sorted(EXAMPLES, key=lambda name: repr(cls.type_name) not in repr(EXAMPLES[name])):
            model, history = load(name)
            for found in model.components.values():
                if type(found) is cls:
                    return model.binder(model.start).bind(found), history
        raise LookupError(f"{cls.type_name} needs an entry in support/examples")

    return find


def variants(likelihood, grid):
    """Under each valid combination of its choices and switches."""
    options = {
        name: getattr(key, "choices", None) or (False, True)
        for name, key, _ in keys_of(type(likelihood))
        if getattr(key, "choices", None) or isinstance(getattr(likelihood, name), bool)
    }
    for chosen in itertools.product(*options.values()):
        variant = attrs.evolve(likelihood, **dict(zip(options, chosen, strict=True)))
        if not any(variant.check(grid)):
            yield variant


def paired(observation, likelihood, history):
    """With closed forms fixed, a modest spread, and data in every cell."""
    sample = observation.fit(history)
    fixed = {key: as_cells(np.ravel(sample.derived[key])[0]) for key in sample.derived.keys() - {"sd"}}
    if hasattr(likelihood, "sd"):
        relative = likelihood.of_proportions or likelihood.needs_positive or likelihood.sd_is == "cv"
        likelihood = attrs.evolve(
            likelihood, sd=as_cells(0.1 if relative else 0.03 * float(np.min(sample.expected)))
        )
    if hasattr(observation, "expected_floor"):  # predictions would not sum to 1
        observation = attrs.evolve(observation, expected_floor=0.0, process_sample_size=None)
        sample = observation.fit(history)
    if likelihood.needs_errors:
        errors = np.broadcast_to(np.linspace(0.2, 0.5, sample.observed.shape[1]), sample.observed.shape)
        fixed |= {"errors": errors, "size": None, "sample_size": None}
    elif likelihood.of_proportions and hasattr(observation, "totals"):
        fixed |= {"totals": np.full(len(sample.observed), 40.0)}
    elif likelihood.needs_size and hasattr(observation, "scanned"):
        fixed |= {"scanned": np.ceil(4 * np.asarray(sample.expected)) + 5}
        likelihood = attrs.evolve(likelihood, in_counts=True)
    elif likelihood.of_proportions:
        fixed |= {"size": None, "sample_size": as_cells(40.0)}
    return attrs.evolve(observation, likelihood=likelihood, observed=np.asarray(sample.expected), **fixed)


@pytest.mark.parametrize(
    ("observation", "likelihood"),
    [pytest.param(*pair, marks=() if pair in FIRST else pytest.mark.slow) for pair in PAIRS],
)
def test_simulation_agrees_with_scoring(example, observation, likelihood):
    (seen, history), (scorer, _) = example(OBSERVATIONS[observation]), example(LIKELIHOODS[likelihood])
    scorer = attrs.evolve(scorer, sd=None) if isinstance(getattr(scorer, "sd", None), str) else scorer
    checked = [
        check_simulation(paired(seen, variant, history()), history())
        for variant in variants(scorer, history().grid)
    ]
    assert checked


def test_proportions_that_count_as_written_are_drawn_exactly(example):
    (ages, history), (scorer, _) = example(OBSERVATIONS["proportions_at_age"]), example(LognormalProportions)
    ages = attrs.evolve(paired(ages, scorer, history()), rescale=False, row_sums=np.ones(len(ages.observed)))
    assert not any(ages.draw_cautions(ages.fit(history())))
    check_simulation(ages, history())


def test_a_sample_size_that_is_not_whole_keeps_its_variance(example):
    (ages, history), (scorer, _) = example(OBSERVATIONS["proportions_at_age"]), example(Multinomial)
    ages = paired(ages, scorer, history())
    check_simulation(attrs.evolve(ages, sample_size=as_cells(1.4)), history())
    tiny = attrs.evolve(ages, sample_size=as_cells(0.5))
    assert "under 1" in next(tiny.draw_cautions(tiny.fit(history())))


@pytest.mark.parametrize(
    "likelihood", [Lognormal(), pytest.param(Normal(sd_is="cv"), marks=pytest.mark.slow)]
)
def test_an_index_is_drawn_at_the_effort_that_it_implies(tmp_path, likelihood):
    crowding = {"type": "saturation", "threshold": 20, "half": 200}
    cpue = {"type": "cpue", "fleet": "pots", "data": "cpue.csv", "column": "cpue", "saturation": crowding}
    cpue["likelihood"] = {"type": "lognormal", "sd": 0.1}
    model = tiny_model(tmp_path, "biomass", {"observation.pots": cpue})
    history, bind = history_of(model), model.binder(model.start).bind
    check_simulation(paired(bind(model.system.observations["pots"]), likelihood, history), history)


@pytest.mark.parametrize(
    ("cls", "method", "wrong", "fault"),
    [
        (
            Normal,
            "draw",
            lambda _, s, random: random.normal(s.expected, 0.9 * s.spread),
            "sd of 0.9|sd of 0.8",
        ),
        (
            Normal,
            "draw",
            lambda _, s, random: random.normal(s.expected + s.spread / 9, s.spread),
            "off centre",
        ),
        (Normal, "without_noise", lambda _, s: 1.001 * s.expected, "noise-free"),
        (StudentT, "draw", Normal.draw, "sd of"),
    ],
)
def test_the_check_finds_faults(example, monkeypatch, cls, method, wrong, fault):
    (index, history), (scorer, _) = example(OBSERVATIONS["index"]), example(cls)
    monkeypatch.setattr(cls, method, wrong)
    with pytest.raises(AssertionError, match=fault):
        check_simulation(paired(index, scorer, history()), history())


def test_a_binomial_is_refused_where_there_are_no_trials(tmp_path):
    table = {"type": "numbers_at_age", "measure": {"type": "numbers"}, "data": "n.csv"}
    changes = {"observation.n": table | {"likelihood": {"type": "binomial"}}}
    with pytest.raises(InputError, match=r"observation\.n\.likelihood"):
        tiny_model(tmp_path, "age", changes, tables={"n.csv": "year,1,2\n2001,5,4\n"})
