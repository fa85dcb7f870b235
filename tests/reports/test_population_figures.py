import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PathCollection
from matplotlib.text import Text
from numpy.testing import assert_allclose
from support.models import tiny_model
from support.sampled import sampled_run

import koura
from koura.reports import style
from koura.reports.age_and_size_fits import size_at_age_plots
from koura.reports.assessment import report_of
from koura.reports.composition_fits import sample_means
from koura.reports.intervals import parameters_as_used
from koura.runs.correlations import correlation_matrix
from koura.runs.tables import fit_table


def points(axes):
    drawn = [one.get_offsets() for one in axes.collections if isinstance(one, PathCollection)]
    return [np.asarray(one) for one in drawn if len(one)]


def test_production_is_schaefers_in_his_model(biomass_run):
    axes = report_of(biomass_run).figure("production").axes[0]
    K, r = (biomass_run.parameters["value"][f"process.production.{key}"] for key in "Kr")
    biomass, production = points(axes)[0].T
    assert len(biomass) == 5
    assert_allclose(production, r * biomass * (1 - biomass / K), atol=1e-6)


def test_numbers_at_age_hold_the_recruits_and_decay_without_fishing(age_run, age_page):
    panels = age_page.figure("numbers_at_age").axes[:2]
    numbers = sum(np.asarray(axes.collections[0].get_array()) for axes in panels)  # [age, year]
    series = age_run.table("trajectories").query("measure == 'recruits' and not projected")
    assert_allclose(numbers[0], series["value"])
    survival = np.exp(-age_run.parameters["value"]["process.natural.M"])
    assert_allclose(numbers[1:4, 2], survival * numbers[:3, 1])  # 2002 had no catch


def test_the_chart_of_data_has_each_data_sets_years(age_page):
    axes = age_page.figure("data_coverage").axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["Fleet pots", "cpue", "a/ages $x$"]
    years = [row[:, 0].tolist() for row in points(axes)]
    assert years == [[2001, 2003, 2004, 2005, 2006], [2001, 2002, 2003, 2004, 2006], [2003, 2005]]


def test_running_means_end_at_each_chains_mean():
    run = sampled_run()
    first = report_of(run).figure("running_means").axes[0]
    draws = koura.posterior(run)["posterior"]["B0"].to_numpy()
    assert first.get_title("left") == "B0 (t)"
    assert_allclose(
        [line.get_ydata()[[0, -1]] for line in first.lines[1:]], np.c_[draws[:, 0], draws.mean(1)]
    )


def test_a_mean_has_an_interval_from_any_likelihoods_variances():
    rows = pd.DataFrame(
        {"row": 0, "time": 1, "middle": [1.0, 3.0], "observed": 0.5, "expected": 0.5, "spread": 25}
    )
    assert sample_means(rows)["se"].item() == pytest.approx(1 / 5)
    assert sample_means(rows.assign(variance=[0.04, 0.05]))["se"].item() == pytest.approx(0.3)


def test_a_single_year_has_an_axis_of_a_few_years():
    _, axes = style.single()
    axes.plot([1995], [1], "o")
    axes.set_ylim(bottom=0)
    style.year_ticks(axes)
    assert 1990 < axes.get_xlim()[0] < axes.get_xlim()[1] < 2000


@pytest.mark.slow
@pytest.mark.parametrize("logged", [True, False])
def test_strengths_are_shown_once_divided_by_their_mean(tmp_path, logged):
    yearly = {"start": 2, "bounds": [0.1, 10], "prior": {"type": "lognormal", "median": 2, "sd": 0.3}}
    strength = {"by": "year", "value": 1, **dict.fromkeys(("2002", "2003", "2004"), yearly)}
    changes = {
        "process.recruitment.strength": {"deviations": {"years": [2002, 2004], "sd": 0.5}}
        if logged
        else strength,
        "process.recruitment.mean_one_over": [2002, 2004],
    }
    model = tiny_model(tmp_path, "age", changes)

    def divided(written):
        multipliers = np.exp(written) if logged else written
        used = multipliers / multipliers.mean(axis=-1, keepdims=True)
        return np.log(used) if logged else used

    fit = koura.fit(model)
    own = fit.parameters.index.str.contains("strength")
    value, se = fit.values[own], fit.parameters["se"].to_numpy()[own]
    slopes = (divided(value + 1e-6 * np.eye(3)) - divided(value)) / 1e-6 * se[:, None]
    variance = np.diag(slopes.T @ correlation_matrix(fit)[np.ix_(own, own)] @ slopes)
    assert_allclose(parameters_as_used(fit)["se"][own], np.sqrt(variance), rtol=1e-4)

    run = koura.sample(model, chains=1, draws=30, warmup=30, workers=1)
    draws, address = (
        koura.posterior(run)["posterior"],
        "process.recruitment.strength" + ".deviations" * logged,
    )
    used = divided(draws[address].to_numpy())
    assert_allclose(draws[f"{address}.as_used"], used, atol=1e-9)
    median = np.median(used, axis=(0, 1))
    assert_allclose(run.parameters["as_used_median"][own], median, atol=1e-9)
    drawn = report_of(run).figure("deviations").axes[0].lines[-1]
    assert_allclose(drawn.get_xydata(), np.c_[[2002, 2003, 2004], median], atol=1e-9)


def sized(folder, changes=None):
    """Mean weights at ages 2 and 3, with two samples in 2003."""
    rows = [
        f"{year},{trip},{age},1,9"
        for year, trip in zip((2001, 2002, 2003, 2003), "aaab", strict=True)
        for age in (2, 3)
    ]
    observation = {
        "type": "mean_size_at_age",
        "size_is": "weight",
        "measure": "stock",
        "sample_column": "trip",
    }
    given = {
        "population.lengths": {"from": 5, "to": 140, "width": 15},
        "observation.weights": observation | {"data": "weights.csv"},
    }
    table = "\n".join(["year,trip,age,mean,count", *rows])
    return tiny_model(folder, "age", given | (changes or {}), tables={"weights.csv": table})


@pytest.mark.parametrize(("changes", "unit"), [({}, "t"), ({"population.animal_weight_unit": "kg"}, "kg")])
def test_weights_at_age_have_a_unit_and_no_sample_hides_another(tmp_path, changes, unit):
    model = sized(tmp_path, changes)
    fit = fit_table(model, "weights", dict.fromkeys(("expected", "spread", "residual"), np.ones(8)))
    means, residuals = size_at_age_plots(model, "weights", model.system.observations["weights"], fit)
    assert f"Mean weight ({unit})" in [text.get_text() for text in means.draw().findobj(Text)]
    assert np.unique(points(residuals.draw().axes[0])[0][:, 0]).tolist() == [2001, 2002, 2003, 2003.5]
