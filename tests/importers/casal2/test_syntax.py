"""Casal2's syntax, what is refused, and the command. Nothing here is compiled."""

import json
import tomllib

import pytest
from support.casal2 import TINY, edited, imported, loaded

from koura.cli import main
from koura.errors import InputError, Problems
from koura.importers.casal2 import import_casal2
from koura.importers.casal2.blocks import expand
from koura.importers.casal2.categories import Categories
from koura.importers.casal2.syntax import read_blocks


def tree(folder, text, **files):
    written = tomllib.loads(imported(folder, text, **files).path.read_text(encoding="utf-8"))
    return written | {"title": "", "catch.csv": (folder / "out" / "catch.csv").read_text()}


def faults(folder, text, **files):
    with pytest.raises(InputError) as raised:
        imported(folder, text, **files)
    assert not (folder / "out").exists()
    return [str(problem).removeprefix(str(folder))[1:] for problem in raised.value.problems]


def line_of(text, start):
    return next(at for at, line in enumerate(text.splitlines(), start=1) if line.startswith(start))


def estimate(parameter, *lines):
    return "\n".join(("@estimate", f"parameter {parameter}", *lines, ""))


UNIFORM = ("type uniform", "lower_bound 0.01", "upper_bound 9")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("1990:1992 1995", "1990 1991 1992 1995"),
        ("3 : 1", "3 2 1"),
        ("-0.5*2 1e+2 * 2 One*2", "-0.5 -0.5 1e+2 1e+2 One One"),
        ("1,2, 4:5", "1 2 4 5"),
    ],
)
def test_ranges_and_repeats(written, meant):
    assert expand(written.split()) == meant.split()


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("*", "m.i m.a f.i f.a"),
        ("*+", "m.i+m.a+f.i+f.a"),
        ("f,m.a", "f.a m.a"),
        ("sex=f stage=i", None),
        ("SEX = F m.a", "f.i f.a m.a"),
        ("format=*.a", "m.a f.a"),
        ("sex=m+ sex=f+", "m.i+m.a f.i+f.a"),
        ("m.i + m.a f.i+ f.a", "m.i+m.a f.i+f.a"),
        ("m", None),
        ("area=north", None),
    ],
)
def test_category_shorthand(tmp_path, written, meant):
    (tmp_path / "a").write_text(f"@categories\nformat sex.stage\nnames m,f.i,a\ncategories {written}")
    (block,) = read_blocks(tmp_path / "a", Problems())
    categories = Categories.read(block)
    if meant is None:
        with pytest.raises(InputError, match="line 4"):
            categories.groups(block)
    else:
        assert " ".join(map("+".join, categories.groups(block))) == meant


@pytest.mark.parametrize(
    "edits",
    [
        (
            "@model",
            "# a comment /* that opens nothing\n/* two\n@lines # */ @MODEL",
            "b0 1000",
            "B0 /* 5 */ 1000 # x",
        ),
        (
            "type derived",
            "TYPE Derived",
            "end_table",
            "END_TABLE",
            "ssb SSB",
            "ssb ssb",
            "year trawl",
            "Year TRAWL",
        ),
        ("1 1 1 1", "1 * 3 1", "growth growth", "growth*2", "categories male female\nm", "categories *\nm"),
        ("trawl male gear 0.8 all_year none\ntrawl female", "trawl *", "end_table", "end table"),
        ("recruitment_multipliers", "ycs_years 2000:2003\nycs_values", "m 0.2", "time_step_ratio 1\nm 0.2"),
        ("2002 50\n2003 60", "2002 5e4\n2003 60000", "m 0.2", "units kgs\nm 0.2"),
        ("m 0.2", "relative_m_by_age [type=constant; c=1]\nm 0.2"),
        (
            "length_weight weights\n\n@length_weight weights\ntype basic\nunits tonnes\na 1e-8\nb 3",
            "length_weight [type=basic; units=tonnes; a=1e-8; b=3]",
        ),
    ],
)
def test_other_spellings_give_the_same_model(tmp_path, edits):
    assert tree(tmp_path / "a", edited(TINY, *edits)) == tree(tmp_path / "b", TINY)


def test_includes_from_windows(tmp_path):
    first, rest = TINY.split("@process deaths")
    (tmp_path / "a" / "parts").mkdir(parents=True)
    (tmp_path / "a" / "parts" / "First.csl2").write_bytes(
        f'# k\xf6ura\n{first}!include "rest.csl2"'.replace("\n", "\r\n").encode("latin-1")
    )
    split = tree(tmp_path / "a", '\ufeff!INCLUDE "parts\\first.csl2"', rest=f"@process deaths{rest}")
    assert split == tree(tmp_path / "b", TINY)


@pytest.mark.parametrize(
    ("order", "lag"),
    [
        ("recruits deaths birthday", 1),
        ("recruits birthday deaths", 1),  # 2 by the manual; see test_by_source.py
        ("deaths birthday recruits", 0),
    ],
)
def test_the_lag_follows_the_order_of_the_year(tmp_path, order, lag):
    assert (
        tree(tmp_path, edited(TINY, "recruits deaths birthday", order))["process"]["recruits"]["lag"] == lag
    )


def test_addresses_bounds_phases_and_same(tmp_path):
    strengths = "process[recruits].recruitment_multipliers"
    model = loaded(
        tmp_path,
        TINY
        + estimate("PROCESS[Deaths].M{female}", "same process[deaths].m(male)", *UNIFORM)
        + estimate(
            strengths, "type lognormal", "mu 1*4", "cv 1", "lower_bound 1 0.1*3", "upper_bound 1 9 9 3"
        )
        + estimate("age_length[growth].k", "same selectivity[gear].alpha", "estimation_phase 2", *UNIFORM),
    )
    assert {one.name: (one.start, one.lower, one.upper, one.phase) for one in model.estimates} == {
        "parameter.growth_k": (0.3, 0.01, 9, 2),
        "process.recruits.strength.2002": (1, 0.1, 9, 1),
        "process.recruits.strength.2003": (1, 0.1, 9, 1),
        "process.recruits.strength.2004": (1, 0.1, 3, 1),
        "process.natural.M": (0.3, 0.01, 9, 1),
    }
    assert model.binder().value("curve.gear.scale").item() == 0.3


def test_a_vector_with_different_priors(tmp_path):
    strengths = "process[recruits].recruitment_multipliers"
    text = TINY + estimate(
        f"{strengths}{{2001, 2003:2004}}", "type uniform_log", "estimation_phase 2", *UNIFORM[1:]
    )
    model = loaded(tmp_path, text + estimate(f"{strengths}{{2002}}", *UNIFORM))
    priors = [(one.prior.type_name, one.phase) for one in model.estimates]
    assert priors == [("log_uniform", 2), ("uniform", 1), ("log_uniform", 2), ("log_uniform", 2)]


def test_awkward_labels_and_sums_of_categories(tmp_path):
    text = TINY.replace("male female", "*").replace("all_year", "value").replace("trawl", "Area")
    text = edited(
        text.replace("gear", "2.gear-a").replace("SSB", "catch").replace("Area male", "Area sex=m"),
        *("format sex\nnames *", "format sex.stage\nnames m,f.i,a", "growth growth", "growth"),
        *(
            "0.5 0.5",
            "0.5 0 0.5 0",
            "0.2 0.3",
            "0.2",
            "Area female",
            "Area sex=f",
            "2.gear-a 2.gear-a",
            "2.gear-a",
        ),
    )
    text += "@observation con\ntype proportions_at_age\ntime_step value\ncategories f.a sex=m+\n"
    text += "min_age 4\nmax_age 5\nlikelihood multinomial\nyears 2002\n"
    text += "table obs\n2002 0.1 0.2 0.3 0.4\nend_table\n"
    observation = loaded(tmp_path, text + "table error_values\n2002 9\nend_table").system.observations["con"]
    assert observation.observed.tolist() == [[0.1, 0.2, 0.3, 0.4]]
    counted = observation.summing.reshape(4, 5, 4).sum(axis=1).T  # [class, category]
    assert counted.tolist() == [[0, 0, 0, 1]] * 2 + [[1, 1, 0, 0]] * 2


def test_all_that_is_unsupported_is_listed_at_once(tmp_path):
    text = edited(TINY, "type derived", "type cinitial", "ato95 1", "ato95 1\nwobble 3")
    text = edited(text, "recruits deaths", "recruits tags deaths", "cv_first", "colour red\ncv_first")
    text += '!include "more.csl2"\n'
    more = "@process tags\ntype markovian_movement\n\n@time_varying q\ntype random_walk\n"
    more += "@selectivity odd\ntype compound_left\n"
    more += estimate("process[deaths].method_trawl{2002}", *UNIFORM) + estimate(
        "selectivity[odd].a50", *UNIFORM
    )
    assert [fault.split(": ")[:2] for fault in faults(tmp_path, text, more=more)] == [
        ["config.csl2", f"line {line_of(text, 'type cinitial')}, @initialisation_phase start, type"],
        ["config.csl2", f"line {line_of(text, 'wobble')}, @selectivity gear, wobble"],
        ["config.csl2", f"line {line_of(text, 'colour')}, @age_length growth, colour"],
        ["more.csl2", "line 2, @process tags, type"],
        ["more.csl2", "line 5, @time_varying q, type"],
        ["more.csl2", "line 7, @selectivity odd, type"],
        ["more.csl2", "line 9, @estimate, parameter"],
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("@model", "@model\ntype length", "needs length_bins"),
        ("@model", "stray\n@model", "before the first @command"),
        ("@model", '!include "config.csl2"\n@model', "includes itself"),
        ("@model", '!include "absent.csl2"\n@model', "there is no file"),
        ("b 3", "b 3\n/* open", "never closed"),
        ("b 3", "b 3\n@selectivity gear\ntype constant", "already used"),
        ("b0 1000", "b0 1000\nb0 2000", "already given"),
        ("b0 1000", "b0 nan", "not a number"),
        ("b0 1000", "b0 1000\nr0 5", "either b0 or r0"),
        ("b0 1000", "b0 -4", "Koura cannot use this"),
        ("steepness", "steepnes", "Did you mean 'steepness'"),
        ("1 1 1 1", "1 1 1", "3 values where 4"),
        ("1 1 1 1", "1*99999999999", "more than 100,000"),
        ("recruitment_multipliers", "ycs_years 2001:2004\nycs_values", "must be 2000:2003"),
        ("0.5 0.5", "0.5 0.6", "add up to 1.1"),
        ("ageing\ncategories male female", "ageing\ncategories male", "every category must be aged"),
        ("recruits deaths birthday", "recruits deaths", "no step ages"),
        ("2003 60\nend_table", "2003 60\n2003 1\nend_table", "repeats a year"),
        ("year trawl", "year trowl", "Did you mean 'trawl'"),
        ("female gear 0.8", "female gear 0.7", "may differ only"),
        ("male gear", "male gears", "no @selectivity gears"),
        ("b 3", "b 3\n" + estimate("process[recruits].b0", *UNIFORM), "outside its bounds"),
        ("b 3", "b 3\n" + estimate("process[deaths].m{calf}", *UNIFORM), "no category 'calf'"),
        ("b 3", "b 3\n" + 2 * estimate("selectivity[gear].a50", *UNIFORM), "already estimated"),
    ],
)
def test_faults_name_their_file_and_cause(tmp_path, old, new, cause):
    found = faults(tmp_path, edited(TINY, old, new))
    assert any(cause in fault and fault.startswith("config.csl2") for fault in found), found


def test_the_command_lists_what_it_ignores_and_replaces_nothing(tmp_path, capsys):
    extra = (
        "@report r\ntype default\n@minimiser\ntype adolc\n@selectivity spare\ntype logistic\na50 1\nato95 1\n"
    )
    (tmp_path / "config.csl2").write_text(TINY + extra + estimate("selectivity[spare].a50", *UNIFORM))
    arguments = ["import", "casal2", str(tmp_path / "config.csl2"), str(tmp_path / "out"), "--json"]
    with pytest.raises(SystemExit, match="0"):
        main(arguments)
    printed = capsys.readouterr()
    ignored = [block["place"].partition(", ")[2] for block in json.loads(printed.out)["ignored"]]
    assert ignored == ["@report r", "@minimiser", "@selectivity spare", "@estimate"]
    assert printed.err.count("Ignored:") == 4
    (tmp_path / "out" / "model.toml").write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert (tmp_path / "out" / "model.toml").read_text() == "mine"


def test_a_file_that_is_not_a_model(tmp_path):
    (tmp_path / "empty").write_text("")
    (tmp_path / "binary").write_bytes(b"\0\1\2")
    for name, cause in {"empty": "no @model", "binary": "not a text file", "absent": "is not a file"}.items():
        with pytest.raises(InputError, match=cause):
            import_casal2(tmp_path / name, tmp_path / "out")


def test_growth_of_one_form_varies_by_category(tmp_path):
    other = TINY[TINY.index("@age_length") : TINY.index("@length_weight")]
    other = edited(other, "growth", "larger", "linf 80", "linf 90\ntime_step_proportions 0.5")
    text = edited(TINY, "growth growth", "growth larger") + other + estimate("age_length[larger].k", *UNIFORM)
    written = tree(tmp_path, text)["population"]["length_at_age"]
    assert written["Linf"] == {"by": "category", "male": 80, "female": 90}
    assert written["k"] == {"by": "category", "male": 0.3, "female": {"start": 0.3, "bounds": [0.01, 9]}}
    assert written["growth_elapsed"]["female"] == {"all_year": 0.5}
    assert written["t0"] == -0.5
