import io

import matplotlib
import pytest

from koura.reports import style
from koura.reports.page import Page, Plot, Section

pytestmark = pytest.mark.quick


def draw():
    figure, (first, second) = style.panels(2, "Year", "Catch (t) & 5% more")
    first.plot([2000, 2001, 2002], [-1e7, 2e7, 1e7], "o-", label="a_b")
    first.bar([2000], [1e7], color="C1")
    second.scatter([1, 2], [1, 1000], c=[0, 1])
    second.set_yscale("log")
    style.legend(figure)
    return figure


PAGE = Page("Title", sections=[Section("Section", [Plot("plot", "Caption", draw)])])


def unusual_settings():
    """Every switch turned over, and every number and colour changed."""
    changed = {"font.family": "serif", "image.cmap": "gray", "axes.prop_cycle": "cycler(color='rk')"}
    for name in matplotlib.rcParamsDefault.keys() - {"backend", "interactive"}:
        usual = matplotlib.rcParamsDefault[name]
        value = (
            not usual if isinstance(usual, bool) else usual * 2 if isinstance(usual, int | float) else "red"
        )
        try:
            changed.setdefault(name, matplotlib.rcParams.validate[name](value))
        except (ValueError, TypeError):
            continue
    return changed


def test_no_setting_of_the_users_changes_a_report_and_none_is_lost():
    usual, settings = PAGE.files(), unusual_settings()
    assert settings["text.usetex"] and len(settings) > 200
    with matplotlib.rc_context(settings):
        before = dict(matplotlib.rcParams.copy())
        assert PAGE.files() == usual
        assert PAGE.figure("plot")._repr_png_() == usual["figures/plot.png"]
        assert dict(matplotlib.rcParams.copy()) == before


@pytest.mark.parametrize(("kind", "mark"), [("pdf", b"/CIDFontType2"), ("svg", b"</text>"), ("eps", b"EPSF")])
def test_a_figure_is_saved_without_tex_but_in_the_users_format(kind, mark):
    with matplotlib.rc_context({"text.usetex": True, "pdf.fonttype": 42, "svg.fonttype": "none"}):
        PAGE.figure("plot").savefig(saved := io.BytesIO(), format=kind, bbox_inches="tight")
    assert mark in saved.getvalue()
