"""The checks pass the manual's components, and find each kind of fault."""

import jax
import jax.numpy as jnp
import pandas as pd
import pytest
from support.manual import saved_module

from koura import observations as o
from koura import processes as p
from koura.plugin import Process, component, number
from koura.testing import check

mine = saved_module("writing-components.md", "mine")
slow = pytest.mark.slow
WARM = pd.DataFrame({"year": [2002, 2005], "rate": [1.2, 0.7], "temperature": [-1, 2]})


@slow
@pytest.mark.parametrize(
    "sound",
    [
        mine.Gompertz(inflection=2, width=1),
        mine.Crowding(half_die_at=1e4),
        mine.Hinged(hinge=0.4),
        mine.GompertzGrowth(largest=100, rate=0.2),
        mine.MeanSize(),
        mine.LogisticErrors(sd=0.3),
        mine.WarmCatchRate(
            data=WARM, column="rate", measure="stock", q=1e-3, slope=0.1, likelihood=o.Normal(sd=1)
        ),
        p.Migration(rate={"north": {"south": 0.2}}),
    ],
    ids=lambda one: one.type_name,
)
def test_a_sound_component_passes(sound):
    check(sound)


@component("faulty_step")
class Faulty(Process):
    structures = ("biomass",)
    share = number("Of the animals.")

    def prepare(self, grid):
        return {"share": self.share}

    def step(self, numbers, prepared):
        return numbers * (1 + jax.lax.stop_gradient(prepared["share"])), {}


@component("subtracting")
class Subtracting(Faulty):
    def step(self, numbers, prepared):
        return numbers - prepared["share"], {}


@component("unsaid_crowding")
class UnsaidCrowding(mine.Crowding):
    linear = True


@component("too_wide")
class TooWide(mine.LogisticErrors):
    def simulate(self, expected, sd, random):
        return random.logistic(expected, sd)


@component("unguarded")
class Unguarded(mine.Gompertz):
    def shape(self, x):
        return jnp.where(x > self.inflection, jnp.sqrt(x - self.inflection), 0.0)


@pytest.mark.parametrize(
    ("faulty", "options", "cause"),
    [
        (Faulty(share=0.1), {}, r"(?s)gradient for process\.tried\.share is 0, but.*`adds_animals = True`"),
        pytest.param(p.Removal(share=0.1), {"conserves": True}, "changes the total number", marks=slow),
        pytest.param(
            Subtracting(share=20), {}, "tried gives numbers that are negative.*no stock", marks=slow
        ),
        pytest.param(UnsaidCrowding(half_die_at=1e4), {}, "`linear = False`", marks=slow),
        pytest.param(TooWide(), {"structure": "biomass"}, "would bias an estimate of the sd", marks=slow),
        pytest.param(Unguarded(inflection=2.5, width=1), {}, "inflection is not finite", marks=slow),
    ],
    ids=lambda one: getattr(one, "type_name", ""),
)
def test_a_fault_is_found(faulty, options, cause):
    with pytest.raises(AssertionError, match=cause):
        check(faulty, **options)
