import json

import numpy as np
import pytest
from support.against_r import ANIMALS, LANDINGS, R

from koura.cli import main
from koura.preparation.result import Prepared
from koura.reports.page import Page

# Assumed records: the catch rate of the target CRA doubles each year.
LOGBOOK = "year,vessel,target,cpue\n2001,A,PHC,0\n" + "".join(
    f"{2001 + year},{vessel},CRA,{rate * 2**year}\n"
    for year in range(3)
    for vessel, rate in (("A", 1), ("A", 4), ("B", 2), ("B", 8))
)
STANDARDISE = ("standardise", "trips.csv", "--formula", "cpue ~ C(year) + C(vessel)", "--index", "year")


@pytest.fixture
def koura(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for kind in Prepared.__subclasses__():  # the figures are slow, and have tests of their own
        monkeypatch.setattr(kind, "report", lambda self: Page("Report"))
    (tmp_path / "trips.csv").write_text(LOGBOOK)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        return stop.value.code, *capsys.readouterr()

    return run


def test_standardise_prints_the_index_as_json_and_saves_it(koura, tmp_path):
    status, out, _ = koura(*STANDARDISE, "--where", "target=CRA", "--core", "2", "3", "--json")
    index = json.loads(out)["index"]
    assert status == 0
    assert {year: row["value"] for year, row in index.items()} == pytest.approx(
        {"2001": 0.5, "2002": 1, "2003": 2}
    )
    assert index["2002"]["se"] == pytest.approx(np.log(2) / 2)
    saved = {path.name for path in (tmp_path / "runs" / "trips-standardise").iterdir()}
    assert {"index.csv", "fleet.csv", "summary.json", "report.html"} < saved


@pytest.mark.parametrize("weights", ["a=3,B=1", "weights.csv"])
def test_area_weights_are_typed_or_read(koura, tmp_path, weights):
    (tmp_path / "weights.csv").write_text("vessel,km2\nB,10\nA,30\n")
    options = ("--where", "target=CRA", "--area", "vessel", "--area-weights", weights, "--json")
    status, out, _ = koura(*STANDARDISE, *options)
    assert status == 0
    assert json.loads(out)["area_index"]["2002 A"]["share"] == pytest.approx(3 * 2 / (3 * 2 + 4))


def test_zeros_under_a_lognormal_are_bad_input(koura, tmp_path):
    status, _, err = koura(*STANDARDISE)
    assert status == 2
    assert "trips.csv: row 2: cpue is zero" in err
    assert not (tmp_path / "runs").exists()


def test_too_short_a_sample_is_saved_and_marked(koura, tmp_path):
    status, out, _ = koura(
        *STANDARDISE, "--where", "target=CRA", "--sample", "--draws", "20", "--out", "short"
    )
    assert status == 1
    assert "NOT CONVERGED" in out
    assert (tmp_path / "short" / "index.csv").read_text().startswith("# The fit did not converge.")


def test_convert_gives_the_limit(koura, tmp_path):
    rows = [f"{x},{0.5 * x**2 * np.exp(error)}" for x in range(10, 16) for error in (-0.1, 0.1)]
    (tmp_path / "animals.csv").write_text("\n".join(["length,weight", *rows]))
    status, out, _ = koura(
        "convert", "animals.csv", "--x", "length", "--y", "weight", "--limit", "12", "--json"
    )
    assert status == 0
    assert json.loads(out)["limits"]["all"]["value"] == pytest.approx(72)


def test_combine_reads_a_season_that_runs_past_december(koura, tmp_path):
    (tmp_path / "sizes.csv").write_text("year,month,tw,count\n2001,12,31,8\n2001,1,33,8\n")
    (tmp_path / "catch.csv").write_text("year,month,catch\n2001,12,3\n2001,1,1\n")
    command = ("combine", "sizes.csv", "--catches", "catch.csv", "--column", "size=tw", "--season", "SS=10-3")
    status, out, _ = koura(*command, "--bins", "30:34:2", "--json")
    assert status == 0
    assert json.loads(out)["proportions"] == {"2001 SS all": [0.75, 0.25]}
    status, _, err = koura(*command, "--bins", "30:35:2")
    assert (status, "whole number of bins" in err) == (2, True)


def test_ogive_takes_a_list_of_stages(koura):
    options = ("--x", "width", "--y", "stage", "--mature", "berried,setae", "--by", "area")
    status, out, _ = koura("ogive", str(ANIMALS), *options, "--json")
    found = json.loads(out)["parameters"]["north"]
    assert status == 0
    assert [row["value"] for row in found.values()] == pytest.approx(R["ogive"]["north"]["value"])
    assert "to_95" in koura("ogive", str(ANIMALS), *options)[1]


def test_nowcast_takes_ranges_of_months(koura):
    command = ("nowcast", str(LANDINGS), "--formula", "cpue ~ C(year) + C(month) + C(area)", "--part")
    status, out, _ = koura(*command, "month=4-7,8", "--json")
    assert status == 0
    assert json.loads(out)["prediction"]["value"] == pytest.approx(R["nowcast"]["predicted"][-1])
    assert "2001" in koura(*command, "month=4-8")[1]
    wrapped, listed = (koura(*command, months, "--json")[1] for months in ("month=10-4", "month=10-12,1-4"))
    assert json.loads(wrapped)["prediction"] == json.loads(listed)["prediction"]
    assert "write two ranges" in koura(*command, "area=10-3")[2]
