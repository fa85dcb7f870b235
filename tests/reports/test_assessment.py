import math
import re

import attrs
import numpy as np
import pandas as pd
import pytest
from support.models import tiny_model
from support.reports import table_with, tables_of, texts_of, unconverged

import koura
from koura.reports.assessment import report_of
from koura.reports.composition_fits import composition_plots
from koura.reports.intervals import trajectory_estimates
from koura.reports.sections import status
from koura.reports.sections.yield_curve import yield_curve

Z = 1.6448536


def test_status_leads_and_provenance_ends(age_page):
    titles = [section.title for section in age_page.sections if section.blocks]
    assert titles[:3] == ["Stock status", "Trajectories", "Fits to the data"]
    assert titles[-1] == "Provenance"
    assert age_page.notices[0].kind == "good"


def test_an_unconverged_run_says_so_first_and_on_its_figures(biomass_run):
    page = report_of(unconverged(biomass_run))
    assert page.notices[0].kind == "warning"
    assert "did not converge" in page.notices[0].text
    assert page.notices[1].text == "It stopped early."
    assert "NOT CONVERGED" in texts_of(page.figure("status"))


def test_simulated_data_are_labelled_on_the_page_in_tables_and_on_every_figure(age_page, biomass_run):
    assert any(notice.kind == "warning" and "ages.csv" in notice.text for notice in age_page.notices)
    assert list(table_with(age_page, "cpue").index) == ["cpue", "a/ages $x$ (simulated)"]
    for name in age_page.plots:
        series = {"cpue": "SERIES NOT SIMULATED\n", "ages": "SIMULATED SERIES\n", None: ""}
        stamp = series[age_page.plots[name].data_set] + "RUN ON PARTLY SIMULATED DATA"
        assert stamp in [text.get_text() for text in age_page.figure(name).texts], name
    assert [age_page.plots[name].data_set for name in ("fit-cpue", "status")] == ["cpue", None]
    assert "SIMULATED DATA" not in texts_of(report_of(biomass_run).figure("status"))


def test_a_biomass_has_a_lognormal_interval_a_difference_a_normal_one_and_a_condition_none(age_run, age_page):
    shown, (value, se) = table_with(age_page, "B0"), age_run.quantities.loc["B0", ["value", "se"]]
    factor = math.exp(Z * se / value)
    assert list(shown.loc["B0", ["5%", "95%"]]) == pytest.approx([value / factor, value * factor])
    assert list(shown.loc["gap", ["5%", "95%"]]) == pytest.approx([-value - Z * se, -value + Z * se])
    assert shown.loc["healthy", ["5%", "95%"]].isna().all()


def test_quantiles_replace_the_delta_method_and_a_condition_becomes_a_probability(age_run):
    quantiles = {"q05": 1.0, "median": 2.0, "q95": 4.0, "mean": 0.25}
    tables = {name: age_run.table(name).assign(**quantiles) for name in ("quantities", "trajectories")}
    headlines, plot, _ = status.sections(age_run.adding(tables=tables))[0].blocks
    assert (headlines.items[0].value, headlines.items[0].interval) == (2, (1, 4))
    assert (headlines.items[4].value, headlines.items[4].interval) == (0.25, "probability")
    axes = plot.draw().axes[0]
    assert set(axes.lines[0].get_ydata()) == {2}
    assert set(axes.collections[0].get_paths()[0].vertices[:, 1]) == {1, 4}


def test_the_status_figure_sets_the_stock_against_its_unfished_level(biomass_run):
    top, catch = report_of(biomass_run).figure("status").axes
    past, projected, unfished = top.lines
    assert list(past.get_xdata()) == list(range(2001, 2007))
    assert list(projected.get_xdata()) == list(range(2006, 2010))
    assert unfished.get_ydata()[0] == pytest.approx(biomass_run.parameters["value"]["process.production.K"])
    assert [bar.get_height() for bar in catch.patches[:6]] == pytest.approx([40, 0, 60, 80, 50, 30])
    assert top.get_ylabel() == "Stock (t)"


def test_a_series_of_zeros_has_no_panel(biomass_run):
    assert "catch_not_taken" in set(biomass_run.table("trajectories")["measure"])
    titles = [axes.get_title("left") for axes in report_of(biomass_run).figure("trajectories").axes]
    assert titles == ["Stock (t)", "Catch (t)", "Exploitation rate, pots"]


def test_an_index_has_the_interval_of_its_likelihood(biomass_run):
    values = report_of(biomass_run).figure("fit-cpue").axes[0]
    second = values.collections[0].get_segments()[1]
    np.testing.assert_allclose(second, [[2002, 1.1 * math.exp(-0.2 * Z)], [2002, 1.1 * math.exp(0.2 * Z)]])


def test_mean_ages_are_by_category(age_page):
    male, female = age_page.figure("mean-ages").axes
    assert list(male.lines[0].get_ydata()) == pytest.approx([3, 135 / 50])
    assert list(female.lines[0].get_ydata()) == pytest.approx([3.5, 170 / 50])


def test_the_yield_curve_is_schaefers_parabola(biomass_run):
    curve, estimates = yield_curve(biomass_run), biomass_run.parameters["value"]
    r, K = estimates["process.production.r"], estimates["process.production.K"]
    biomass = curve["abundance"]
    np.testing.assert_allclose(curve["yield"], r * biomass * (1 - biomass / K), atol=1e-6)
    assert curve["yield"].max() == pytest.approx(r * K / 4, rel=1e-4)
    assert biomass.max() == pytest.approx(K)
    assert biomass.min() < 0.05 * K


def test_the_yield_curve_peaks_at_msy(age_run):
    assert yield_curve(age_run)["yield"].max() == pytest.approx(age_run.quantities["value"]["MSY"], rel=1e-3)


def test_selectivity_is_drawn_once_for_categories_that_share_it(age_page):
    ((line,),) = (axes.lines for axes in age_page.figure("selectivity").axes)
    np.testing.assert_allclose(line.get_ydata(), 1 / (1 + 19 ** ((2 - np.arange(1, 6)) / 1.5)))
    assert "retention" not in age_page.plots


def test_recruits_stand_against_the_spawners_of_a_year_before(age_run, age_page):
    axes, estimates = age_page.figure("stock_recruit-recruitment").axes[0], age_run.parameters["value"]
    series = age_run.table("trajectories").pivot(index="year", columns="measure", values="value")
    expected = np.column_stack([series.loc[2001:2005, "stock"], series.loc[2002:2006, "recruits"]])
    np.testing.assert_allclose(axes.collections[0].get_offsets(), expected)
    spawners, recruits = axes.lines[0].get_data()
    share = spawners / age_run.quantities["value"]["B0"]
    np.testing.assert_allclose(
        recruits, estimates["process.recruitment.R0"] * 3 * share / (0.25 + 2.75 * share)
    )


def test_deviations_stand_at_their_own_years(age_run, age_page):
    years, values = age_page.figure("deviations").axes[0].lines[-1].get_data()
    assert list(years) == [2002, 2004, 2005]
    assert values[1] == age_run.parameters["value"]["process.recruitment.strength.deviations.2004"]


def test_a_run_with_nothing_finite_still_has_a_report(biomass_run):
    blank = ("value", "se", "expected", "spread", "residual")
    tables = {
        name: table.assign(**{column: np.nan for column in blank if column in table})
        for name, table in biomass_run.tables.items()
    }
    html = report_of(attrs.evolve(unconverged(biomass_run), tables=tables)).files()["report.html"]
    assert b"did not converge" in html


@pytest.mark.slow
def test_each_area_has_a_panel_and_each_season_a_line(tmp_path):
    changes = {
        "population.areas": ["1", "2"],
        "season": [
            {"name": "winter", "length": 0.5, "steps": ["production", "fishing"]},
            {"name": "summer", "length": 0.5, "steps": ["fishing"]},
        ],
        "process.production.K": {"by": "area", "1": 500, "2": 200},
        "fleet.pots": {"seasons": ["summer"], "areas": ["1"]},
        "observation.cpue": {"season": "summer", "areas": ["1"]},
        "indicator.B0.season": "summer",
        "indicator.depletion.season": "summer",
    }
    page = report_of(koura.fit(tiny_model(tmp_path, "biomass", changes)))
    first, second, both = page.figure("trajectories").axes[:3]
    assert [axes.get_title("left") for axes in (first, second, both)] == ["area 1", "area 2", "All areas"]
    assert [line.get_label() for line in both.lines[::2]] == ["winter", "summer"]
    assert [axes.lines[0].get_ydata()[0] for axes in (first, second, both)] == pytest.approx([500, 200, 700])
    assert page.figure("status").axes[0].lines[0].get_label() == "Estimate, summer, all areas"


def test_catch_not_taken_is_a_difference_and_has_a_normal_interval(biomass_run):
    table = biomass_run.table("trajectories").assign(value=1.0, se=2.0)
    found = trajectory_estimates(biomass_run.adding(tables={"trajectories": table})).groupby("measure")[
        "high"
    ]
    assert found.max()["catch_not_taken"] == pytest.approx(1 + 2 * Z)
    assert found.max()["stock"] == pytest.approx(math.exp(2 * Z))


def test_length_at_age_is_von_bertalanffys_curve_with_its_spread(age_page, biomass_run):
    (axes,) = age_page.figure("length_at_age").axes
    mean = 100 * (1 - np.exp(-0.3 * np.arange(1, 6)))
    np.testing.assert_allclose(axes.lines[0].get_ydata(), mean)
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert [band.min(), band.max()] == pytest.approx([mean[0] * (1 - 0.15 * Z), mean[-1] * (1 + 0.15 * Z)])
    assert "length_at_age" not in report_of(biomass_run).plots


@pytest.mark.parametrize(
    ("base", "changes", "marked"),
    [
        ("age", {}, ["5+"]),
        ("age", {"process.ageing.plus_group": False}, []),
        ("age", {"observation.c.tails": [2, 4]}, ["≤2", "4+"]),
        ("size", {"observation.c.tails": [50, 70]}, ["<60", "70+"]),
    ],
)
def test_minus_and_plus_groups_are_marked(tmp_path, base, changes, marked):
    observation = {"type": f"proportions_at_{base}", "fleet": "pots", "data": "c.csv", "sample_size": 9}
    changes = {"observation.c": observation | {"likelihood": {"type": "multinomial"}}} | changes
    bins = "1,2,3,4,5" if base == "age" else "40,50,60,70,80"
    model = tiny_model(tmp_path, base, changes, tables={"c.csv": f"year,{bins}\n2003,1,2,3,2,1\n"})
    found = model.system.observations["c"]
    fit = pd.DataFrame(found.labels(model.grid)).assign(
        row=0, observed=0.2, expected=0.2, spread=9, residual=1
    )
    pooled, _, bubbles, strips = composition_plots(model, "c", found, fit)
    for plot in (pooled, bubbles):
        assert [text.get_text() for text in plot.draw().axes[0].texts] == marked
    assert len(strips.draw().axes[0].collections[1].get_paths()) == len(marked)


def test_a_category_with_no_animals_is_left_out_and_named(age_run):
    model, fit = age_run.model, age_run.table("fit_ages").copy()
    fit.loc[fit["category"] == "male", ["observed", "expected"]] = 0, 1e-10
    pooled = composition_plots(model, "ages", model.system.observations["ages"], fit)[0]
    assert [axes.get_title("left") for axes in pooled.draw().axes] == [""]
    assert pooled.caption.endswith("none were observed or expected: male.")


def test_a_run_from_the_prior_never_speaks_of_the_posterior(age_run):
    quantiles = {"q05": 1.0, "median": 2.0, "q95": 4.0, "mean": 0.25}
    tables = {name: age_run.table(name).assign(**quantiles) for name in ("quantities", "trajectories")}
    run = age_run.adding(tables=tables)
    page = report_of(attrs.evolve(run, summary=run.summary | {"sampler": {"prior_only": True}}))
    assert "prior medians" in page.plots["status"].caption
    assert "prior alone" in page.subtitle
    assert not any("posterior" in plot.caption for plot in page.plots.values())


@pytest.fixture(scope="module")
def compared_page(tmp_path_factory):
    indicators = {
        "early": {"measure": "stock", "at": 2002},
        "hidden": {"measure": "stock", "at": "initial"},
        "unused": {"measure": "stock", "at": 2003},
        "now": {"measure": "stock", "at": "last"},
        "later": {"measure": "stock", "at": 2009},
        "target": "0.5 * process.production.K",
        "rate": "process.production.r",
        "recovered": "later > early",
        "change": "later / now",
        "over_target": "later / target",
        "over_rate": "now / rate",
    }
    changes = {f"indicator.{name}": value for name, value in indicators.items()}
    changes |= {"projection.low.fleet.pots.catch": 10, "projection.high.fleet.pots.catch": 50}
    model = tiny_model(tmp_path_factory.mktemp("compared"), "biomass", changes)
    return report_of(koura.project(koura.fit(model)))


@pytest.mark.slow
@pytest.mark.parametrize("figure", ["status", "projection_bands"])
def test_what_the_stock_is_compared_with_becomes_a_line(compared_page, figure):
    lines = {line.get_label(): line.get_ydata()[0] for line in compared_page.figure(figure).axes[0].lines[2:]}
    assert set(lines) == {"B0", "early", "target"}
    assert lines["target"] == pytest.approx(lines["B0"] / 2)


def test_a_ratio_has_one_lognormal_interval_in_both_its_tables(compared_page):
    value, low, high = table_with(compared_page, "B0").loc["over_target", ["Estimate", "5%", "95%"]]
    assert low * high == pytest.approx(value**2)
    heading = "over_target: later over target"
    decisions = next(table.frame for table in tables_of(compared_page) if heading in table.frame)
    shown = [float(number) for number in re.findall(r"[\d.]+", decisions[heading].iloc[0])]
    assert shown == [float(f"{number:.3g}") for number in (value, low, high)]


def test_a_condition_at_the_mode_is_not_drawn_as_a_probability(compared_page):
    titles = [axes.get_title("left") for axes in compared_page.figure("decisions").axes]
    assert titles == ["later (t)", "change: later over now", "over_target: later over\ntarget"]
