"""A folder of results that another process or program is using too."""

import errno
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import koura
from koura.errors import InputError
from koura.files import faults, storage
from koura.files.storage import load_files, read_files, save_files

pytestmark = pytest.mark.quick

OLD = {"a.csv": b"old a", "tables/b.csv": b"old b", "gone.csv": b"old"}
NEW = {"a.csv": b"new a", "tables/b.csv": b"new b"}
SAVED_RUN = Path(__file__).parents[1] / "fixtures" / "run_format_1"


@pytest.mark.parametrize("may_lock", [True, False])
def test_a_save_between_two_reads_gives_the_new_results_whole(tmp_path, monkeypatch, may_lock):
    save_files(tmp_path, OLD)

    def refuse(_):
        raise PermissionError

    def read(files):
        if (first := files["a.csv"]) == b"old a":
            save_files(tmp_path, NEW)
            if not may_lock:
                monkeypatch.setattr(storage, "_locked", refuse)
        return first, files["tables/b.csv"]

    assert read_files(tmp_path, read) == (b"new a", b"new b")


def test_files_that_were_saved_over_are_not_called_damaged(tmp_path):
    save_files(tmp_path, OLD)
    files = load_files(tmp_path)
    save_files(tmp_path, NEW)
    for name in OLD:
        with pytest.raises(InputError, match="saved again while they were being read"):
            files[name]


def test_a_reader_beside_a_busy_writer_always_gets_one_whole_save(tmp_path):
    save_files(tmp_path, OLD)
    with ThreadPoolExecutor(1) as pool:
        saves = [pool.submit(save_files, tmp_path, files) for files in (NEW, OLD) * 15]
        while not saves[-1].done():
            assert read_files(tmp_path, dict) in (OLD, NEW)
    assert not any(save.exception() for save in saves)


def test_real_damage_is_still_named(tmp_path):
    save_files(tmp_path, OLD)
    (tmp_path / "a.csv").write_bytes(b"edited")
    with pytest.raises(InputError, match=r"a\.csv: this file has changed"):
        read_files(tmp_path, dict)


def test_an_open_run_keeps_its_own_model_when_its_folder_is_saved_in(tmp_path):
    folder = shutil.copytree(SAVED_RUN, tmp_path / "run")
    first, second = koura.open_run(folder), koura.open_run(folder)
    second.inputs = {**second.inputs, "cpue.csv": second.inputs["cpue.csv"].rstrip() + b"1\n"}
    second.save(folder)
    assert first.model.fingerprint == koura.open_run(SAVED_RUN).model.fingerprint
    assert first.model.fingerprint != koura.open_run(folder).model.fingerprint


def hold_open(monkeypatch, method, held, winerror, times=100):
    """As Windows refuses a file that a spreadsheet has open."""
    usual, refusals = getattr(Path, method), iter(range(times))

    def refusing(path, *arguments, **options):
        if held in (path, *arguments) and next(refusals, None) is not None:
            error = PermissionError(errno.EACCES, "Access is denied", str(path))
            error.winerror, error.filename2 = winerror, str(held) if method == "replace" else None
            raise error
        return usual(path, *arguments, **options)

    monkeypatch.setattr(Path, method, refusing)
    monkeypatch.setattr(faults, "PAUSES", (0, 0))


@pytest.mark.parametrize(
    ("method", "name", "winerror"),
    [("replace", "tables/b.csv", 5), ("unlink", "gone.csv", 32), ("open", "a.csv", None)],
)
def test_a_file_that_another_program_holds_is_named(tmp_path, monkeypatch, method, name, winerror):
    save_files(tmp_path, OLD)
    with monkeypatch.context() as patch:
        hold_open(patch, method, tmp_path / name, winerror)
        with pytest.raises(InputError, match="another program has it open") as raised:
            save_files(tmp_path, NEW)
    assert raised.value.problems[0].file == str(tmp_path / name)
    save_files(tmp_path, NEW)
    assert read_files(tmp_path, dict) == NEW


def test_a_file_that_is_held_for_a_moment_is_waited_for(tmp_path, monkeypatch):
    save_files(tmp_path, OLD)
    hold_open(monkeypatch, "replace", tmp_path / "a.csv", 32, times=2)
    save_files(tmp_path, NEW)
    assert (tmp_path / "a.csv").read_bytes() == b"new a"
