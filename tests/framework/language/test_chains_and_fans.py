"""Each of these would take years, or overflow the stack, if every path through it were walked."""

import shutil

import pytest
from release.adapter import results_at, starts
from support.cases import INPUTS

import koura
from koura.framework.language.document import read_document
from koura.limits import MAX_CHAIN

CASES = INPUTS / "blow_ups"
PLAIN = INPUTS / "stale_trace"
ORDERS = pytest.mark.parametrize("order", [list, reversed])


@pytest.fixture
def model_with(tmp_path):
    def write(lines):
        shutil.copytree(PLAIN, tmp_path, dirs_exist_ok=True)
        with (tmp_path / "model.toml").open("a") as file:
            file.write("\n" + "\n".join(lines))
        return tmp_path / "model.toml"

    return write


def start_value(model, address):
    return model.binder().value(address).item()


def test_a_fan_of_scenarios_is_refused():
    with pytest.raises(koura.InputError, match=r"scenario\.s0\.extends: applies the same scenarios again"):
        koura.load(CASES / "scen_double", scenario="s0")


def test_a_scenario_named_twice_is_applied_twice(model_with):
    path = model_with(["[scenario]", 'a.title = "a"', 'b.title = "b"', 'c.extends = ["a", "b", "a"]'])
    assert read_document(path, ["c"]).tree["title"] == "a"


def test_a_long_list_of_scenarios_is_applied(model_with):
    names = [f"s{n}" for n in range(3000)]
    lines = [
        "[scenario]",
        *(f'{name}.curve.{name}.type = "logistic"' for name in names),
        f"all.extends = {names}",
    ]
    assert list(read_document(model_with(lines), ["all"]).tree["curve"]) == names


@pytest.mark.parametrize("section", ["scenario", "curve"])
def test_a_long_chain_of_extends_is_refused_and_not_called_a_circle(model_with, section):
    lines = [f'[{section}.s{n}]\nextends = "s{n + 1}"' for n in range(2000)] + [f"[{section}.s2000]"]
    with pytest.raises(koura.InputError, match="may extend one another 20 deep"):
        koura.load(model_with(lines), scenario=["s0"] if section == "scenario" else [])


def test_many_copies_are_made_of_a_small_table_but_not_of_a_large_one(model_with):
    copies = [f'[curve.c{n}]\nextends = "base"' for n in range(5000)]
    assert read_document(model_with(["[curve.base]\nvalues = 2", *copies])).tree["curve"]["c4999"] == {
        "values": 2
    }
    with pytest.raises(koura.InputError, match="`extends` may copy"):
        read_document(model_with([f"[curve.base]\nvalues = {[1] * 5000}", *copies]))


def test_a_fan_of_includes_reads_each_file_once_and_a_long_chain_is_refused(tmp_path):
    for n in range(40):
        (tmp_path / f"{n}.toml").write_text(f"include = {[f'{n + 1}.toml'] * 5}")
    (tmp_path / "40.toml").touch()
    assert len(read_document(tmp_path / "22.toml").files) == 19
    with pytest.raises(koura.InputError, match="includes may go 20 deep"):
        read_document(tmp_path / "0.toml")


def test_a_chain_of_parameters_has_the_value_of_its_end():
    model = koura.load(CASES / "param_chain", set={"process.production.r": "parameter.p0"})
    assert start_value(model, "process.production.r") == 0.3


@ORDERS
def test_a_long_fan_of_parameters_is_evaluated(model_with, order):
    lines = [f'p{n} = "(parameter.p{n + 1} + parameter.p{n + 2}) / 2 + 1.5"' for n in range(2000)]
    model = koura.load(model_with(["[parameter]", *order(lines), "p2000 = 1", "p2001 = 0"]))
    assert start_value(model, "parameter.p0") == 2001  # each is one more than the next


def test_a_chain_through_the_sds_of_deviations_is_evaluated(model_with):
    lines = [
        f'p{n} = {{ value = 0.5, deviations = {{ years = [2000, 2000], sd = "parameter.p{n + 1}" }} }}'
        for n in range(400)
    ]
    with pytest.raises(koura.InputError, match="cannot vary"):  # an answer, after each has had its value
        koura.load(model_with(["[parameter]", *lines, "p400 = 0.5"]))


def test_a_fan_of_indicators_is_checked_and_packed():
    first, second = (koura.load(CASES / "ind_double") for _ in range(2))
    assert len({first.packed[0], second.packed[0]}) == 1
    assert len(first.system.indicators["p0"].with_inputs()) == 48
    assert not first.system.indicators["p0"].looks_ahead


@pytest.mark.slow
def test_fans_of_indicators_and_of_estimated_parameters_compile():
    fan = {f"parameter.q{n}": f"(parameter.q{n + 1} + parameter.q{n + 2}) / 2" for n in range(60)}
    fan |= {
        "parameter.q60": {"start": 0.3},
        "parameter.q61": "parameter.q60",
        "process.production.r": "parameter.q0",
    }
    chain = {f"indicator.c{n}": f"c{n + 1} + 1" for n in range(MAX_CHAIN - 5)} | {
        f"indicator.c{MAX_CHAIN - 5}": "MSY"
    }
    model = koura.load(CASES / "ind_double", set=fan | chain)
    found = results_at(model, starts(model))["indicators"]
    assert found["p0"] == pytest.approx(2_971_215_073 * 3000)  # the 47th Fibonacci number, times K
    assert found["c0"] == pytest.approx(0.3 * 3000 / 4 + MAX_CHAIN - 5)


@pytest.mark.slow
def test_a_fan_of_indicators_is_run_reported_and_peeled(tmp_path):
    run = koura.retro(koura.run(CASES / "ind_double"))
    assert run.quantities["value"]["p0"] == pytest.approx(2_971_215_073 * run.quantities["value"]["K"])
    assert koura.report(run).files()


LINKS = {
    "formula": ("indicator", 'formula = "{}"', 'formula = "K"'),
    "relative": ("indicator", 'measure = "biomass"\nat = "last"\nrelative_to = "{}"', 'formula = "K"'),
    "curve": ("curve", 'type = "product"\nof = ["{}"]', 'type = "values"\nvalues = 1'),
    "fan": ("curve", 'type = "product"\nof = ["{0}", "{0}2"]', 'type = "values"\nvalues = 1'),
    "measure": ("measure", 'type = "ratio"\nof = "{0}"\nto = "{0}"', 'type = "biomass"'),
}


def linked(kind, count, suffix=""):
    section, link, end = LINKS[kind]
    lines = [f"[{section}.n{n}_{suffix}]\n{link.format(f'n{n + 1}_')}" for n in range(count)]
    return [*lines, f"[{section}.n{count}_{suffix}]\n{end}"]


@pytest.mark.slow
@ORDERS
@pytest.mark.parametrize("kind", ["formula", "relative", "curve", "measure"])
def test_a_long_chain_of_components_is_refused_in_either_order(model_with, kind, order):
    with pytest.raises(koura.InputError, match=r"chain of more than 100|is itself a ratio"):
        koura.load(model_with(order(linked(kind, 1000))))


@ORDERS
def test_a_fan_of_curves_is_refused(model_with, order):
    with pytest.raises(koura.InputError, match="made of more than 500 curves"):
        koura.load(model_with(order(linked("fan", 40) + linked("fan", 40, "2"))))


@pytest.mark.slow
def test_the_longest_chain_of_curves_is_evaluated(model_with):
    model = koura.load(
        model_with(linked("curve", MAX_CHAIN - 5)), set={"fleet.commercial.selectivity": "n0_"}
    )
    assert results_at(model, starts(model))["indicators"]["MSY"] == pytest.approx(0.3 * 3000 / 4)


def test_a_formula_of_too_many_terms_says_so():
    with pytest.raises(koura.InputError, match="too many terms"):
        koura.load(PLAIN, set={"indicator.sum": "+".join("K" * 999)})
