import os
import subprocess
import sys

import pytest

from koura.framework.compiling.cache import Cache

pytestmark = pytest.mark.quick

COMPILE = """
import jax, numpy as np
from koura.framework.compiling.settings import compile_function
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
print(compile_function(lambda x: 3 * x)(np.float64(2)), any(hits))
"""


def compile_with(folder):
    environment = os.environ | {"KOURA_CACHE": str(folder)}
    done = subprocess.run([sys.executable, "-c", COMPILE], env=environment, capture_output=True, text=True)
    assert done.stderr == ""
    return done.stdout.split()


@pytest.mark.slow
def test_a_damaged_compiled_program_is_replaced_in_silence(tmp_path):
    assert compile_with(tmp_path) == ["6.0", "False"]
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-20])
    assert compile_with(tmp_path) == ["6.0", "False"]
    assert compile_with(tmp_path) == ["6.0", "True"]


def test_compiling_is_silent_where_the_folder_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()  # which stops root too
    assert compile_with(tmp_path / "file" / "folder") == ["6.0", "False"]


def test_an_entry_under_the_name_of_another_is_not_used(tmp_path):
    cache = Cache(tmp_path, "trace")
    cache.put("a", b"first")
    cache.put("b", b"second")
    cache._file("a").replace(cache._file("b"))
    assert cache.get("b") is None


def test_the_longest_unused_entries_of_any_kind_go_first_and_other_files_never(tmp_path):
    traces, programs = (Cache(tmp_path, kind, most_bytes=3500) for kind in ("trace", "program"))
    content, released, users = bytes(1000), tmp_path / f"jit_f-{'0' * 64}-cache", tmp_path / "catch.csv"
    for path in (released, users):
        path.write_bytes(content)
        os.utime(path, (0, 0))
    for age, (cache, key) in enumerate([(traces, "a"), (programs, "b"), (traces, "c")], start=1):
        cache.put(key, content)
        os.utime(cache._file(key), (age, age))
    assert not released.exists()
    assert traces.get("a") == content
    traces.put("d", content)
    programs.put("too large", bytes(4000))
    assert set(tmp_path.iterdir()) == {users, *map(traces._file, "acd")}
