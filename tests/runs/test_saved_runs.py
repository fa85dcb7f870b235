"""Saved runs keep opening. tests/fixtures holds one from each release, never to be rewritten."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import attrs
import pytest

import koura
from koura.runs.fitting import evaluate

FIXTURES = sorted((Path(__file__).parent.parent / "fixtures").glob("run_format_*"))
SAVES_FOREVER = """
import itertools, sys
import koura

run = koura.open_run(sys.argv[1])
for count in itertools.count(1):
    marked = {name: table.assign(save=count) for name, table in run.tables.items()}
    run.adding({"save": count}, marked).save(sys.argv[1])
    print(count, flush=True)
"""


@pytest.fixture(params=FIXTURES, ids=lambda path: path.name)
def folder(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "run"))


@pytest.mark.quick
def test_it_opens_whole_and_its_model_gives_the_same_answers(folder):
    run = koura.open_run(folder)
    assert run.summary == json.loads((folder / "summary.json").read_text())
    assert len(run.tables) == len(list((folder / "tables").iterdir()))
    assert koura.posterior(run)["posterior"].sizes["chain"] == 2
    found = evaluate(run.model, run.values)
    assert sum(found["terms"].values()) == pytest.approx(run.summary["objective"]["total"], rel=1e-9)
    assert found["indicators"].tolist() == pytest.approx(run.quantities["value"].tolist(), rel=1e-9)


def test_it_projects_again(folder):
    saved = koura.open_run(folder).table("decisions")["median"].tolist()
    assert koura.project(folder).table("decisions")["median"].tolist() == pytest.approx(saved, rel=1e-9)


def test_a_newer_format_says_so(folder):
    run = koura.open_run(folder)
    attrs.evolve(run, summary=run.summary | {"format": 99}).save(folder)
    with pytest.raises(koura.InputError, match=r"format 99.*upgrade"):
        koura.open_run(folder)


def test_an_edited_input_is_noticed(folder):
    (folder / "inputs/catch.csv").write_text("year,catch\n")
    with pytest.raises(koura.InputError, match=r"catch\.csv"):
        koura.open_run(folder)


@pytest.mark.slow
def test_a_run_that_is_killed_while_it_writes_leaves_one_whole_save(folder):
    command = [sys.executable, "-c", SAVES_FOREVER, str(folder)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as saver:
        finished = int(saver.stdout.readline())
        time.sleep(0.037)
        saver.kill()
    run = koura.open_run(folder)
    assert run.summary["save"] >= finished
    assert {save for table in run.tables.values() for save in table["save"]} == {run.summary["save"]}
