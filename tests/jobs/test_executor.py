import _thread
import itertools
import json
import os
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from support import jobs

from koura.errors import InputError
from koura.jobs import executor
from koura.jobs.executor import Outcome, run_jobs


@pytest.mark.quick
def test_a_failed_job_does_not_lose_the_others():
    assert sorted(run_jobs(jobs.scale, [1, "bad", 3], shared=10)) == [
        Outcome(0, 10),
        Outcome(1, error="ZeroDivisionError: no such number"),
        Outcome(2, 30),
    ]
    assert list(run_jobs(jobs.scale, [])) == []


def test_outcomes_come_as_jobs_finish():
    release = threading.Event()
    outcomes = run_jobs(lambda _, wait: release.wait(20) if wait else None, [True, False], workers=2)
    assert next(outcomes).index == 1
    release.set()
    assert list(outcomes) == [Outcome(0, True)]


def test_jobs_are_drawn_only_as_there_is_room():
    endless = itertools.count()
    outcomes = run_jobs(jobs.scale, endless, shared=1, workers=2)
    assert len(list(itertools.islice(outcomes, 10))) == 10
    outcomes.close()
    assert next(endless) <= 14


def test_ctrl_c_does_not_wait_for_a_running_job():
    release, begun, ended = threading.Event(), [], []

    def job(_, number):
        begun.append(number)
        time.sleep(0.1)
        _thread.interrupt_main()
        ended.append(release.wait(20))

    with pytest.raises(KeyboardInterrupt):
        list(run_jobs(job, range(5), workers=1))
    assert begun == [0] and not ended
    release.set()


def test_a_running_job_learns_that_it_was_abandoned():
    begun, stopped = threading.Event(), threading.Event()

    def job(_, long):
        if not long:
            return begun.wait(20)
        begun.set()
        with pytest.raises(KeyboardInterrupt):
            for _ in range(2000):
                executor.stop_if_abandoned()
                time.sleep(0.01)
        return stopped.set()

    outcomes = run_jobs(job, [True, False], workers=2)
    assert next(outcomes).index == 1 and not stopped.is_set()
    outcomes.close()
    assert stopped.wait(20)


def test_no_workers_is_bad_input():
    with pytest.raises(InputError, match="workers: must be at least 1"):
        run_jobs(jobs.scale, [1], workers=0)


def test_missing_dask_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"koura\[dask\]"):
        list(run_jobs(jobs.scale, [1], scheduler="unused"))


def test_an_unreachable_scheduler_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executor, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:  # our own port, on which nothing listens
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match=f"{address}: cannot be reached"):
            list(run_jobs(jobs.scale, [1], scheduler=address))


@pytest.mark.slow
def test_a_cluster_survives_the_loss_of_a_worker(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    environment = {**os.environ, "PYTHONPATH": str(Path(jobs.__file__).parent.parent)}
    contact = tmp_path / "scheduler.json"
    processes = []

    def launch(role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--host", "127.0.0.1", *options]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", str(contact)]
        processes.append(subprocess.Popen(command, env=environment, cwd=tmp_path, stderr=subprocess.DEVNULL))
        return processes[-1]

    try:
        scheduler = launch("scheduler", "--port", "0")
        deadline = time.monotonic() + 90
        while not (contact.exists() and contact.read_text().rstrip().endswith("}")):
            assert time.monotonic() < deadline and scheduler.poll() is None
            time.sleep(0.1)
        address = json.loads(contact.read_text())["address"]
        with monkeypatch.context() as patch, pytest.raises(InputError, match="no workers"):
            patch.setattr(executor, "WORKERLESS_SECONDS", 0.3)
            list(run_jobs(jobs.scale, [1], shared=1, scheduler=address))

        for _ in range(2):
            launch("worker", "--nthreads", "1", "--no-nanny")
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            client.run(jobs.load_koura)  # so that neither is late to begin
        outcomes = []
        for outcome in run_jobs(
            jobs.square_slowly, range(40), shared=jobs.Parcel(tmp_path), scheduler=address
        ):
            outcomes.append(outcome)
            if len(outcomes) == 15:
                processes[1].kill()
        outcomes.sort()
        assert [outcome.result[0] for outcome in outcomes] == [number**2 for number in range(40)]
        workers = {outcome.result[1] for outcome in outcomes}
        assert len(workers) == 2
        assert all((tmp_path / f"received-{pid}").read_text().count("once") == 1 for pid in workers)

        failed, passed = sorted(run_jobs(jobs.scale, ["bad", 2], shared=3, scheduler=address))
        assert (failed.error, passed.result) == ("ZeroDivisionError: no such number", 6)

        with pytest.raises(InputError, match="connection was lost"):
            for _ in run_jobs(
                jobs.square_slowly, range(400), shared=jobs.Parcel(tmp_path), scheduler=address
            ):
                scheduler.kill()
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_the_blas_that_jax_loads_later_is_also_held_to_one_thread():
    script = """
import jax.numpy as jnp, threadpoolctl
from koura.jobs.executor import one_blas_thread
with one_blas_thread():
    jnp.linalg.inv(jnp.eye(3))
    print({found["num_threads"] for found in threadpoolctl.threadpool_info()} - {1})
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment).strip() == b"set()"


def test_spare_cores_keep_the_order_and_numpys_settings(monkeypatch):
    monkeypatch.setattr(executor, "available_cores", lambda: 2)

    def slow(item):
        time.sleep(0.01)
        return item**2, np.geterr()["over"], threading.current_thread() is threading.main_thread()

    with np.errstate(over="ignore"):
        squares, settings, in_main = zip(*executor.each_on_spare_cores(slow, range(5)), strict=True)
    assert squares == (0, 1, 4, 9, 16)
    assert set(settings) == {"ignore"}
    assert in_main == (True, False, False, False, False)
    assert executor.each_on_spare_cores(slow, []) == []


def test_an_error_on_a_spare_core_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(executor, "available_cores", lambda: 2)
    with pytest.raises(ZeroDivisionError):
        executor.each_on_spare_cores(lambda item: time.sleep(0.01) or 1 / item, [3, 2, 1, 0, 4])
