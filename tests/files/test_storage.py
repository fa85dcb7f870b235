import errno
import hashlib
import itertools
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from koura.errors import InputError
from koura.files import storage
from koura.files.storage import MANIFEST, check_writable, load_files, safe_name, save_files, write_atomic

pytestmark = pytest.mark.quick

OLD = {"summary.json": b"old", "figures/gone.svg": b"old figure", "inputs/catch.csv": b"old catch"}
NEW = {"summary.json": b"new", "inputs/catch.csv": b"new catch", "tables/added.csv": b"new table"}


def on_disk(folder):
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_bytes() for name, path in files.items() if name not in (MANIFEST, storage.LOCK)}


@pytest.fixture
def run(tmp_path):
    save_files(tmp_path / "run", OLD)
    return tmp_path / "run"


def test_a_moved_folder_reopens_and_its_manifest_has_plain_hashes(run, tmp_path):
    moved = run.rename(tmp_path / "moved")
    assert dict(load_files(moved)) == OLD
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in OLD.items()}
    assert json.loads((moved / MANIFEST).read_text()) == {"format": 1, "sha256": hashes}


def test_text_is_saved_as_utf8_with_its_own_line_ends(tmp_path):
    save_files(tmp_path, {"a.txt": "kōura\n"})
    assert on_disk(tmp_path) == {"a.txt": b"k\xc5\x8dura\n"}


def test_a_second_save_removes_only_its_own_stale_files(run):
    (run / "notes.txt").write_bytes(b"mine")
    save_files(run, NEW)
    assert on_disk(run) == NEW | {"notes.txt": b"mine"}
    assert not (run / "figures").exists()


def test_kept_files_stay_part_of_the_results(run):
    save_files(run, NEW, keep=lambda name: name.startswith("figures/"))
    assert dict(load_files(run)) == NEW | {"figures/gone.svg": b"old figure"}
    save_files(run, NEW)
    assert on_disk(run) == NEW


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("summary.json", "has changed"),
        ("figures/gone.svg", "has changed"),
        ("tables/added.csv", "did not write"),
        ("tables", "real folder"),
    ],
)
def test_a_users_file_is_never_replaced_or_deleted(run, name, cause):
    (run / name).parent.mkdir(exist_ok=True)
    (run / name).write_bytes(b"mine")
    with pytest.raises(InputError, match=cause):
        check_writable(run, NEW)
    with pytest.raises(InputError, match=cause):
        save_files(run, NEW)
    assert on_disk(run) == OLD | {name: b"mine"}


def test_a_deleted_file_does_not_block_a_save(run):
    (run / "summary.json").unlink()
    save_files(run, NEW)
    assert on_disk(run) == NEW


@pytest.mark.skipif(os.name == "nt", reason="links need privileges on Windows")
def test_links_out_of_the_folder_are_not_followed(run, tmp_path):
    outside = Path(shutil.move(run / "inputs", tmp_path / "outside"))
    (run / "inputs").symlink_to(outside)
    with pytest.raises(InputError, match="link"):
        load_files(run)["inputs/catch.csv"]
    with pytest.raises(InputError, match="real folder"):
        save_files(run, NEW)
    assert on_disk(outside) == {"catch.csv": b"old catch"}


@pytest.mark.parametrize(
    "name", ["../x", "/x", "C:/x", "a\\b", "a//b", "", "nul.csv", MANIFEST, ".koura-lock"]
)
def test_names_must_be_portable_and_inside_the_folder(run, name):
    with pytest.raises(InputError, match="cannot be the name"):
        save_files(run, {name: b""})
    (run / MANIFEST).write_text(json.dumps({"format": 1, "sha256": {name: "0"}}))
    with pytest.raises(InputError, match="manifest is damaged"):
        load_files(run)


@pytest.mark.parametrize("names", [("a.csv", "A.csv"), ("a", "a/b"), ("a/b", "A/c")])
def test_names_that_would_collide_are_refused(tmp_path, names):
    with pytest.raises(InputError, match="collide"):
        save_files(tmp_path, dict.fromkeys(names, b""))


def test_check_writable_creates_nothing_and_refuses_a_file(tmp_path):
    check_writable(tmp_path / "a" / "b", ["summary.json"])
    assert not list(tmp_path.iterdir())
    (tmp_path / "a").touch()
    for folder in (tmp_path / "a", tmp_path / "a" / "b"):
        with pytest.raises(InputError, match="is a file"):
            check_writable(folder)


@pytest.mark.skipif(os.name == "nt" or os.geteuid() == 0, reason="needs permissions that bind this user")
def test_a_read_only_folder_can_be_read_but_not_written(run):
    run.chmod(0o555)
    try:
        assert dict(load_files(run)) == OLD
        with pytest.raises(InputError, match="cannot be written"):
            check_writable(run)
    finally:
        run.chmod(0o755)


def test_each_file_is_checked_when_it_is_read(run):
    (run / "summary.json").write_bytes(b"edited")
    (run / "figures/gone.svg").unlink()
    files = load_files(run)
    assert "summary.json" in files
    assert files.get("other") is None
    assert files["inputs/catch.csv"] == b"old catch"
    with pytest.raises(InputError, match=r"summary\.json: this file has changed"):
        files["summary.json"]
    with pytest.raises(InputError, match=r"gone\.svg: .* is missing"):
        files["figures/gone.svg"]


@pytest.mark.parametrize(
    ("manifest", "cause"), [('{"format": 2}', "newer Koura"), ("{", "damaged"), ("[]", "damaged")]
)
def test_an_unreadable_manifest_stops_reading_and_saving(run, manifest, cause):
    (run / MANIFEST).write_text(manifest)
    for action in (load_files, check_writable, lambda folder: save_files(folder, NEW)):
        with pytest.raises(InputError, match=cause):
            action(run)
    assert on_disk(run) == OLD


def test_other_folders_are_not_results(tmp_path):
    with pytest.raises(InputError, match="not a folder of Koura results"):
        load_files(tmp_path)
    with pytest.raises(InputError, match="no such folder"):
        load_files(tmp_path / "absent")


def fail_from(patch, step, error, *, once):
    """Makes the disk fail at its `step`th change. Returns the list of failures so far."""
    count, failures = itertools.count(), []

    def failing(original):
        def call(*args, **kwargs):
            if next(count) >= step and not (once and failures):
                failures.append(error)
                raise error
            return original(*args, **kwargs)

        return call

    for name in ("fsync", "mkdir", "rename", "replace"):
        patch.setattr(os, name, failing(getattr(os, name)))
    return failures


@pytest.mark.parametrize(
    "error", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()], ids=["full", "ctrl-c"]
)
def test_a_failure_at_any_step_leaves_one_whole_run(tmp_path, monkeypatch, error):
    outcomes = []
    for step in itertools.count():
        folder = tmp_path / str(step)
        save_files(folder, OLD)
        with monkeypatch.context() as patch:
            failures = fail_from(patch, step, error, once=isinstance(error, KeyboardInterrupt))
            try:
                save_files(folder, NEW)
            except InputError as refusal:
                assert "the disk is full" in str(refusal)
            except KeyboardInterrupt:
                assert on_disk(folder) in (OLD, NEW)
            if not failures:
                break
            outcomes.append(dict(load_files(folder)))  # while the disk is still full
        assert dict(load_files(folder)) == on_disk(folder) == outcomes[-1]
    commit = outcomes.index(NEW)
    assert commit > 0
    assert outcomes == [OLD] * commit + [NEW] * (len(outcomes) - commit)


PAUSED_SAVE = f"""
import itertools, os, sys
from koura.files.storage import save_files

count = itertools.count()
def pausing(original):
    def call(*args, **kwargs):
        if next(count) == int(sys.argv[2]):
            print("paused", flush=True)
            sys.stdin.read()
        return original(*args, **kwargs)
    return call
for name in ("fsync", "rename", "replace", "unlink", "rmdir"):
    setattr(os, name, pausing(getattr(os, name)))
save_files(sys.argv[1], {NEW!r})
"""


def kill_while_saving(folder, step):
    command = [sys.executable, "-c", PAUSED_SAVE, str(folder), str(step)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        paused = process.stdout.readline()
        if paused:
            process.kill()
    assert paused or process.returncode == 0
    return bool(paused)


@pytest.mark.slow
def test_a_process_killed_at_any_step_leaves_one_whole_run(tmp_path):
    outcomes = []
    for step in itertools.count():
        folder = tmp_path / str(step)
        save_files(folder, OLD)
        if not kill_while_saving(folder, step):
            break
        outcomes.append(dict(load_files(folder)))
        assert outcomes[-1].items() <= on_disk(folder).items()
        save_files(folder, {"third": b"3"})
        assert on_disk(folder) == {"third": b"3"}
    commit = outcomes.index(NEW)
    assert commit > 0
    assert outcomes == [OLD] * commit + [NEW] * (len(outcomes) - commit)


def test_an_edit_made_after_a_crash_survives_the_recovery(run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "_finish", lambda folder: None)
        save_files(run, NEW)
    (run / "summary.json").write_bytes(b"mine")
    assert dict(load_files(run)) == NEW
    with pytest.raises(InputError, match="has changed"):
        save_files(run, NEW)
    assert (run / "summary.json").read_bytes() == b"mine"


def test_simultaneous_saves_do_not_mix(tmp_path):
    runs = [{f"{name}.txt": bytes([number]) for name in "abc"} for number in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda files: save_files(tmp_path, files), runs))
    assert dict(load_files(tmp_path)) in runs


def test_write_atomic_keeps_the_old_content_when_the_disk_is_full(tmp_path, monkeypatch):
    write_atomic(tmp_path / "checkpoint", "first")
    write_atomic(tmp_path / "checkpoint", b"second")
    fail_from(monkeypatch, 1, OSError(errno.ENOSPC, "No space"), once=True)
    with pytest.raises(InputError, match="disk is full"):
        write_atomic(tmp_path / "checkpoint", b"third")
    assert on_disk(tmp_path) == {"checkpoint": b"second"}


def test_safe_names_are_readable_and_distinct(tmp_path):
    assert safe_name("pots.sl_2") == "pots.sl_2"
    assert safe_name("Kōura / North").startswith("koura_north-")
    labels = ["cpue", "CPUE", safe_name("CPUE"), "a/b", "a_b", "con", "nul.x", "..", "", "x" * 300, "x" * 301]
    save_files(tmp_path, {safe_name(label): label for label in labels})
    assert len(on_disk(tmp_path)) == len(labels)


@pytest.mark.slow
@settings(derandomize=True, database=None, deadline=None)
@given(st.text())
def test_any_label_gives_a_short_plain_name(label):
    name = safe_name(label)
    assert 0 < len(name) < 70
    assert name[0].isalnum()
    assert set(name) <= set("abcdefghijklmnopqrstuvwxyz0123456789_.-")
