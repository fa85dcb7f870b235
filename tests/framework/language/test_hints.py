"""A key that is one table too high is met with its place."""

import re

import pytest
from support.models import tiny_model

from koura.errors import InputError

pytestmark = pytest.mark.quick
INNER = {
    "process.recruitment.stock_recruit": {"type": "beverton_holt", "steepness": 0.7},
    "process.recruitment.strength.deviations.sd": 0.5,
}


@pytest.mark.parametrize(
    ("address", "hint"),
    [
        ("process.recruitment.steepness", "`stock_recruit.steepness`"),
        ("process.recruitment.integrate", "`strength.deviations.integrate`"),
        ("observation.cpue.sd_divisor", "`likelihood.sd_divisor`"),
        ("observation.cpue.wieght", "'weight'"),
    ],
)
def test_an_unknown_key_is_looked_for_in_the_inner_tables(tmp_path, address, hint):
    with pytest.raises(InputError, match=re.escape(f"{address}: unknown key. Did you mean {hint}")):
        tiny_model(tmp_path, "age", INNER | {address: 1})
