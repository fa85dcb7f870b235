"""Result folders that survive a crash and never harm a file that Koura did not write.

A save writes its files and their manifest into STAGING, then renames that folder to PENDING. The rename
is the commit. Before it the earlier results are untouched; after it the files move into place, the
manifest last, and whoever opens the folder next can finish the move.
"""

import hashlib
import json
import os
import re
import shutil
import tempfile
import time
import unicodedata
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import TypeVar

import attrs

from koura.errors import InputError, Problem, Problems
from koura.files.faults import PAUSES, explained, patiently

FORMAT = 1
MANIFEST = "koura-manifest.json"
STAGING, PENDING, LOCK = ".koura-staging", ".koura-pending", ".koura-lock"
LOCK_WAIT_SECONDS = 60

_LONGEST_STEM = 60
_RESERVED = re.compile(r"(con|prn|aux|nul|com[0-9]|lpt[0-9]) *(\..*)?", re.I)
_FORBIDDEN = re.compile(r'[\x00-\x1f\ud800-\udfff<>:"\\|?*]|[. ]$')
_ADVICE = "Move it away, or choose another folder."

Digests = dict[str, str]  # file name -> sha256
T = TypeVar("T")


def save_files(
    folder: Path, files: Mapping[str, bytes | str], *, keep: Callable[[str], bool] = lambda name: False
) -> None:
    """Replaces the folder's results with `files`, all or nothing. Names are relative, with / for subfolders.

    Files of the earlier save that are not among them are removed, unless `keep(name)`.
    """
    folder = Path(folder)
    with _writing(folder):
        kept = _check(folder, list(files), keep)
        try:
            _stage(folder / STAGING, files, kept)
            (folder / STAGING).rename(folder / PENDING)
            _sync_folder(folder)
            _finish(folder)
        except KeyboardInterrupt:
            _finish(folder)
            raise
        finally:
            shutil.rmtree(folder / STAGING, ignore_errors=True)


def check_writable(
    folder: Path, names: Iterable[str] = (), *, keep: Callable[[str], bool] = lambda name: False
) -> None:
    """Raises now what saving `names` would raise after a long job. It does not create the folder."""
    folder = Path(folder)
    with explained(folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        _require_folder(existing)
        tempfile.TemporaryFile(dir=existing).close()
        if (folder / PENDING).exists():
            with _writing(folder):
                pass
        _check(folder, list(names), keep)


def load_files(folder: Path) -> Mapping[str, bytes]:
    """The files of the last save. Each is read, and checked against the manifest, when it is asked for."""
    folder = Path(folder)
    with explained(folder, "read"):
        if not folder.exists():
            raise InputError(Problem(str(folder), "", "there is no such folder."))
        _require_folder(folder)
        if (folder / PENDING).exists():
            # Where the save cannot be finished, as on a read-only disk, its files are read where they wait.
            with suppress(InputError), _writing(folder):
                pass
    return _saved_files(folder)


def read_files(folder: Path, read: Callable[[Mapping[str, bytes]], T]) -> T:
    """What `read` makes of the files of one whole save, though another process be saving there."""
    folder = Path(folder)
    try:
        return read(load_files(folder))
    except InputError:
        if not any(os.path.lexists(folder / name) for name in (STAGING, PENDING, MANIFEST)):
            raise
    with suppress(OSError), _locked(folder):  # a fault that remains while no one saves is real
        return read(_saved_files(folder))
    for pause in PAUSES:  # a reader who may not write cannot take the lock
        with suppress(InputError):
            return read(_saved_files(folder))
        time.sleep(pause)
    return read(_saved_files(folder))


def _saved_files(folder: Path) -> "_SavedFiles":
    with explained(folder, "read"):
        for manifest in (folder / PENDING / MANIFEST, folder / MANIFEST):
            with suppress(FileNotFoundError, NotADirectoryError):
                return _SavedFiles(folder, _read_manifest(manifest), pending=manifest.parent != folder)
        cause = f"this is not a folder of Koura results: it has no {MANIFEST}."
        if (folder / "model.toml").is_file():
            cause += f" It holds a model: `koura run {folder}` fits that, and says where the results are."
    raise InputError(Problem(str(folder), "", cause))


def write_atomic(path: Path, content: bytes | str) -> None:
    """Replaces one file, whoever wrote it, so that a reader sees the old content or the new, whole."""
    path = Path(path)
    temporary = path.parent / f".koura-{uuid.uuid4().hex}.tmp"
    with explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            _write(temporary, _encoded(content))
            patiently(temporary.replace, path)
        finally:
            temporary.unlink(missing_ok=True)
        _sync_folder(path.parent)


def safe_name(label: str) -> str:
    """A file name that is valid on every system. Labels that differ, even in case, get different names.

    A short label of small letters, digits and inner "_", "-" or "." is its own name. Any other is
    simplified and ends in a hash of the original.
    """
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", label) if not unicodedata.combining(c))
    stem = re.sub(r"[^a-z0-9_.-]+", "_", unaccented.lower())[:_LONGEST_STEM].strip("_.-")
    if stem and stem == label and _is_valid_name(stem) and not re.search(r"-[0-9a-f]{8}$", stem):
        return stem
    return f"{stem.replace('.', '_') or 'label'}-{_digest(label.encode(errors='surrogatepass'))[:8]}"


@attrs.frozen(eq=False)
class _SavedFiles(Mapping[str, bytes]):
    folder: Path
    digests: Digests
    pending: bool

    def __iter__(self) -> Iterator[str]:
        return iter(self.digests)

    def __len__(self) -> int:
        return len(self.digests)

    def __contains__(self, name: object) -> bool:
        return name in self.digests

    def __getitem__(self, name: str) -> bytes:
        expected, path = self.digests[name], self.folder / name
        with explained(path, "read"):
            waiting = self.folder / PENDING / _staged_name(name)
            source = waiting if self.pending and waiting.exists() else path
            if not source.exists():
                cause = "this file of the saved results is missing."
            elif not source.is_file() or not source.resolve().is_relative_to(self.folder.resolve()):
                cause = "this file of the saved results has been replaced by a link or a folder."
            elif _digest(content := source.read_bytes()) != expected:
                cause = "this file has changed since Koura saved it."
            else:
                return content
        if _saved_files(self.folder).digests != self.digests:
            cause = "these results were saved again while they were being read. Open them again."
            raise InputError(Problem(str(self.folder), "", cause))
        raise InputError(Problem(str(path), "", f"{cause} Restore it, or run the model again."))


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    try:
        with FileLock(folder / LOCK, timeout=LOCK_WAIT_SECONDS):
            yield
    except Timeout:
        raise InputError(Problem(str(folder), "", "another Koura process is saving here.")) from None


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    """Holds the folder against other writers, once an interrupted save is finished or cleared away."""
    with explained(folder):
        if folder.exists():
            _require_folder(folder)
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            _finish(folder)
            shutil.rmtree(folder / STAGING, ignore_errors=True)
            yield


def _require_folder(path: Path) -> None:
    if not path.is_dir():
        raise InputError(Problem(str(path), "", "this is a file, but results need a folder."))


def _check(folder: Path, names: list[str], keep: Callable[[str], bool]) -> Digests:
    """Refuses a save that would harm a user's file. Returns the earlier files that stay."""
    earlier = _earlier(folder)
    kept = {
        n: digest for n, digest in earlier.items() if n not in names and keep(n) and (folder / n).exists()
    }
    problems = Problems()
    seen: dict[str, str] = {}
    for name in (*kept, *names):
        if not _is_valid_name(name):
            problems.add(Problem(str(folder), "", f"{name!r} cannot be the name of a result file."))
            continue
        for part in (name, *(f"{parent}/" for parent in PurePosixPath(name).parents[:-1])):
            twin = seen.setdefault(unicodedata.normalize("NFC", part).casefold().rstrip("/"), part)
            if twin != part:
                problems.add(Problem(str(folder), "", f"the names {twin!r} and {part!r} would collide."))
    problems.raise_any()
    _require_own(folder, [name for name in (*earlier, *names) if name not in kept], earlier)
    return kept


def _require_own(folder: Path, names: list[str], earlier: Digests) -> None:
    """Refuses unless each name is free, or is a file just as Koura wrote it."""
    problems = Problems()
    for name in dict.fromkeys(names):
        path = folder / name
        for parent in (folder / part for part in PurePosixPath(name).parents[:-1]):
            if parent.is_symlink() or (parent.exists() and not parent.is_dir()):
                problems.add(Problem(str(parent), "", f"Koura needs a real folder of this name. {_ADVICE}"))
        if not os.path.lexists(path):
            continue
        # Where the disk ignores case, a new name can stand for an earlier file.
        aliases = (old for old in earlier if old.casefold() == name.casefold() and (folder / old).exists())
        own = (
            None if path.is_symlink() else next((old for old in aliases if path.samefile(folder / old)), None)
        )
        if own is None or not path.is_file():
            problems.add(
                Problem(str(path), "", f"Koura did not write this and will not replace it. {_ADVICE}")
            )
        elif _file_digest(path) != earlier[own]:
            cause = f"this file has changed since Koura saved it, so Koura will not replace it. {_ADVICE}"
            problems.add(Problem(str(path), "", cause))
    problems.raise_any()


def _stage(staging: Path, files: Mapping[str, bytes | str], kept: Digests) -> None:
    staging.mkdir()
    digests = dict(kept)
    for name, given in files.items():
        content = _encoded(given)
        _write(staging / _staged_name(name), content)
        digests[name] = _digest(content)
    manifest = json.dumps({"format": FORMAT, "sha256": dict(sorted(digests.items()))}, indent=1)
    _write(staging / MANIFEST, _encoded(manifest + "\n"))
    _sync_folder(staging)


def _finish(folder: Path) -> None:
    """Moves a committed save into place. It can be interrupted and repeated at any step."""
    pending = folder / PENDING
    if not pending.exists():
        return
    if pending.is_symlink():
        raise InputError(Problem(str(pending), "", f"Koura did not make this link. {_ADVICE}"))
    if (pending / MANIFEST).exists():
        earlier, new = _earlier(folder), _read_manifest(pending / MANIFEST)
        waiting = [name for name in new if (pending / _staged_name(name)).exists()]
        placed = [folder / name for name in new if name not in waiting and (folder / name).exists()]
        stale = [name for name in earlier if name not in new and not _is_among(folder / name, placed)]
        # The user may have been at work in the folder since the save was interrupted.
        _require_own(folder, stale + waiting, earlier)
        for name in stale:
            patiently((folder / name).unlink, missing_ok=True)
            for parent in PurePosixPath(name).parents[:-1]:
                with suppress(OSError):  # it stays unless it is empty
                    (folder / parent).rmdir()
        for name in waiting:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            patiently((pending / _staged_name(name)).replace, folder / name)
        for parent in {parent for name in new for parent in PurePosixPath(name).parents}:
            _sync_folder(folder / parent)
        patiently((pending / MANIFEST).replace, folder / MANIFEST)
        _sync_folder(folder)
    shutil.rmtree(pending)


def _is_among(path: Path, others: list[Path]) -> bool:
    twins = (other for other in others if str(other).casefold() == str(path).casefold())
    return path.exists() and any(map(path.samefile, twins))


def _earlier(folder: Path) -> Digests:
    return _read_manifest(folder / MANIFEST) if os.path.lexists(folder / MANIFEST) else {}


def _read_manifest(path: Path) -> Digests:
    try:
        manifest = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        manifest = None
    match manifest:
        case {"format": int(version)} if version > FORMAT:
            cause = (
                f"these results were saved by a newer Koura, in format {version}; "
                f"this one reads up to format {FORMAT}. Upgrade Koura."
            )
        case {"format": 1, "sha256": dict(digests)}:
            wrong = [name for name in digests if not _is_valid_name(name)]
            if not wrong:
                return digests
            cause = f"the manifest is damaged: {wrong[0]!r} is not the name of a file inside the folder."
        case _:
            cause = (
                "the manifest is damaged, or Koura did not write it. Restore it, or choose another folder."
            )
    raise InputError(Problem(str(path), "", cause))


def _is_valid_name(name: str) -> bool:
    """Whether a name stays inside the folder and can be created on every system."""
    if name.casefold() == MANIFEST or name.casefold().startswith(".koura-"):
        return False
    return all(
        part and not _FORBIDDEN.search(part) and not _RESERVED.fullmatch(part) and len(part.encode()) <= 255
        for part in name.split("/")
    )


def _staged_name(name: str) -> str:
    return _digest(name.encode())[:32]


def _encoded(content: bytes | str) -> bytes:
    return content.encode() if isinstance(content, str) else content


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _write(path: Path, content: bytes) -> None:
    with path.open("xb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


def _sync_folder(folder: Path) -> None:
    # Windows and some network disks cannot open or sync a folder.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
