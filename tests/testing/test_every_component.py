"""What must hold for every registered component. A new one needs an entry in support/examples."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support.examples import EXAMPLES, TABLES
from support.models import tiny_model

from koura.framework.compiling.settings import compile_function
from koura.framework.describing.words import all_types, description_of, key_rows
from koura.framework.engine.evaluation import Evaluation
from koura.runs.loading import register_components

register_components()
BUILT_IN = {name: cls for name, cls in all_types().items() if cls.__module__.startswith("koura.")}
NO_CATCH = {"catch.csv": "year,catch\n" + "".join(f"{year},0\n" for year in range(2001, 2007))}
# These take no part in an objective. tests/management runs every rule.
MANAGEMENT = "koura.management."


def example(folder, name, tables=None):
    base, changes = EXAMPLES[name]
    return tiny_model(folder, base, changes, tables=TABLES | (tables or {}))


def test_every_component_is_in_an_example(tmp_path):
    used = {type(found) for name in EXAMPLES for found in example(tmp_path, name).components.values()}
    wanted = [name for name, cls in BUILT_IN.items() if not cls.__module__.startswith(MANAGEMENT)]
    assert [name for name in wanted if BUILT_IN[name] not in used] == ["parameter"]  # read as a bare number


@pytest.mark.quick
@pytest.mark.parametrize("name", BUILT_IN)
def test_it_describes_itself_and_its_keys(name):
    assert description_of(BUILT_IN[name]).split("\n\n")[0].endswith(".")
    assert all(about.endswith(".") for *_, about in key_rows(BUILT_IN[name]))


@pytest.mark.parametrize("name", EXAMPLES)
def test_its_gradient_is_right_and_its_numbers_are_sound(tmp_path, name):
    model = example(tmp_path, name)
    structure, data = model.packed

    def objective(values, data):
        evaluation = Evaluation(structure.fill(data), values)
        numbers = jnp.array(list(evaluation.history.record.numbers.values()))
        return sum(evaluation.terms().values()), numbers

    # Unoptimised code compiles several times sooner.
    quickly = {"xla_backend_optimization_level": 0}
    evaluate = compile_function(jax.value_and_grad(objective, has_aux=True), compiler_options=quickly)
    start = model.start
    (total, numbers), gradient = evaluate(start, data)
    assert np.isfinite(total) and np.all(numbers >= 0)
    scale = np.maximum(np.abs(start), 0.1)
    up, down = (
        np.array([evaluate(start + h * step, data)[0][0] for step in np.diag(scale)]) for h in (1e-5, -1e-5)
    )
    np.testing.assert_allclose(gradient * scale, (up - down) / 2e-5, rtol=1e-5, atol=1e-6 + 1e-9 * abs(total))

    heavy = {"catch.csv": NO_CATCH["catch.csv"].replace(",0", ",1e6")}
    for tables in (NO_CATCH, heavy):
        changed = example(tmp_path, name, tables)
        (total, numbers), gradient = evaluate(start, changed.packed[1])
        assert np.isfinite(numbers).all() and np.all(numbers >= 0)
        # Samples of a catch of nothing may need another structure than the one compiled here.
        if tables is heavy or changed.packed[0] == structure:
            assert np.isfinite(total) and np.isfinite(gradient).all()
