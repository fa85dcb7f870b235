"""What must hold for every registered component. A new one needs an entry in support/examples."""

import pytest
from support.examples import EXAMPLES, TABLES
from support.models import tiny_model

from koura.framework.describing.words import all_types, description_of, key_rows
from koura.runs.loading import register_components
from koura.testing import check_model

register_components()
BUILT_IN = {name: cls for name, cls in all_types().items() if cls.__module__.startswith("koura.")}
CONSERVING = ("growth", "growth_matrix", "gamma_growth", "maturation", "migration")
# These take no part in an objective. tests/management runs every rule.
MANAGEMENT = "koura.management."
# By default, the last example of each family. Name any other with `pytest -k`.
LAST = {name.partition(".")[0]: name for name in EXAMPLES}.values()


def example(folder, name):
    base, changes = EXAMPLES[name]
    return tiny_model(folder, base, changes, tables=TABLES)


def test_every_component_is_in_an_example(tmp_path):
    used = {type(found) for name in EXAMPLES for found in example(tmp_path, name).components.values()}
    wanted = [name for name, cls in BUILT_IN.items() if not cls.__module__.startswith(MANAGEMENT)]
    assert [name for name in wanted if BUILT_IN[name] not in used] == ["parameter"]  # read as a bare number


@pytest.mark.quick
@pytest.mark.parametrize("name", BUILT_IN)
def test_it_describes_itself_and_its_keys(name):
    assert description_of(BUILT_IN[name]).split("\n\n")[0].endswith(".")
    assert all(about.endswith(".") for *_, about in key_rows(BUILT_IN[name]))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in LAST else pytest.mark.slow) for name in EXAMPLES]
)
def test_it_has_the_properties_of_any_model(tmp_path, name):
    model = example(tmp_path, name)
    processes = model.system.processes.items()
    check_model(model, conserving=[name for name, process in processes if process.type_name in CONSERVING])
