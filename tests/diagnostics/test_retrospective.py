"""A peel against a model whose file and tables were written for the earlier year. All data are made up."""

import attrs
import numpy as np
import pytest
from support.models import tiny_model

import koura
from koura.diagnostics import peels, retrospective
from koura.diagnostics.cutting import cut_model
from koura.diagnostics.retrospective import mase, mohns_rho, retro
from koura.estimators.mode import find_mode
from koura.reports.sections import retrospective as section

YEARS = range(2001, 2013)
CATCH = [20, 0, 30, 45, 60, 50, 35, 30, 25, 30, 20, 25]
CPUE = [1.0, 1.1, 0.9, 0.85, 0.7, 0.72, 0.6, 0.7, 0.66, 0.8, 0.75, 0.9]
COUNTS = np.random.default_rng(1).multinomial(60, [0.15, 0.3, 0.2, 0.15, 0.2], len(YEARS))
TAGS = [(45, 57, 2002), (55, 63, 2004), (50, 62, 2007), (70, 76, 2009), (48, 70, 2011), (60, 79, 2012)]


def tables(last, bins=range(1, 6)):
    def table(header, rows, years=YEARS):
        kept = [row for row, year in zip(rows, years, strict=True) if year <= last]
        return "\n".join([header, *(",".join(map(str, row)) for row in kept)]) + "\n"

    return {
        "catch.csv": table("year,catch", zip(YEARS, CATCH, strict=True)),
        "cpue.csv": table("year,cpue,se", [(*row, 0.15) for row in zip(YEARS, CPUE, strict=True)]),
        "counts.csv": table(
            ",".join(["year", *map(str, bins)]),
            [(year, *row) for year, row in zip(YEARS[2:], COUNTS[2:], strict=True)],
            YEARS[2:],
        ),
        "tags.csv": table(
            "release_size,recapture_size,release_year,recapture_year",
            [(*tag[:2], tag[2] - 1, tag[2]) for tag in TAGS],
            [tag[2] for tag in TAGS],
        ),
    }


def written_in(folder, structure, last):
    """The model that its author would have written with data up to 2012, or up to 2009."""
    late = last == 2012
    changes = {
        "population.years": [2001, last],
        "population.project_to": last + 3,
        "indicator.now": {"measure": "stock", "at": last},
        "indicator.ahead": {"measure": "stock", "at": last + 3, "relative_to": "now"},
        "indicator.early": {"measure": "stock", "at": 2004},
        "projection.phased.fleet.pots.catch": {"by": "year", str(last + 1): 10, f"{last + 2}+": 40},
    }
    if late:
        changes["indicator.recent"] = {"measure": "stock", "at": 2011}
        changes["indicator.change"] = "now / recent"
    counts = {
        "fleet": "pots",
        "data": "counts.csv",
        "sample_size_is": "total",
        "likelihood.type": "multinomial",
    }
    if structure == "biomass":
        changes |= {
            "season.year.steps": ["error", "production", "fishing"],
            "process.error": {
                "type": "process_error",
                "future": {"type": "recent", "years": [last - 4, last]},
            },
            "process.error.sd": {"start": 0.1, "prior": {"type": "lognormal", "median": 0.1, "sd": 0.05}},
            "observation.cpue.likelihood.process_error": {"by": "year", "value": 0.1}
            | ({"2011+": 0} if late else {}),
            "indicator.MSY": {"measure": "catch", "at": "msy"},
        }
    else:
        changes["process.recruitment.strength.deviations"] = {
            "years": [2001, last - 2],
            "sd": 0.4,
            "after": "last",
        }
        changes |= {f"observation.counts.{key}": value for key, value in counts.items()}
    if structure == "age":
        midpoint = {"start": 2, "bounds": [0.5, 5], "prior": {"type": "normal", "mean": 2, "sd": 1}}
        changes |= {
            "observation.counts.type": "proportions_at_age",
            "epoch.gear": {"old": 2001, "new": 2006} | ({"newest": 2011} if late else {}),
            "fleet.pots.selectivity.midpoint": {"by": "gear", **midpoint},
            "fleet.pots.selectivity.to_95": {"by": "year", "2001-2004": 1.5, f"2005-{last}": midpoint},
            "remove": ["observation.cpue.error_column"],
            "observation.cpue.likelihood.sd": "closed_form",
        }
    if structure == "size":
        changes |= {
            "observation.counts.type": "proportions_at_size",
            "process.growth.increment.first": {"start": 12, "bounds": [5, 30]},
            "observation.tags": {"type": "tag_increments", "growth": "growth", "data": "tags.csv"},
        }
        if late:
            changes["penalty.survey"] = {"type": "hold", "indicator": "recent", "at": 900, "sd": 500}
    bins = range(40, 90, 10) if structure == "size" else range(1, 6)
    return tiny_model(folder, structure, changes, tables=tables(last, bins))


def test_mohns_rho_by_hand():
    assert mohns_rho([110, 90, 130], [100, 100, 104]) == pytest.approx((0.1 - 0.1 + 0.25) / 3)


def test_mase_by_hand():
    # Errors of 1, 2 and 0, against naive errors of 2, 2 and 1.
    assert mase([10, 12, 11], [11, 10, 11], [8, 10, 12]) == pytest.approx(3 / 5)


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["age", pytest.param("size", marks=pytest.mark.slow), "biomass"])
def test_a_peel_equals_a_fresh_fit_to_tables_cut_by_hand(structure, tmp_path):
    whole, fresh = (
        written_in(tmp_path / "a", structure, 2012),
        koura.fit(written_in(tmp_path / "b", structure, 2009)),
    )
    mode, cut = find_mode(whole.target()), cut_model(whole, 3)
    peel = peels.fit_peel(peels.Peeling(whole, mode), cut)
    assert fresh.converged and peel.status["status"] == "converged"
    assert peel.shared_objective
    assert [estimate.name for estimate in cut.estimates] == list(fresh.parameters.index)
    assert list(cut.system.indicators) == list(fresh.quantities.index)
    assert peel.objective == pytest.approx(fresh.summary["objective"]["total"], abs=1e-8)
    np.testing.assert_allclose(peel.values, fresh.values, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(peel.indicators["value"], fresh.quantities["value"], rtol=1e-5)
    np.testing.assert_allclose(peel.indicators["se"], fresh.quantities["se"], rtol=1e-3)
    # The stock at the start of 2010 does not depend on that year's catch, so the fresh fit projects it too.
    stock = fresh.table("trajectories").query("measure == 'stock' and year == 2010")["value"].item()
    q = fresh.summary["data_sets"]["cpue"]["q"]
    assert peel.hindcasts["cpue"][YEARS.index(2010)] == pytest.approx(q * stock, rel=1e-5)


def simple(folder, last=2012, changes=None, catch=None):
    own = {"population.years": [2001, last], "population.project_to": last + 1} | (changes or {})
    return tiny_model(folder, "biomass", own, tables=tables(last) | ({"catch.csv": catch} if catch else {}))


@pytest.fixture(scope="module")
def peeled(tmp_path_factory):
    return retro(simple(tmp_path_factory.mktemp("retro")), peels=2)


def test_rho_and_mase_are_those_of_fresh_fits_in_the_right_years(peeled, tmp_path):
    def stock(run, year):
        return run.table("trajectories").query("measure == 'stock' and year == @year")["value"].item()

    differences, forecasts, errors = [], [], []
    for last in (2011, 2010):
        fresh = koura.fit(simple(tmp_path / str(last), last))
        differences.append(stock(fresh, last) / stock(peeled, last) - 1)
        forecasts.append(stock(fresh, last + 1) / stock(peeled, last + 1) - 1)
        predicted = fresh.summary["data_sets"]["cpue"]["q"] * stock(fresh, last + 1)
        errors.append(abs(np.log(CPUE[YEARS.index(last + 1)] / predicted)))
    rho = peeled.table("retro_rho").set_index("measure").loc["stock"]
    assert [rho["rho"], rho["forecast_rho"]] == pytest.approx(
        [np.mean(differences), np.mean(forecasts)], rel=1e-5
    )
    naive = abs(np.log(0.9 / 0.75)) + abs(np.log(0.75 / 0.8))
    assert peeled.summary["retro"]["mase"] == [
        {"data_set": "cpue", "mase": pytest.approx(sum(errors) / naive, rel=1e-5), "predictions": 2}
    ]
    assert peeled.table("retro_quantities").query("name == 'depletion'")["year"].tolist() == [
        2012,
        2011,
        2010,
    ]


def test_a_later_catch_that_the_peel_cannot_supply_adds_no_penalty(tmp_path):
    catch = tables(2011)["catch.csv"] + "2012,3000\n"
    run = retro(simple(tmp_path / "a", catch=catch), peels=1)
    fresh = koura.fit(simple(tmp_path / "b", 2011))
    (peel,) = run.summary["retro"]["peels"]
    assert peel["shared_objective"]
    assert peel["objective"] == pytest.approx(fresh.summary["objective"]["total"], abs=1e-8)


def test_a_failed_peel_is_reported_and_loses_no_other(peeled, monkeypatch):
    def fragile(peeling, cut):
        if cut.grid.last_year == 2011:
            raise FloatingPointError("no luck")
        return peels.fit_peel(peeling, cut)

    monkeypatch.setattr(retrospective, "fit_peel", fragile)
    run = retro(peeled, peels=2)
    assert run.table("retro_peels")["status"].tolist() == ["failed", "converged"]
    assert set(run.table("retro_rho")["peels"]) == {1}
    assert "no luck" in run.summary["messages"][-1]
    (found,) = section.sections(run)
    assert all(block.draw() for block in found.blocks if hasattr(block, "draw"))


def test_years_that_are_written_as_numbers_move(tmp_path):
    changes = {
        "population.years": [2001, 2012],
        "population.project_to": 2014,
        "reference.msy": {"type": "msy", "pattern_years": [2010, 2012]},
        "process.recruitment.strength.deviations": {
            "years": [2002, 2010],
            "skip": [2004, 2008],
            "start": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7],
            "sd": 0.4,
            "future": {"type": "resample", "years": [2005, 2010]},
        },
        "process.natural.M.deviations": {"years": [2002, 2005], "sd": 0.1},
        "fleet.pots.selectivity.midpoint": {"by": "year", "value": list(np.linspace(2, 3.3, 14)[:12])},
        "projection.listed.fleet.pots.catch": {"table": "future.csv"},
    }
    future = {"future.csv": "year,catch\n2013,11\n2014,12\n"}
    cut = cut_model(tiny_model(tmp_path, "age", changes, tables=tables(2012) | future), 2)
    starts = {estimate.name.removeprefix("process."): estimate.start for estimate in cut.estimates}
    strengths = {int(name[-4:]): start for name, start in starts.items() if "strength" in name}
    assert strengths == {2002: 0.1, 2003: 0.2, 2005: 0.3, 2006: 0.4, 2007: 0.5}
    assert [name[-4:] for name in starts if "M.deviations" in name] == ["2002", "2003", "2004", "2005"]
    assert cut.components["process.recruitment.strength.deviations.future"].years == (2003, 2007)
    assert cut.system.references["msy"].years.pattern == (7, 10)
    assert cut.binder(timeline="reference").value("fleet.pots.selectivity.midpoint").item() == pytest.approx(
        2.9
    )
    catches = cut.binder(timeline="ahead").value("projection.listed.fleet.pots.catch").ravel()
    assert (cut.grid.years[-2:], catches[-2:].tolist()) == (range(2011, 2013), [11, 12])


def test_a_term_that_masks_miss_makes_the_peel_compile_its_own_objective(peeled, monkeypatch):
    masked = peels.masked
    monkeypatch.setattr(peels, "masked", lambda whole, cut: attrs.evolve(masked(whole, cut), model=whole))
    (peel,) = retro(peeled, peels=1).summary["retro"]["peels"]
    assert not peel["shared_objective"]
    assert peel["objective"] == pytest.approx(peeled.summary["retro"]["peels"][0]["objective"], abs=1e-8)


def test_too_many_peels_are_refused(peeled):
    with pytest.raises(koura.InputError, match="from 1 to 10"):
        retro(peeled, peels=11)


@pytest.mark.slow
def test_a_sampled_peel_agrees_with_a_fresh_sample(tmp_path):
    run = retro(simple(tmp_path / "a"), peels=1, sample=True)
    fresh = koura.sample(simple(tmp_path / "b", 2011)).quantities.loc["depletion"]
    peel = run.table("retro_quantities").query("peel == 1 and name == 'depletion'").iloc[0]
    assert peel["median"] == pytest.approx(fresh["median"], abs=0.05 * (fresh["q95"] - fresh["q05"]))
    assert run.table("retro_mase")["predictions"].tolist() == [1]


@pytest.mark.slow
def test_a_survey_of_numbers_at_age_has_a_mase(tmp_path):
    """With steady recruitment and no fishing, the prediction is R0 exp(-M (age - 1)) in every year."""
    seen = np.random.default_rng(2).lognormal(0, 0.2, (6, 3)) * 1000 * np.exp(-0.3 * np.arange(3))
    rows = "".join(f"{2001 + at},{','.join(map(str, row))}\n" for at, row in enumerate(seen))
    survey = {"type": "numbers_at_age", "data": "n.csv", "likelihood": {"type": "lognormal", "sd": 0.2}}
    changes = {
        "remove": ["observation.cpue", "fleet.pots.catch", "process.recruitment.R0"],
        "fleet.pots.catch": 0,
        "process.natural.M": 0.3,
        "process.recruitment.R0": {"start": 1000, "bounds": [10, 1e5]},
        "observation.survey": survey | {"measure": {"type": "numbers", "before": "fishing"}},
    }
    run = retro(
        tiny_model(tmp_path, "age", changes, tables={"n.csv": "year,1,2,3\n" + rows}), peels=2, workers=1
    )
    logs = np.log(seen) + 0.3 * np.arange(3)
    errors = [logs[kept] - logs[:kept].mean() for kept in (4, 5)]
    (skill,) = run.table("retro_mase").itertuples()
    assert skill.predictions == 6
    assert skill.mase == pytest.approx(np.abs(errors).mean() / np.abs(logs[4:] - logs[3:5]).mean(), rel=1e-5)
    assert koura.report(run).figure("hindcasts").axes[0].get_yscale() == "log"


def test_a_peel_keeps_the_target_that_sets_the_overfishing_limit(tmp_path):
    changes = {
        "reference.B40": {"type": "depletion", "ratio": 0.4},
        "status.target": "B40",
        "projection.held.rule": {"type": "constant_catch"},
    }
    peel = cut_model(tiny_model(tmp_path, "biomass", changes), 2)
    assert peel.system.projections["held"].overfishing.reference == "B40"


def test_a_peel_keeps_a_past_reference_period_and_moves_a_recent_one(tmp_path):
    spans = {"past": [2002, 2003], "recent": [2004, 2006]}
    changes = {f"reference.{name}": {"type": "years", "years": span} for name, span in spans.items()}
    references = cut_model(tiny_model(tmp_path, "biomass", changes), 1).system.references
    assert [references[name].years for name in spans] == [(2002, 2003), (2003, 2005)]


@pytest.mark.parametrize("buffers", [{"by": "year", "value": [0.9, 0.8, 0.7]}, {"table": "buffers.csv"}])
def test_a_peel_moves_the_buffers_of_any_rule_that_a_projection_names(tmp_path, buffers):
    changes = {
        "rule.limit": {"type": "reference_rate", "buffer": buffers},
        "projection.advice": {"reference": "msy", "overfishing": "limit"},
    }
    files = {"buffers.csv": "year,buffer\n2007,0.9\n2008,0.8\n2009,0.7\n"}
    peel = cut_model(tiny_model(tmp_path, "biomass", changes, tables=files), 2)
    moved = peel.binder(timeline="ahead").value("rule.limit.buffer")
    assert moved.ravel()[4:].tolist() == [0.9, 0.8, 0.7]
