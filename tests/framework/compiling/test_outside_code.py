import json
import os
import subprocess
import sys

import pytest
from support.cases import INPUTS

import koura
from koura.framework.compiling.outside_code import OUTSIDE_CODE
from koura.processes.production import Production

CASE = INPUTS / "stale_trace"
PLAIN, PATCHED = -36.983, -35.286
SCRIPT = f"import runpy; runpy.run_path({str(CASE / 'patch.py')!r}); from koura.cli import main; main()"


def objective(folder, *more, start=("-m", "koura")):
    command = [sys.executable, *start, "fit", CASE, "--json", "--out", folder / "run", *more]
    environment = os.environ | {"KOURA_CACHE": str(folder / "cache")}
    done = subprocess.run(command, env=environment, capture_output=True, check=True)
    return round(json.loads(done.stdout)["objective"]["total"], 3)


@pytest.mark.slow
def test_a_plugin_that_changes_a_built_in_process_leaves_no_trace(tmp_path):
    assert objective(tmp_path, "--plugin", CASE / "patch.py") == PATCHED
    assert not list(tmp_path.glob("cache/trace-*"))
    assert objective(tmp_path) == PLAIN
    assert list(tmp_path.glob("cache/trace-*"))


@pytest.mark.slow
def test_neither_a_plugin_nor_a_script_is_given_an_earlier_trace(tmp_path):
    assert objective(tmp_path) == PLAIN
    assert objective(tmp_path, "--plugin", CASE / "patch.py") == PATCHED
    assert objective(tmp_path, start=("-c", SCRIPT)) == PATCHED
    assert objective(tmp_path) == PLAIN


@pytest.mark.slow
def test_a_plugin_loaded_after_a_fit_is_not_given_the_program_in_memory(monkeypatch):
    monkeypatch.setattr(Production, "prepare", Production.prepare)  # so that the patch is undone
    assert round(koura.fit(CASE).summary["objective"]["total"], 3) == PLAIN
    try:
        run = koura.fit(koura.load(CASE, plugins=[CASE / "patch.py"]))
    finally:
        OUTSIDE_CODE.plugins_loaded += 1  # and its programs are not used again
    assert round(run.summary["objective"]["total"], 3) == PATCHED
