import json
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.command import koura_command
from support.strategies import write_operating_model

import koura
from koura.management.mse import chunks


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return write_operating_model(tmp_path_factory.mktemp("operating"))


@pytest.fixture(scope="module")
def run(model):
    return koura.mse(model, workers=1, chunk_size=12)


def assert_same(first, second):
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(table, second.table(name), check_exact=True)
    xr.testing.assert_identical(koura.mse_runs(first), koura.mse_runs(second))


def by_hand(r, tac_for, *, areas=(1, 1), sport=0.01, tac=120.0, latent=0):
    """Each year's (TAC, catch [area], biomass [area]) from 2003."""
    capacity, usual = np.array([1000.0, 500]), np.array([[60.0, 10], [20, 30]])
    biomass, east, rows, changed = capacity, {}, [], False
    for year in range(2001, 2011):
        catch = usual
        if year > 2002:
            new = (
                tac if changed and latent else tac_for(year, {y: 2 * b / east[2002] for y, b in east.items()})
            )
            tac, changed = new, new != tac
            catch = np.where(areas, tac * usual / (usual * areas).sum(), usual)
            rows.append((tac, catch.sum(axis=0), biomass))
        east[year] = biomass[0]
        for season in catch:
            biomass = biomass * (1 - (sport if year > 2002 else 0.01)) - season
        biomass = biomass + r * biomass * (1 - biomass / capacity)
    return [np.array(column) for column in zip(*rows, strict=True)]


def test_the_loop_follows_a_calculation_by_hand(model):
    runs = koura.mse_runs(koura.mse(model, set={"region.east.cv": 0, "mse.draws": 2}))
    r = float(runs["parameters"][1, 0])

    def plateau(lag):
        return lambda year, cpue: 50 * (cpue | {2001: 1.2})[year - 1 - lag]

    cases = [by_hand(r, plateau(lag), latent=latent) for lag in (0, 1) for latent in (0, 1)]
    for situation, (tac, catch, biomass) in enumerate(cases):
        found = runs.isel(draw=1, situation=situation)
        np.testing.assert_allclose(
            found["mean_catch"], [catch.sum(axis=1).mean(), catch[:, 0].mean()], rtol=1e-6
        )
        np.testing.assert_allclose(found["aav"], np.abs(np.diff([120, *tac])).sum() / tac.sum(), rtol=1e-6)
        np.testing.assert_allclose(found["stock_lowest"][1], biomass[:, 0].min() / 1000, rtol=1e-6)
    _, _, biomass = by_hand(r, lambda *_: 0.0, areas=(1, 0), sport=0.05)
    closed, greedy = runs.isel(draw=1, situation=4), runs.isel(draw=1, situation=5)
    np.testing.assert_allclose(closed["mean_catch"], [40, 0], rtol=1e-6)  # the west goes on as it was
    np.testing.assert_allclose(closed["stock_final"][0], biomass[-1].sum() / 1500, rtol=1e-6)
    assert closed["shortfall"][1] == 0 and greedy["shortfall"][1] == 1


def test_rules_can_wait_for_a_later_year(model):
    found = koura.mse(model, set={"mse.rules_from": 2005, "mse.strategies": ["east_only"], "mse.draws": 1})
    rows = found.table("mse_trajectories").query("region == 'east'")
    assert list(rows["tac"][:3]) == [40, 40, 40] and rows["tac"].iloc[3] in (0, 2000)


@pytest.mark.slow
def test_indicators_can_be_judged_on_the_cpue_that_the_rule_saw(model):
    levels = {"rule.slope.lag": 0, "rule.slope.latent_years": 0, "mse.strategies": ["shared"], "mse.draws": 1}
    found = koura.mse(model, set=levels | {"mse.judged_on": "observed"})
    rows = found.table("mse_trajectories").query("region == 'east'")
    np.testing.assert_allclose(rows["tac"][1:], 50 * rows["cpue"][:-1])


def test_ranks_are_by_the_joint_probability(run):
    runs, ranking = koura.mse_runs(run), run.table("mse_ranking").set_index("situation")
    safe, fed = runs["stock_lowest"].sel(region="east") > 0.5, runs["mean_catch"].sel(region="both") > 100
    np.testing.assert_allclose(ranking["joint"].sort_index(), (safe & fed).mean("draw"))
    np.testing.assert_allclose(ranking["safe"].sort_index(), safe.mean("draw"))
    assert ranking["joint"].is_monotonic_decreasing and ranking["joint"].nunique() > 1
    assert run.converged and run.summary["runs"] == 72
    assert ranking["rule"][2] == "lag=0, latent_years=1"


@pytest.mark.parametrize(("chunk_size", "workers"), [(1, 3), (5, 2)])
def test_chunks_and_workers_change_nothing(model, run, chunk_size, workers):
    assert_same(run, koura.mse(model, chunk_size=chunk_size, workers=workers))


@pytest.mark.slow
def test_a_rule_meets_the_same_random_numbers_whatever_else_is_tried(model, run):
    alone = koura.mse(model, set={"mse.strategies": ["shared"], "rule.slope.lag": 1, "mse.draws": 5})
    expected = koura.mse_runs(run)["mean_catch"][:5, 2:4]
    np.testing.assert_allclose(koura.mse_runs(alone)["mean_catch"], expected, rtol=1e-6)
    assert not np.allclose(koura.mse_runs(koura.mse(model, seed=1))["mean_catch"][:5, 2:4], expected)


@pytest.mark.slow
def test_finished_chunks_survive_an_interruption_and_stale_ones_are_not_used(model, run, tmp_path):
    def interrupt(label, done, total):
        if done >= 6:
            raise KeyboardInterrupt

    def reused(**options):
        return koura.mse(model, checkpoint=tmp_path, **options).summary["mse"]["draws_reused"]

    with pytest.raises(KeyboardInterrupt):
        koura.mse(model, checkpoint=tmp_path, chunk_size=2, workers=1, progress=interrupt)
    saved = sorted(tmp_path.iterdir())
    assert len(saved) == 3
    saved[1].write_bytes(saved[1].read_bytes()[:200])
    resumed = koura.mse(model, checkpoint=tmp_path, chunk_size=5)
    assert resumed.summary["mse"]["draws_reused"] == 4
    assert_same(run, resumed)
    assert reused(set={"mse.draws": 15}) == 12
    assert reused(set={"mse.draws": 3}) == 3
    assert reused(seed=1) == 0
    assert reused(set={"rule.slope.catch": 151}) == 0
    assert reused(set={"process.production.r.bounds": [0.2, 0.5]}) == 0


PLUGIN = '''
from koura.plugin import Rule, component, recent_mean, tuning

@component("proportional")
class Proportional(Rule):
    """A TAC in proportion to recent CPUE."""

    k: float = tuning("The TAC for each unit of CPUE.")

    def propose(self, seen):
        return {"proposed TAC": self.k * recent_mean(seen.cpue, 1) FAULT}
'''


@pytest.mark.slow
def test_a_rule_from_a_plugin(model, tmp_path):
    plugin, strategies = tmp_path / "own_rule.py", tmp_path / "more.toml"
    strategies.write_text(
        'mse = { strategies = ["own"], draws = 2 }\nregion.east.cv = 0\n'
        "[strategy.own]\n"
        'tac.all = { rule = { type = "proportional", k = 50 }, region = "both", cpue_region = "east" }'
    )
    plugin.write_text(PLUGIN.replace("FAULT", ""))
    koura.load(model, plugins=[plugin])
    runs = koura.mse_runs(koura.mse(model, strategies, checkpoint=tmp_path / "chunks"))
    tac, *_ = by_hand(float(runs["parameters"][0, 0]), lambda year, cpue: 50 * (cpue | {2001: 1.2})[year - 2])
    assert runs["mean_catch"][0, 0, 0] == pytest.approx(tac.mean(), rel=1e-6)

    plugin.write_text(PLUGIN.replace("FAULT", '* float("nan")'))  # the old chunks must not hide the edit
    koura.load(model, plugins=[plugin])
    with pytest.raises(
        koura.InputError, match=r"strategy\.own: proportional gives a catch that is not a number"
    ):
        koura.mse(model, strategies, checkpoint=tmp_path / "chunks")


@pytest.mark.slow
def test_draws_in_which_the_stock_dies_out_are_reported(model):
    # The sport fleet takes 1 - 0.88^2 = 0.2256 a year, which needs r above 0.2256 / 0.7744 = 0.2913.
    changes = {"initial.fleet.sport.harvest_rate": 0.12, "mse.strategies": ["east_only"]}
    found = koura.mse(model, set=changes)
    kept = koura.mse_runs(found)["parameters"]
    assert not found.converged and 0 < len(kept) < 12 and kept.min() > 0.2913
    assert f"{12 - len(kept)} of the 12 draws are left out" in found.summary["messages"][0]
    with pytest.raises(koura.InputError, match="no draw has a stock"):
        koura.mse(model, set=changes | {"initial.fleet.sport.harvest_rate": 0.3})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"remove": "mse"}, "has no such table"),
        ({"remove": "mse.fleet"}, "which takes the TACs: sport or pots"),
        ({"mse.strategies": ["sharde"]}, "Did you mean 'shared'"),
        ({"mse.criteria.fed": "mean_cach > 1"}, "Did you mean 'mean_catch'"),
        ({"mse.criteria.fed": "west.aav > 1"}, "there is no region 'west'"),
        ({"mse.criteria.fed": "aav"}, "must be a comparison"),
        ({"mse.criteria.fed": "east.rebuilt > 0"}, r"needs region\.east\.target"),
        ({"mse.catch": 100}, "is for each area"),
        ({"mse.rules_from": 2002}, "must come after 2002"),
        ({"mse.draws": 10**6, "rule.slope.catch": list(range(100))}, "the limit is 100,000,000"),
        ({"rule.slope.catch": [1, 1]}, "a list of different ones"),
        ({"rule.slope.plateau_from": [3, 5]}, "must be at least `plateau_from`"),
        ({"strategy.shared.tac.more": {"rule": "slope", "region": "east"}}, "covers east, and so does"),
        ({"remove": "region.east.level"}, "`measure`, `level` and `cv`"),
        ({"region.east.past.1990": 1}, "outside the years"),
        ({"remove": "process.production.r.bounds"}, "needs a proper prior or finite bounds"),
    ],
)
def test_bad_input(model, changes, message):
    with pytest.raises(koura.InputError, match=message):
        koura.mse(model, set=changes)


@pytest.mark.slow
def test_the_commands_save_a_report_and_leave_no_chunks(model, run, tmp_path):
    ended = koura_command("run", model, "--out", tmp_path)
    assert ended.status == 0 and "Done: 72 runs" in ended.out and "lag=0, latent_years=1" in ended.out
    ended = koura_command("mse", model, "--out", tmp_path, "--draws", 3, "--json")
    assert ended.status == 0 and json.loads(ended.out)["runs"] == 18
    assert not list(tmp_path.rglob("*.npz"))
    assert koura.open_run(tmp_path).model.title == "Two made-up stocks"
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(title in page for title in ("Trade-offs", "Response surfaces", "Sample trajectories"))


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_results(model, tmp_path):
    distributed = pytest.importorskip("distributed")
    contact, processes, many = tmp_path / "scheduler.json", [], {"mse.draws": 120}

    def launch(role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--host", "127.0.0.1", *options]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", str(contact)]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))

    def kill_midway(label, done, total):
        if done == 40:
            assert len(client.nthreads()) == 2
            processes[1].kill()

    try:
        launch("scheduler", "--port", "0")
        deadline = time.monotonic() + 120
        while not (contact.exists() and contact.read_text().rstrip().endswith("}")):
            assert time.monotonic() < deadline and processes[0].poll() is None
            time.sleep(0.1)
        address = json.loads(contact.read_text())["address"]
        for _ in range(2):
            launch("worker", "--nthreads", "1", "--no-nanny")
        local = koura.mse(model, set=many)
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            client.run(chunks.chunks_beside, None)  # imports Koura, so that neither is late to begin
            remote = koura.mse(model, set=many, scheduler=address, chunk_size=2, progress=kill_midway)
            assert len(client.nthreads()) == 1
        assert_same(local, remote)
    finally:
        for process in processes:
            process.kill()
            process.wait()
