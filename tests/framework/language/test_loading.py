"""Includes, scenarios and overrides; and that bad input is named before anything is compiled."""

import copy
import re
import tomllib

import pytest
import tomlkit
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.models import MODELS, tiny_model, write_model

import koura
from koura.framework.components.component import TYPES
from koura.framework.describing.words import all_types, key_rows, resolved_keys
from koura.runs.loading import register_components

pytestmark = pytest.mark.quick
M = "process.natural.M"
SCENARIOS = """
[scenario.fixed]
"process.natural.M" = 0.2

[scenario.wide]
process.natural.M.bounds = [0.01, 2]

[scenario.no_data]
extends = "wide"
remove = ["observation.cpue"]
"""


def estimate(model, name=M):
    return next((found for found in model.estimates if found.name == name), None)


def refusal(folder, changes=None, **options):
    with pytest.raises(koura.InputError) as caught:
        tiny_model(folder, changes=changes, **options)
    return str(caught.value)


def test_scenarios_override_by_address_and_extend_each_other(tmp_path):
    assert estimate(tiny_model(tmp_path, extra=SCENARIOS, scenario="fixed")) is None
    model = tiny_model(tmp_path, extra=SCENARIOS, scenario="no_data")
    assert (estimate(model).upper, estimate(model).start, model.system.observations) == (2, 0.3, {})


def test_set_comes_after_scenarios_and_can_free_a_fixed_value(tmp_path):
    model = koura.load(write_model(tmp_path, extra=SCENARIOS), scenario="fixed", set=[f"{M}.start=0.4"])
    assert (estimate(model).start, estimate(model).prior) == (0.4, None)


def test_adding_deviations_keeps_a_fixed_base(tmp_path):
    model = tiny_model(tmp_path, changes={"fleet.pots.selectivity.midpoint.deviations.sd": 0.1})
    assert model.binder().value("fleet.pots.selectivity.midpoint").ravel().tolist() == [2] * 6


def test_adding_deviations_keeps_a_formula(tmp_path):
    extra = '[parameter]\nv = 0.4\nx = "parameter.v"\n'
    model = tiny_model(tmp_path, changes={"parameter.x.deviations.sd": 0.1}, extra=extra)
    assert model.binder().value("parameter.x").ravel().tolist() == [0.4] * 6


def test_a_number_declared_afresh_keeps_no_earlier_level(tmp_path):
    extra = '[parameter]\nx = { by = "bin", value = 1, 3 = 2 }\n'
    model = tiny_model(tmp_path, changes={"parameter.x": {"by": "bin", "start": 5}}, extra=extra)
    assert estimate(model, "parameter.x.3").start == 5


def test_changing_a_type_drops_only_the_keys_that_it_lacks(tmp_path):
    prior = estimate(tiny_model(tmp_path, changes={f"{M}.prior": {"type": "normal", "mean": 0.25}})).prior
    assert (prior.type_name, prior.mean, prior.sd) == ("normal", 0.25, 0.2)


def test_an_including_file_overrides_key_by_key_and_tables_stay_with_their_file(tmp_path):
    write_model(tmp_path / "base")
    (tmp_path / "top.toml").write_text('include = ["base/model.toml"]\nprocess.natural.M.start = 0.5\n')
    found = estimate(koura.load(tmp_path / "top.toml"))
    assert (found.start, found.upper) == (0.5, 1)


def test_the_data_folder_is_searched_first(tmp_path):
    (tmp_path / "new").mkdir()
    (tmp_path / "new" / "cpue.csv").write_text("# Simulated for a test\nyear,cpue,se\n2001,7,0.1\n")
    model = tiny_model(tmp_path, data=tmp_path / "new")
    assert model.system.observations["cpue"].observed.tolist() == [7]
    assert model.notes == ("These tables hold simulated data: cpue.csv.",)


def test_a_byte_order_mark_and_windows_line_ends_change_nothing(tmp_path):
    plain = tiny_model(tmp_path)
    (tmp_path / "model.toml").write_bytes(b"\xef\xbb\xbf" + MODELS["age"].replace("\n", "\r\n").encode())
    assert koura.load(tmp_path).fingerprint == plain.fingerprint


def test_the_resolved_files_load_as_the_same_model(tmp_path):
    model = koura.load("scrl", scenario=["tvs_olrac_1", "effort_saturation"], set={f"{M}.start": 0.2})
    for name, content in model.files.items():
        (tmp_path / name).write_bytes(content)
    again = koura.load(tmp_path)
    assert again.fingerprint == model.fingerprint
    assert again.packed[0] == model.packed[0]
    assert again.start.tolist() == model.start.tolist()


def test_new_numbers_keep_the_structure_and_change_the_fingerprint(tmp_path):
    first = tiny_model(tmp_path)
    changes = {f"{M}.start": 0.2, f"{M}.prior.sd": 1, f"{M}.bounds": [0.1, 3], "population.weight.b": 3}
    second = tiny_model(
        tmp_path,
        changes=changes,
        tables={"catch.csv": "year,catch\n" + "".join(f"{y},1\n" for y in range(2001, 2007))},
    )
    assert first.target().function == second.target().function
    assert first.fingerprint != second.fingerprint


def test_an_error_names_the_file_the_line_and_the_nearest_key(tmp_path):
    message = refusal(tmp_path, extra='\n[curve.x]\ntype = "logistic"\nmidpiont = 1\nto_95 = 1\n')
    line = MODELS["age"].count("\n") + 4
    assert f"model.toml: line {line}, curve.x.midpiont: unknown key. Did you mean 'midpoint'?" in message


def test_all_faults_are_reported_at_once(tmp_path):
    changes = {
        f"{M}.start": 7,
        "observation.cpue.measure": "stok",
        "fleet.pots.catch.table": "cach.csv",
        "titel": "x",
    }
    message = refusal(tmp_path, changes)
    assert len(message.splitlines()) == 4
    for part in ("outside the bounds 0.05 to 1", "'stock'", "'catch.csv'", "'title'"):
        assert part in message


TWO_SEASONS = [
    {"name": "a", "length": 0.5, "steps": ["recruitment", "fishing", "natural"]},
    {"name": "b", "length": 0.5, "steps": ["fishing", "natural", "ageing"]},
]
ONE = {"measure.stock.seasons": "a"}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"include": "x.toml"}, "top of a model file"),
        ({M: -1}, "must be at least 0"),
        ({M: "fast"}, "no numeric key 'fast'"),
        ({M: True}, "plain number"),
        ({M: [0.1, 0.2]}, "a list needs the axis"),
        ({M: {"value": 0.1, "bounds": [0, 1]}}, "needs `start`"),
        ({f"{M}.bounds": [1, 0.05]}, "low to high"),
        ({f"{M}.bounds": [-1, 1]}, "go beyond"),
        ({f"{M}.by": "sx"}, "no axis, group or epoch 'sx'"),
        ({M: "parameter.a", "parameter.a": M}, "round in a circle"),
        ({M: "parameter.a - 1", "parameter.a": 0.5}, "is -0.5 at the start values"),
        ({"process.recruitment.R0.by": "bin"}, "varies by bin"),
        ({"process.recruitment.B0": 1}, "either `R0` or `B0`"),
        (
            {"process.recruitment.strength.deviations": {"sd": 1, "years": [1999, 2003]}},
            "1999 is outside the years",
        ),
        ({"process.fishing.type": "fishin"}, "Did you mean 'fishing'"),
        ({"process.fishing.natural_mortality": "natural"}, "acts for 2 of each year"),
        ({"season.year.steps": ["recruitment", "fishing", "natral", "ageing"]}, "Did you mean 'natural'"),
        ({"season.year.steps": ["fishing", "natural", "ageing"]}, "no step adds animals"),
        ({"season.year.steps": ["recruitment", "fishing", "natural"]}, "no step ages"),
        ({"season.year.steps": ["recruitment", "natural", "ageing"]}, "would never be taken"),
        ({"season.year.length": 0.5}, "add up to 0.5"),
        ({"season": TWO_SEASONS, **ONE}, "taken again in each season"),
        ({"season": TWO_SEASONS, "fleet.pots.seasons": "a"}, "has no season column"),
        (
            {"population.areas": ["n", "s"], "observation.cpue.areas": ["n"]},
            "(?s)is for each area.*taken again in each area",
        ),
        ({"population.years": [2001, 2007]}, "catch.csv.*no value for 2007"),
        ({"population.years": [2002, 2006]}, "catch.csv: row 2, column year: 2001 is outside"),
        ({"population.years": [1, 9000], "population.project_to": 9001}, "may span 5,000 years"),
        ({"population.bins.to": 1e9}, "2,000 bins"),
        ({"remove": "population.weight"}, r"needs \[population.weight\]"),
        ({"remove": "observation.cpeu"}, "Did you mean 'cpue'"),
        ({"fleet.pots.size_limit": 50}, "needs size bins"),
        ({"remove": "observation.cpue.error_column"}, "one source of its sd"),
        ({"observation.cpue.likelihood.type": "multinomial"}, "cannot score single values"),
        ({"observation.cpue.data": "data\\cpue.csv"}, "forward slashes"),
        ({"indicator.x": "B00 / 2"}, "Did you mean 'B0'"),
        ({"indicator.x": "x + 1"}, "refers to itself"),
        ({"indicator.x": {"measure": "stock", "at": 2010}}, "project_to"),
        ({"projection.p.fleet.pot.catch": 1}, "no numeric key fleet.pot"),
        ({"projection.p.fleet.pots.catch": {"by": "year", "value": 5, "2006": 0}}, "comes before 2007"),
        ({"parameter.a": "fleet.pots.catch", "projection.p.fleet.pots.harvest_rate": 0.1}, "switches off"),
        (
            {
                "parameter.a": 1,
                "projection.p": {"parameter": {"a": 2}, "fleet": {"pots": {"catch": "parameter.a"}}},
            },
            "write projection.p.parameter.a",
        ),
        (
            {
                "parameter.a": 1,
                "process.recruitment.strength.deviations.sd": "parameter.a",
                "projection.p.parameter.a": 2,
            },
            "one value for all years",
        ),
        (
            {
                "population.areas": ["n", "s"],
                "group.g.both": ["n", "s"],
                "fleet.pots.catch": {"by": "g", "value": 1},
            },
            "by g would be taken again in each area",
        ),
        (
            {
                "season": TWO_SEASONS,
                **ONE,
                "epoch.e": {"old": 2001, "new": "2003 b"},
                "fleet.pots.catch.by": "e",
            },
            "by e would be taken again in each season",
        ),
        ({"initial.fleet.pots.catch": 1}, "takes `harvest_rate`"),
        ({"process.recruitment.spawners": {"type": "biomass", "after": "fishing"}}, "later in the year"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_declarations_are_refused(tmp_path, changes, expected):
    assert re.search(expected, refusal(tmp_path, changes))


@pytest.mark.parametrize(
    ("name", "row", "expected"),
    [
        ("cpue.csv", "2001,1.2,0.1", "row 7: duplicate of row 2"),
        ("cpue.csv", "2005,0,0.1", "row 7, column cpue: must be above zero"),
        ("cpue.csv", "2005,-999,0.1", "row 7, column cpue.*missing"),
        ("cpue.csv", "2005,high,0.1", "row 7, column cpue"),
        ("cpue.csv", "2005,1,", "row 7, column se"),
        ("cpue.csv", "2005,1,0", "is zero in row 7"),
        ("cpue.csv", "2011,1,0.1", "row 7, column year: 2011 is outside"),
        ("catch.csv", "2006,1", "duplicate of row 7"),
    ],
)
def test_bad_rows_are_refused(tmp_path, name, row, expected):
    write_model(tmp_path)
    assert re.search(expected, refusal(tmp_path, tables={name: (tmp_path / name).read_text() + row + "\n"}))


def test_a_negative_catch_is_refused(tmp_path):
    rows = "".join(f"{year},{-1 if year == 2003 else 1}\n" for year in range(2001, 2007))
    assert "row 4, column catch: -1 must be at least 0" in refusal(
        tmp_path, tables={"catch.csv": "year,catch\n" + rows}
    )


def test_a_declared_missing_marker_leaves_the_row_out(tmp_path):
    tables = {"cpue.csv": "year,cpue,se\n2001,1,0.1\n2002,-999,-999\n2003,NA,NA\n"}
    model = tiny_model(
        tmp_path, changes={"observation.cpue.data": {"table": "cpue.csv", "missing": [-999]}}, tables=tables
    )
    assert model.system.observations["cpue"].observed.tolist() == [1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("format = 2", "newer Koura"),
        ('include = ["model.toml"]', "include each other"),
        ('title = "C:\\Users\\me"', "line 1.*forward slashes"),
        ("x = 0,5", "decimal point"),
        ("", "population: needs `structure`"),
    ],
)
def test_bad_files_are_refused(tmp_path, text, expected):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(koura.InputError, match=expected):
        koura.load(tmp_path)


def test_includes_have_a_depth_limit(tmp_path):
    for depth in range(25):
        (tmp_path / f"{depth}.toml").write_text(f'include = ["{depth + 1}.toml"]')
    with pytest.raises(koura.InputError, match="20 deep"):
        koura.load(tmp_path / "0.toml")


def test_what_nothing_uses_gets_a_warning(tmp_path):
    changes = {
        "parameter.a": 1,
        "curve.b": {"type": "knife_edge", "edge": 1},
        "process.c": {"type": "removal", "share": 0},
    }
    assert {warning.place for warning in tiny_model(tmp_path, changes=changes).warnings} == set(changes)
    assert tiny_model(tmp_path).warnings == ()


register_components()
WORDS = sorted(
    {key for cls in all_types().values() for key, *_ in key_rows(cls)}
    | {name for types in TYPES.values() for name in types}
    | {
        "type",
        "start",
        "value",
        "by",
        "year",
        "bin",
        "last",
        "pots",
        "stock",
        "cpue.csv",
        "2003",
        "2+",
        "deviations",
        M,
    }
)
LEAVES = (
    st.sampled_from(WORDS)
    | st.sampled_from([0, 1, -1, 2003, 0.5, 1e308, 10**400, float("nan"), float("inf"), True])
    | st.text(max_size=6)
)
VALUES = st.recursive(
    LEAVES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=3),
    max_leaves=5,
)
FUZZ = settings(
    max_examples=250, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


def addresses(tree, prefix=""):
    for key, value in tree.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from addresses(value, f"{prefix}{key}.")


def model_or_clear_error(load):
    try:
        model = load()
    except koura.InputError as error:
        assert error.problems and all(problem.cause and problem.file for problem in error.problems)
    else:
        assert resolved_keys(model) and model.fingerprint and hash(model.packed[0])


@pytest.mark.slow
@FUZZ
@given(data=st.data(), name=st.sampled_from(sorted(koura.files.library.bundled_models())), value=VALUES)
def test_any_override_gives_a_model_or_a_clear_error(data, name, value):
    tree = copy.deepcopy(
        koura.framework.language.document.read_document(koura.files.library.find_model(name)).tree
    )
    tree.pop("scenario", None)
    address = data.draw(st.sampled_from(sorted(addresses(tree))))
    if data.draw(st.booleans()):
        address += "." + data.draw(st.sampled_from(WORDS))
    changes = {"remove": address} if data.draw(st.integers(0, 7)) == 0 else {address: value}
    model_or_clear_error(lambda: koura.load(name, set=changes))


@pytest.mark.slow
@FUZZ
@given(text=st.text(max_size=30) | st.from_regex(r"[a-z.]{0,20}=[\[\]{}=,a-z0-9\".]{0,12}", fullmatch=True))
def test_any_set_option_gives_a_model_or_a_clear_error(text):
    model_or_clear_error(lambda: koura.load("scrl", set=[text]))


@pytest.mark.slow
@FUZZ
@given(
    data=st.data(),
    key=st.sampled_from(
        ["include", "remove", "scenario", "season", "start", "projection", "group", "epoch", "run"]
    ),
    value=VALUES,
)
def test_any_model_file_gives_a_model_or_a_clear_error(tmp_path, data, key, value):
    path = write_model(tmp_path)
    text = tomlkit.dumps(tomllib.loads(MODELS["age"]) | {key: value}).encode()
    if data.draw(st.booleans()):
        cut = data.draw(st.integers(0, len(text)))
        text = text[:cut] + data.draw(st.binary(max_size=3)) + text[cut + data.draw(st.integers(0, 30)) :]
    path.write_bytes(text)
    model_or_clear_error(lambda: koura.load(path))


def test_measures_of_numbers_take_the_populations_unit(tmp_path):
    counted = {"type": "catch", "counted_in": "numbers"}
    changes = {
        "population.numbers_unit": "thousands",
        "measure.alive": {"type": "numbers"},
        "measure.own": {"type": "numbers", "unit": "k"},
        "measure.mean": {"type": "ratio", "of": "catch", "to": counted},
    }
    measures = tiny_model(tmp_path, "age", changes).system.measures
    units = {name: measures[name].unit_in("t") for name in ("alive", "recruits", "own", "stock", "mean")}
    assert list(units.values()) == ["thousands", "thousands", "k", "t", "t per thousand"]
