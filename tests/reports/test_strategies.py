import attrs
import pytest
from support.reports import tables_of
from support.strategies import write_operating_model

import koura
from koura.reports.assessment import report_of

NOTE = "Growth is assumed."


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    model = write_operating_model(tmp_path_factory.mktemp("operating"))
    return koura.mse(model, set={"notes": [NOTE], "mse.draws": 3}, workers=1)


def test_the_models_notes_are_shown_under_any_verdict(run):
    assert NOTE in [notice.text for notice in report_of(run).notices]
    verdict, *rest = report_of(attrs.evolve(run, summary=run.summary | {"converged": False})).notices
    assert "not reliable" in verdict.text
    assert NOTE in [notice.text for notice in rest]


def test_each_key_of_a_rule_has_a_column_and_means_are_rounded_only_once(run):
    means = next(table.frame for table in tables_of(report_of(run)) if "Mean catch (t)" in table.frame)
    assert means.index.names == ["Rank", "Strategy", "Lag", "Latent years", "Catch"]
    ranking = run.table("mse_ranking")
    assert list(means["Annual variation in TAC"]) == list(ranking["aav"])
    for (_, _, lag, latent, catch), rule in zip(means.index, ranking["rule"], strict=True):
        assert rule in (f"lag={lag:g}, latent_years={latent:g}", f"catch={catch:g}")
