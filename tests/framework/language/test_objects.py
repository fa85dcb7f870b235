"""Models from dicts, objects and data frames."""

import io
import pickle
import tomllib

import numpy as np
import pandas as pd
import pytest
from support.manual import saved_module
from support.models import MODELS, TABLES, tiny_model, write_model

import koura
from koura import Estimated, InputError
from koura import observations as o
from koura import processes as p
from koura.diagnostics.variants import variant
from koura.files.library import BUNDLED

FRAMES = {name: pd.read_csv(io.StringIO(text)) for name, text in TABLES.items()}
M = "process.natural.M"


def from_dict(changes=None, **options):
    return koura.load(tomllib.loads(MODELS["age"]), set=changes or {}, **{"data": FRAMES} | options)


def same_model(one, other):
    """One program and the same numbers for it, so the same results."""
    (structure, data), (other_structure, other_data) = one.packed, other.packed
    assert structure == other_structure
    assert all(map(np.array_equal, data, other_data))
    assert [(e.name, e.start, e.lower, e.upper) for e in one.estimates] == [
        (e.name, e.start, e.lower, e.upper) for e in other.estimates
    ]


def catches(model):
    return model.binder().value("fleet.pots.catch").ravel().tolist()


def test_a_dict_with_frames_is_the_model_of_its_files(tmp_path):
    model, filed = from_dict(), tiny_model(tmp_path)
    same_model(model, filed)
    assert model.files["model.toml"] == filed.files["model.toml"]
    same_model(variant(pickle.loads(pickle.dumps(model))), filed)


@pytest.mark.slow
def test_scrl_from_objects_is_the_bundled_model_and_writes_itself_out(tmp_path):
    model = koura.load(saved_module("python.md", "rock_lobster").SCRL)
    written = koura.load(model.write(tmp_path))
    same_model(model, written)
    assert written.files == model.files and not model.warnings
    own, bundled = (koura.objective(one) for one in (model, "scrl"))
    assert sorted(own.start) == sorted(bundled.start)
    assert own(own.start) == pytest.approx(float(bundled(bundled.start)), rel=1e-12)


def test_writing_keeps_scenarios_and_their_tables_and_replaces_no_file(tmp_path):
    koura.load("scrl").write(tmp_path)
    koura.load("scrl").write(tmp_path)
    same_model(*(koura.load(place, scenario="effort_saturation") for place in (tmp_path, "scrl")))
    with pytest.raises(InputError, match="already exists"):
        koura.load("scrl", set={M: 0.2}).write(tmp_path)


def test_a_frame_replaces_a_file_with_every_digit(tmp_path):
    frame = FRAMES["catch.csv"].assign(catch=np.arange(1, 7) / 7 + 1000).set_index("year")
    for given in (frame, frame["catch"], frame.assign(note="#1; a|b").reset_index().iloc[:, ::-1]):
        model = tiny_model(tmp_path, data={"catch.csv": given})
        assert catches(model) == frame["catch"].tolist()
    assert catches(koura.load(model.write(tmp_path / "out"))) == frame["catch"].tolist()


def test_a_path_replaces_a_file():
    model = koura.load("scrl", data={"cpue.csv": BUNDLED / "scrl" / "cpue.csv"})
    assert model.files == koura.load("scrl").files


def test_a_frame_takes_no_notice_of_its_files_notation(tmp_path):
    book = {"table": "book.xlsx", "sheet": "Catch", "decimal": ","}
    frame = FRAMES["catch.csv"].assign(catch=1.234)
    model = tiny_model(tmp_path, changes={"fleet.pots.catch": book}, data={"book.xlsx.Catch.csv": frame})
    assert catches(model) == catches(koura.load(model.write(tmp_path / "out"))) == [1.234] * 6
    with pytest.raises(InputError, match=r"give it as 'book\.xlsx\.Catch\.csv'"):
        tiny_model(tmp_path, changes={"fleet.pots.catch": book}, data={"book.xlsx": frame})


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"cacth.csv": FRAMES["catch.csv"]}, "no such table. Did you mean 'catch.csv'"),
        ({"catch.csv": [1, 2]}, "must be a data frame or a path"),
        (FRAMES["catch.csv"], "say which table it is"),
        ({"cpue.csv": FRAMES["cpue.csv"].replace(1.0, -1.0)}, r"cpue.csv \(data frame\): row 0, column cpue"),
        ({"catch.csv": FRAMES["catch.csv"].replace(60, np.nan)}, "has no value for 2003"),
    ],
)
def test_bad_data_are_refused(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        koura.load(write_model(tmp_path), data=data)


def test_an_object_replaces_where_a_dict_merges():
    merged, replaced = (from_dict({M: value}).estimates for value in ({"start": 0.2}, Estimated(0.2)))
    assert [(one.upper, one.prior is None) for one in (*merged, *replaced) if one.name == M] == [
        (1, False),
        (np.inf, True),
    ]
    index = o.Index(measure="stock", data="cpue.csv", likelihood=o.Normal(sd=0.2))
    assert from_dict({"observation.cpue": index}).system.observations["cpue"].error_column is None
    tree = tomllib.loads(MODELS["age"]) | {"scenario": {"plain": {"observation.cpue": index}}}
    assert koura.load(tree, data=FRAMES, scenario="plain").system.observations["cpue"].error_column is None


def test_one_estimate_in_several_keys_is_one_parameter():
    shared = Estimated(2.5)
    curves = [p.Logistic(midpoint=shared, to_95=1), p.Logistic(midpoint=shared, to_95=Estimated(2.5))]
    model = from_dict({"fleet.pots.selectivity": p.Product(of=curves)})
    first, second = (f"fleet.pots.selectivity.of.{name}" for name in ("logistic", "logistic_2"))
    names = [one.name for one in model.estimates]
    assert [name for name in names if "selectivity" in name] == [f"{first}.midpoint", f"{second}.to_95"]
    moved = model.binder(model.start + (np.array(names) == f"{first}.midpoint"))
    assert moved.value(f"{second}.midpoint").item() == 3.5


def test_an_array_runs_along_the_bins():
    model = from_dict({"process.natural": p.NaturalMortality(M=[0.5, 0.4, 0.3, 0.2, 0.1])})
    assert model.binder().value(M)[0, 0, 0, 0].tolist() == [0.5, 0.4, 0.3, 0.2, 0.1]


class Unregistered(p.Ageing):
    pass


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"process.ageing": p.Ageing}, r"is a class; make one of it, as in Ageing\(...\)"),
        ({"process.ageing": Unregistered()}, "Unregistered needs `@component"),
        ({"process.extra": p.KnifeEdge(edge=1)}, "belongs under 'curve'"),
        ({"process.natural": p.NaturalMortality(M=-1)}, r"process\.natural\.M: .*at least 0"),
        ({"process.fishing": p.Fishing(fleets=[p.Fleet(catch=1)])}, "this fleet needs a name"),
        ({M: print}, "cannot hold a builtin_function"),
    ],
)
def test_bad_objects_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        from_dict(changes)


def test_a_run_and_simulated_data_stand_without_the_frames(tmp_path):
    model = koura.load(tomllib.loads(MODELS["biomass"]), data=FRAMES)
    koura.fit(model, at_start=True).save(tmp_path / "run")
    same_model(koura.open_run(tmp_path / "run").model, model)
    koura.simulate(model).save(tmp_path / "simulated")
    again = koura.load(tomllib.loads(MODELS["biomass"]), data=tmp_path / "simulated")
    assert catches(again) == catches(model) and "simulated data: cpue.csv" in again.notes[-1]
