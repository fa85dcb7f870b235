import numpy as np
import pandas as pd
import pytest

from koura.framework.components.arrays import along
from koura.framework.components.grid import Grid
from koura.reports.composition_fits import sample_means
from koura.reports.curve_panels import panels_of
from koura.reports.drawing import address_in_words, in_figures, normal_quantiles, times, wrapped
from koura.reports.sample_strips import strip_plots

GRID = Grid(
    sizes=(30, 32, 34),
    categories=("male", "immature", "mature"),
    seasons=("AW", "SS"),
    season_lengths=(0.25, 0.75),
    first_year=1990,
    last_year=1999,
)
BY_SEX = along("category", [1.0, 0.5, 0.5]) * along("bin", [0.2, 1.0])


def test_categories_that_are_alike_share_a_line():
    (panel,) = panels_of(GRID, "pots", "size", BY_SEX)
    assert {label: list(line) for label, line in panel.lines.items()} == {
        "male": [0.2, 1.0],
        "immature and mature": [0.1, 0.5],
    }


def test_an_epoch_may_begin_within_a_year():
    later = along("year", range(1990, 2000)) + along("season", [0, 0.5]) >= 1993.5
    male, female = panels_of(GRID, "pots", "size", BY_SEX * (1 + later))
    assert (male.title, female.title) == ("pots: male", "pots: immature and mature")
    assert list(female.lines) == ["1990 AW to 1993 AW", "1993 SS to 1999 SS"]
    assert list(female.lines["1993 SS to 1999 SS"]) == [0.2, 1.0]


def test_seasons_in_which_a_fleet_is_idle_are_left_out():
    (panel,) = panels_of(GRID, "pots", "size", along("season", [0.3, 0.7]), seasons=["SS"])
    assert [list(line) for line in panel.lines.values()] == [[0.7, 0.7]]


def test_a_curve_that_changes_yearly_is_kept_whole():
    (panel,) = panels_of(GRID, "pots", "size", along("year", np.arange(10.0)))
    assert list(panel.yearly[:, 0]) == list(range(10))


def test_the_error_of_a_mean_counts_only_the_animals_of_its_category():
    # Half of 50 animals, expected equally at sizes 10 and 20: sd 5, over the root of 25.
    rows = pd.DataFrame(
        {"row": 0, "time": 1.0, "spread": 50, "middle": [10, 20], "observed": [0.1, 0.4], "expected": 0.2}
    )
    assert list(sample_means(rows).loc[0, ["observed", "expected", "se"]]) == pytest.approx([18, 15, 1])


def test_144_samples_of_three_sexes_fill_four_figures():
    index = pd.MultiIndex.from_product([range(144), list("mif"), [31, 33]], names=["time", "category", "x"])
    fit = index.to_frame(index=False).assign(width=2, tail="", observed=0.1, expected=0.2)
    plots = strip_plots("fit", "Sizes", "", "Size (mm)", fit.assign(sample=fit["time"].astype(str)))
    assert [plot.name for plot in plots] == ["fit-1", "fit-2", "fit-3", "fit-4"]
    figure = plots[-1].draw()
    assert [len(axes.collections[0].get_paths()) for axes in figure.axes] == [18] * 6
    assert figure.axes[3].get_yticklabels()[-1].get_text() == "143"


@pytest.mark.parametrize("count", range(30))
def test_every_item_is_in_one_figure(count):
    figures = dict(in_figures("a", range(count), 4))
    assert [item for items in figures.values() for item in items] == list(range(count))
    assert all(0 < len(items) <= 4 for items in figures.values())


def test_a_season_is_placed_where_it_begins():
    assert list(times(GRID, pd.DataFrame({"year": [1990, 1991], "season": ["SS", "AW"]}))) == [1990.25, 1991]


def test_an_address_breaks_at_a_full_stop():
    assert wrapped("measure.spawning.selectivity at 0.5", 22) == "measure.spawning.\nselectivity at 0.5"


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("process.recruitment.strength", "Recruitment strength"),
        ("process.natural.M", "Natural M"),
        ("parameter.h", "Parameter h"),
        ("curve.long_line.of.fall.decline", "Long line: fall decline"),
    ],
)
def test_an_address_is_put_in_words(address, words):
    assert address_in_words(address) == words


def test_two_values_stand_at_the_normal_quartiles():
    assert list(normal_quantiles(2)) == pytest.approx([-0.6745, 0.6745], abs=1e-4)
