"""The folder of traced and compiled programs. Whatever is wrong with it costs only time."""

import hashlib
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs
import jax
import platformdirs

from koura.errors import InputError
from koura.files.storage import write_atomic
from koura.limits import MAX_CACHE_BYTES

# All that may be deleted: entries, those that JAX wrote for Koura 0.1, and writes that were cut short.
_OWN = re.compile(r"(trace|program)-[0-9a-f]{64}|jit_.*-[0-9a-f]{64}-cache|\.koura-[0-9a-f]{32}\.tmp")
_CHECK_BYTES = hashlib.sha256().digest_size


@attrs.define
class Cache:
    """One kind of entry. `get`, `put` and `_path` are also what JAX asks of a cache."""

    _path: Path
    kind: str
    most_bytes: int = MAX_CACHE_BYTES  # for all kinds together

    def get(self, key: str) -> bytes | None:
        """None if the entry is missing or damaged."""
        path = self._file(key)
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        check, content = stored[:_CHECK_BYTES], stored[_CHECK_BYTES:]
        if check != _check(key, content):
            return None
        with suppress(OSError):
            os.utime(path)  # in use, so among the last to go
        return content

    def put(self, key: str, content: bytes) -> None:
        if _CHECK_BYTES + len(content) <= self.most_bytes:
            with suppress(InputError, OSError):
                write_atomic(self._file(key), _check(key, content) + content)
                self._trim()

    def _file(self, key: str) -> Path:
        return self._path / f"{self.kind}-{hashlib.sha256(key.encode()).hexdigest()}"

    def _trim(self) -> None:
        entries = []
        for path in self._path.iterdir():
            if _OWN.fullmatch(path.name):
                with suppress(OSError):  # another process may be trimming too
                    status = path.stat()
                    entries.append((status.st_mtime_ns, status.st_size, path))
        excess = sum(size for _, size, _ in entries) - self.most_bytes
        for _, size, path in sorted(entries):
            if excess <= 0:
                break
            with suppress(OSError):
                path.unlink(missing_ok=True)
                excess -= size


def cache_folder() -> Path | None:
    """KOURA_CACHE, which is empty for none, or else the user's cache."""
    folder = os.environ.get("KOURA_CACHE", platformdirs.user_cache_dir("koura"))
    return Path(folder).absolute() if folder else None


def keep_compiled_programs(folder: Path) -> None:
    """Has JAX keep them in a `Cache`, unless the user has given it a folder.

    JAX's own store never replaces a damaged entry, and warns at each one that it cannot read or write.
    It has no public way to take another, so a JAX that lacks this function compiles every time.
    """
    with suppress(ImportError, AttributeError, KeyError):
        from jax._src import compilation_cache

        usual = compilation_cache.get_file_cache

        def store_for(path: str) -> Any:
            return (Cache(folder, "program"), path) if path == str(folder) else usual(path)

        if not jax.config.values["jax_compilation_cache_dir"]:
            compilation_cache.get_file_cache = store_for
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def _check(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
