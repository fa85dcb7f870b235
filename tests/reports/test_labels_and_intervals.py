"""That a label, unit or interval says what is shown. Nothing here compiles a model of its own."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, t
from support.models import tiny_model

from koura.reports.age_and_size_fits import size_at_age_plots
from koura.reports.cells import format_table
from koura.reports.drawing import indicator_labels, measure_label, numbers_label
from koura.reports.intervals import indicator_estimates
from koura.reports.sections import parameters, selectivity, status
from koura.reports.series import SeriesName
from koura.reports.value_fits import reach_of
from koura.runs.tables import fit_table

Z, T = norm.ppf(0.95), t.ppf(0.95, 4)
IN_THOUSANDS = {"population.animal_weight_unit": "kg", "population.numbers_unit": "thousands"}


@pytest.mark.parametrize(
    ("likelihood", "error", "deviate"),
    [
        ("student_t", lambda expected: 500 - expected, T),
        ("log_student_t", lambda expected: np.log(500 / expected), T),
        ("damped_lognormal", lambda expected: np.log(1.1 * 500 / (expected + 0.1 * 500)), Z),
    ],
)
def test_an_interval_ends_where_the_error_reaches_its_quantile(tmp_path, likelihood, error, deviate):
    model = tiny_model(tmp_path, "biomass", {"observation.cpue.likelihood": {"type": likelihood}})
    reach = reach_of(model, "cpue", pd.DataFrame({"observed": [500.0], "spread": 0.2, "df": 4}))
    ends = 500 + np.array([-reach["below"].item(), reach["above"].item()])
    assert error(ends) == pytest.approx([0.2 * deviate, -0.2 * deviate])


def test_a_multiple_of_a_biomass_has_that_multiple_of_its_interval(tmp_path, biomass_run):
    formulas = {"fifth": "0.2 * B0", "logbook": "B0", "twice": "2 * logbook", "less": "B0 - 1"}
    model = tiny_model(tmp_path, "biomass", {"indicator": formulas})
    size = np.array([1, 0.2, 2, 1])
    table = pd.DataFrame({"name": ["B0", "fifth", "twice", "less"], "value": 100 * size, "se": 30 * size})
    low = indicator_estimates(attrs.evolve(biomass_run, model=model), table)["low"]
    assert list(low) == pytest.approx([*100 * size[:3] * np.exp(-0.3 * Z), 100 - 30 * Z])


def test_an_undefined_condition_is_neither_yes_nor_no(age_run):
    table = age_run.table("quantities").query("name == 'healthy'").assign(value=np.nan)
    (headline,) = status._headlines(age_run, indicator_estimates(age_run, table)).items
    assert np.isnan(headline.value)


@pytest.mark.parametrize(("changes", "kilograms"), [({}, 2000), (IN_THOUSANDS, 2)])
def test_the_weight_of_an_animal_is_drawn_in_its_own_unit(tmp_path, changes, kilograms):
    model = tiny_model(tmp_path, "age", changes)
    (panel,) = selectivity._others(model, {"population.weight": {"age": np.full(5, 2.0)}})
    assert panel.title == "Weight of one animal (kg)"
    assert panel.lines[""] == pytest.approx(kilograms)


def test_numbers_have_the_populations_unit(tmp_path):
    model = tiny_model(tmp_path, "age", IN_THOUSANDS | {"indicator.R0": "process.recruitment.R0"})
    assert indicator_labels(model)["R0"] == "R0 (thousands)"
    assert measure_label(model, "recruits") == "Recruits (thousands)"
    assert numbers_label(model) == "Numbers (thousands)"


def test_a_part_of_the_stock_is_named_even_in_a_year_that_has_no_other(tmp_path):
    changes = {
        "population": {"areas": ["1", "2"], "lengths": {"from": 5, "to": 140, "width": 15}},
        "process.recruitment.R0": {"by": "area", "start": 500},
        "fleet.pots.areas": ["1"],
        "observation.cpue.areas": ["1"],
        "observation.sizes": {"type": "mean_size_at_age", "measure": "stock", "data": "sizes.csv"},
    }
    tables = {"sizes.csv": "year,area,age,mean,count\n2001,1,2,40,9\n2001,2,2,40,9\n2002,2,2,40,9\n"}
    model = tiny_model(tmp_path, "age", changes, tables=tables)
    fit = fit_table(model, "sizes", dict.fromkeys(("expected", "spread", "residual"), np.ones(3)))
    (plot,) = size_at_age_plots(model, "sizes", model.system.observations["sizes"], fit)
    titles = [axes.get_title("left") for axes in plot.draw().axes]
    assert titles == ["2001 area 1", "2001 area 2", "2002 area 2"]
    labels = [SeriesName("stock", "year", area).label(model) for area in ("2", "all")]
    assert labels == ["Stock (t), area 2", "Stock (t)"]


def test_an_amount_for_each_year_is_not_taken_for_a_year():
    frame = pd.DataFrame({"Deaths (t per year)": [1234.56789], "Yield a year": 2345.678})
    assert format_table(frame).rows == [("1235", "2346")]


def test_a_marginal_fit_gives_its_aic(biomass_run):
    marginal = {"negative_log_likelihood": 10.0, "aic": 24.0, "integrated": 40}
    (section,) = parameters.sections(biomass_run.adding({"marginal": marginal}))
    assert section.blocks[1].endswith("The AIC is 24.00.")
