import errno
import json
import subprocess
import sys

import pytest
from support.command import koura_command

from koura.runs import loading

pytestmark = pytest.mark.quick


def failing_with(error, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(loading, "load", fail)
    return koura_command("fit", "scrl", "--json")


@pytest.mark.parametrize(
    "error",
    [ZeroDivisionError(), RecursionError(), MemoryError(), EOFError(), SystemExit(1), SystemExit("no")],
)
def test_a_crash_has_a_status_of_its_own(monkeypatch, error):
    done = failing_with(error, monkeypatch)
    assert done.status == 3
    assert "Traceback" in done.err and type(error).__name__ in done.err
    assert json.loads(done.out)["crash"]


@pytest.mark.parametrize(
    ("error", "status"), [(BrokenPipeError(errno.EPIPE, ""), 141), (KeyboardInterrupt(), 130)]
)
def test_being_stopped_is_neither_a_crash_nor_a_failure_to_converge(monkeypatch, error, status):
    done = failing_with(error, monkeypatch)
    assert (done.status, done.out) == (status, "")


def test_a_broken_install_is_a_crash(tmp_path):
    (tmp_path / "typer.py").write_text("raise ImportError('half installed')")
    done = subprocess.run([sys.executable, "-m", "koura"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 3
    assert "half installed" in done.stderr and "pip check" in done.stderr
