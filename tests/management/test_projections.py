import json
from unittest import mock

import numpy as np
import pytest
from support.sampled import sampled_run

import koura
from koura.cli import main
from koura.errors import InputError
from koura.runs import restarting
from koura.runs.posterior import draws_of

PAST = (40, 0, 60, 80, 50, 30)


def later(K, r, catch=0, rate=0):
    """Biomass in 2009 under Schaefer's model, with no random variation."""
    biomass = K
    for taken, share in [*((past, 0) for past in PAST), (catch, rate), (catch, rate)]:
        biomass = (biomass + r * biomass * (1 - biomass / K)) * (1 - share) - taken
    return biomass


def rows(run, name="later"):
    return run.table("decisions").set_index(["name", "projection"]).loc[name]


@pytest.fixture(scope="module")
def projected():
    return koura.project(sampled_run())


def test_schedules_share_their_random_numbers(projected):
    table = rows(projected)[["q05", "median", "q95", "mean"]]
    assert list(table.loc["low"]) == list(table.loc["again"])
    assert list(table.loc["low"]) == pytest.approx(list(projected.quantities.loc["later", table.columns]))
    assert rows(koura.project(projected, seed=99))["mean"]["low"] != table["mean"]["low"]
    assert projected.summary["projections"]["low"]["quantities"]["later"]["median"] == table["median"]["low"]


def test_catch_not_taken_is_reported(projected):
    catches = projected.table("projected_catch").set_index("projection")
    assert list(catches.loc["low"]) == pytest.approx([10, 0, 0])
    assert catches["catch"]["greedy"] + catches["catch_not_taken"]["greedy"] == pytest.approx(2000)
    assert catches["probability_short"]["greedy"] > 0.95
    messages = koura.project(projected).summary["messages"]
    assert [message.split(",")[0] for message in messages if "not taken" in message] == [
        "Under projection greedy"
    ]


def test_from_the_mode_with_delta_method_errors(projected):
    run = koura.project(projected, from_mode=True)
    r, K = run.values
    assert rows(run)["value"]["rate"] == pytest.approx(later(K, r, rate=0.2))
    slopes = np.array([later(K, r + 1e-20j, rate=0.2), later(K + 1e-20j, r, rate=0.2)]).imag * 1e20
    scaled, correlation = (
        slopes * run.parameters["se"].to_numpy(),
        run.table("correlations")["correlation"][0],
    )
    assert rows(run)["se"]["rate"] == pytest.approx(
        np.sqrt(scaled @ scaled + 2 * correlation * scaled.prod()), 1e-4
    )
    assert "median" not in rows(run)


def test_a_changed_run_has_its_hessian_found_once(projected):
    with mock.patch.object(restarting, "find_mode", wraps=restarting.find_mode) as search:
        changed = koura.project(projected, from_mode=True, set={"title": "Another"})
    assert search.call_count == 1
    np.testing.assert_allclose(rows(changed)["se"], rows(koura.project(projected, from_mode=True))["se"])


def test_replicates_vary_only_the_future(projected):
    run = koura.project(projected, replicates=3000)
    r, K = run.values
    biomass, random = K, np.random.default_rng(0)
    for catch in PAST:
        biomass += r * biomass * (1 - biomass / K) - catch
    for _ in range(2):
        shape = random.lognormal(0, 0.5, 200_000)
        biomass = biomass + r / shape * biomass * (1 - (biomass / K) ** shape) - 10
    found = rows(run).loc["low", ["q05", "median", "q95"]].astype(float)
    np.testing.assert_allclose(found, np.quantile(biomass, [0.05, 0.5, 0.95]), rtol=0.002)
    assert run.summary["projected"]["draws"] == 3000


@pytest.mark.slow
def test_a_moved_run_takes_a_scenario_and_a_new_schedule(tmp_path, monkeypatch, capsys):
    sampled_run().adding().save(tmp_path / "first")
    (tmp_path / "first").rename(tmp_path / "moved")
    (tmp_path / "plan.csv").write_text("year,catch\n2007,25\n2008,25\n2009,25\n")
    monkeypatch.chdir(tmp_path)
    changes = ["--scenario", "steady", "--set", "projection.plan.fleet.pots.catch.table=plan.csv"]
    with pytest.raises(SystemExit) as stopped:
        main(["project", "moved", *changes, "--json"])
    assert stopped.value.code == 1  # its chains are too short
    found = json.loads(capsys.readouterr().out)["projections"]
    r, K = draws_of(sampled_run()).T
    assert found["plan"]["quantities"]["later"]["q05"] == pytest.approx(np.quantile(later(K, r, 25), 0.05))
    assert found["rate"]["quantities"]["fallen"]["mean"] == pytest.approx(
        np.mean(later(K, r, rate=0.2) < 0.6 * K)
    )
    assert "decisions" not in koura.open_run("moved").tables
    assert "plan" in koura.open_run("moved-project").model.system.projections
    for figure in ("decisions", "projections", "traces", "priors", "predictive", "phase"):
        assert (tmp_path / "moved-project" / "figures" / f"{figure}.png").stat().st_size > 5000


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"process.production.r": 0.3}, r"how process\.production\.r is estimated"),
        ({"process.production.r.prior.sd": 0.5}, r"how process\.production\.r is estimated"),
        ({"process.production.K.bounds": [200, 1e4]}, r"how process\.production\.K is estimated"),
        ({"observation.cpue.weight": 2}, "the objective, in cpue"),
    ],
)
def test_changes_to_the_fit_are_refused(changes, named):
    with pytest.raises(InputError, match=named):
        koura.project(sampled_run(), set=changes)


def test_a_change_that_touches_only_some_draws_is_refused():
    r, K = draws_of(sampled_run()).T
    biomass, highest = K, 0 * K
    for catch in PAST:
        biomass = biomass + r * biomass * (1 - biomass / K)
        biomass, highest = biomass - catch, np.maximum(highest, catch / biomass)
    with pytest.raises(InputError, match="the objective"):
        koura.project(sampled_run(), set={"process.fishing.max_exploitation": np.unique(highest)[-2]})
