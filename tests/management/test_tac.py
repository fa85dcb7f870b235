import json

import pandas as pd
import pytest
from support.command import koura_command

import koura

# Made up. With targets of 1, 1.25 and 1.5 this is the series worked by hand in test_rules.py.
CPUE = "year,area,cpue\n1998,a,\n1999,a,0.8\n2000,a,1.0\n2001,a,1.35\n"
RULE = """
[rule.mine]
type = "status_gradient"
target = { 1999 = 1, 2001 = 1.5 }
years_averaged = 2
status_weight = 0.4
sensitivity = 6
min_change = 0.05
latent_years = 1
"""


@pytest.fixture
def files(tmp_path):
    (tmp_path / "rule.toml").write_text(RULE)
    (tmp_path / "cpue.csv").write_text(CPUE)
    return tmp_path / "rule.toml", tmp_path / "cpue.csv"


def test_the_command_shows_each_step(files):
    ended = koura_command("tac", *files, "--current", 200, "--last-change", 2001)
    assert ended.status == 0
    for words in (
        "target CPUE",
        "mean gradient",
        "-0.015",
        "after the smallest change",
        "TAC for 2003: 182 (-9.0%)",
    ):
        assert words in ended.out
    found = json.loads(koura_command("tac", *files, "--current", 200, "--last-change", 2002, "--json").out)
    assert (found["year"], found["tac"], found["steps"]["held by a latent year"]) == (2003, 200, True)
    assert [row["status"] for row in found["by_year"]] == [None, pytest.approx(-0.2), pytest.approx(-0.1)]


def test_the_lag_chooses_the_years(files):
    frame = pd.read_csv(files[1])
    assert koura.tac(files[0], frame, current=200, last_change=1990, set={"rule.mine.lag": 0}).year == 2002
    earlier = koura.tac(
        files[0], frame, current=200, last_change=1990, year=2002, set={"rule.mine.years_averaged": 1}
    )
    assert earlier.tac == pytest.approx(200 * (1 + 6 * 0.4 * -0.2))
    assert "after 2000 is not used" in earlier.messages[0]


def test_a_bundled_rule_that_needs_no_table():
    advice = koura.tac("nss", rule="in_season", current=89, year=2002, in_season=0.5)
    assert advice.tac == pytest.approx(229.3 * 0.511)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (CPUE.replace("2000,a,1.0\n", ""), {}, "the TAC for 2003 needs CPUE for 2000"),
        (CPUE + "2001,b,2\n", {}, "row 6"),
        (CPUE.replace("0.8", "0"), {}, "must be above zero"),
        (CPUE, {"last_change": None}, "the rule has a latent year"),
        (CPUE, {"last_change": 2003}, "must come before 2003"),
        (CPUE, {"current": -1}, "at least 0"),
        (CPUE, {"in_season": 1}, "not used by this rule"),
        (CPUE, {"rule": "nine"}, "Did you mean 'mine'"),
        (CPUE, {"set": {"rule.mine.years_averaged": [1, 2]}}, "several levels of years_averaged"),
        (CPUE, {"set": {"rule.other.years_averaged": 1}}, "name one with --rule"),
        (CPUE, {"set": {"years_averaged": 1}}, "would have no effect"),
        (CPUE, {"set": {"rule.mine.status_weight": 1.5}}, "at most 1"),
        (CPUE, {"set": {"rule.mine.max_change": 0.01}}, "less than `min_change`"),
        (CPUE, {"set": {"rule.mine.target.soon": 2}}, "under their years"),
    ],
)
def test_bad_input(files, table, options, message):
    files[1].write_text(table)
    with pytest.raises(koura.InputError, match=message):
        koura.tac(*files, **{"current": 200, "last_change": 2000} | options)
