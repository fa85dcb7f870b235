import re

import numpy as np
import pandas as pd
import pytest

from koura.errors import InputError
from koura.reports import style
from koura.reports.cells import format_table, format_value
from koura.reports.page import Headline, Headlines, Notice, Page, Plot, Section, Table


def draw():
    figure, axes = style.single("Year", "Tonnes", height=1)
    axes.plot([2000, 2001], [1, 2])
    return figure


def html_of(*blocks):
    return Page("Title", sections=[Section("Part", blocks)]).files()["report.html"].decode()


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.123456, "0.1235"), (1234.56, "1235"), (1234567.8, "1,234,568"), (2003, "2003"), (2e-9, "2.00e-09"),
     (0.99999, "1.000"), (-0.0, "0"), (np.nan, "\N{EN DASH}"), (np.True_, "yes"), (np.int64(12), "12")],
)  # fmt: skip
def test_numbers_keep_sensible_digits(value, text):
    assert format_value(value) == text


def test_years_and_row_labels_are_not_rounded():
    frame = pd.DataFrame({"year": [2003.5], "catch": [20031.5]}, index=pd.Index([123456], name="vessel"))
    assert format_table(frame).rows == [("123456", "2003.5", "20,032")]


def test_the_page_is_one_file_with_its_figures_beside_it():
    plots = [Plot("a/b", "First", draw), Plot("A b", "Second", draw)]
    files = Page("Title", sections=[Section("Fits", plots), Section("Empty", [])]).files()
    assert list(files) == ["report.html", "figures/a_b.png", "figures/A_b_2.png"]
    html = files["report.html"].decode()
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', html))
    assert 'alt="Second"' in html
    assert "Empty" not in html


def test_users_text_is_escaped():
    text = "<i>x</i>"
    html = html_of(text, Notice(text), Headlines([Headline(text, text)]), Table(pd.DataFrame({text: [text]})))
    assert text not in html
    assert html.count("&lt;i&gt;x") == 6


def test_only_long_tables_fold():
    assert "<details>" not in html_of(Table(pd.DataFrame({"x": range(25)})))
    assert "<details>" in html_of(Table(pd.DataFrame({"x": range(26)})))


def test_one_figure_is_drawn_without_the_others():
    page = Page("Title", sections=[Section("Fits", [Plot("bad", "", lambda: 1 / 0), Plot("fit", "", draw)])])
    assert page.figure("fit").axes[0].get_ylabel() == "Tonnes"
    with pytest.raises(InputError, match="Did you mean 'fit'"):
        page.figure("fits")


def test_a_grid_has_no_empty_panels_and_keeps_its_lowest_tick_labels():
    figure, made = style.panels(5, share_x=True)
    assert figure.axes == made
    assert [bool(axes.get_xticklabels()) for axes in made] == [False, False, True, True, True]


def test_years_are_ticked_whole():
    axes = draw().axes[0]
    style.year_ticks(axes)
    assert all(tick == round(tick) for tick in axes.get_xticks())
    assert "2001" in [label.get_text() for label in axes.get_xticklabels()]


def test_dollar_signs_and_underscores_stay_text():
    broken_mathematics = r"$\nothing_$"
    figure, axes = style.single(broken_mathematics)
    axes.plot(["a", broken_mathematics], [1, 200], label="_base")
    axes.errorbar([0], [1], [0.1], label=broken_mathematics)
    axes.axhline(1)
    axes.set_yscale("log")
    assert [text.get_text() for text in style.legend(figure).get_texts()] == ["_base", broken_mathematics]
    assert style.to_png(figure).startswith(b"\x89PNG")
    assert all(label.get_parse_math() for label in axes.get_yticklabels())
