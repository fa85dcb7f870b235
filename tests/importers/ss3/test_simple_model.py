"""Koura against the summary that Stock Synthesis wrote for its model Simple, which is read where it lies."""

import pytest

import koura


@pytest.mark.slow
def test_simple_gives_stock_synthesis_its_results_and_a_figure_of_size_at_age(external, tmp_path):
    folder = external / "ss3" / "Simple"
    lines = map(str.split, (folder / "ss_summary.sso").read_text().splitlines())
    theirs = {words[0]: words[1] for words in lines if len(words) > 1}
    run = koura.fit(koura.load(koura.import_ss3(folder, tmp_path / "model").path), at_start=True)
    terms, ours = run.summary["objective"]["terms"], run.quantities["value"]
    for kind, label in {
        "index": "Survey",
        "lengths": "Length_comp",
        "ages": "Age_comp",
        "at_age": "Size_at_age",
    }.items():
        total = sum(value for name, value in terms.items() if name.endswith(f"_{kind}"))
        assert total == pytest.approx(float(theirs[label]), abs=0.01)
    for name, label in {"B0": "SSB_Virgin", "MSY": "Dead_Catch_MSY", "OFL": "OFLCatch_2002"}.items():
        assert ours[name] == pytest.approx(float(theirs[label]), rel=1e-4)
    koura.report(run, tmp_path / "report")
    assert "the observed mean length at each age" in (tmp_path / "report" / "report.html").read_text()
