import attrs
import jax
import numpy as np
import pytest

import koura
from koura.framework.compiling import traces
from koura.framework.compiling.outside_code import OutsideCode
from koura.framework.compiling.packing import pack

pytestmark = pytest.mark.quick

X = np.array([1.0, 2.0])


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(traces, "CACHE", tmp_path)
    monkeypatch.setattr(traces, "OUTSIDE_CODE", OutsideCode(started_by_koura=True))
    return tmp_path


def times(factor, key="times", x=X):
    """The key leaves out the factor, so the result shows which trace was used."""
    return jax.jit(traces.traced_once(key, lambda x: {"y": factor * x}, (x,)))(x)["y"].tolist()


def test_a_trace_is_reused_only_for_the_same_key_shapes_source_and_settings(monkeypatch):
    assert times(2) == times(3) == [2, 4]
    assert times(3, key=("times", 1)) == [3, 6]
    assert times(4, key=("times", 1.0)) == [4, 8]
    assert times(5, x=X[:1]) == [5]
    with jax.threefry_partitionable(False):
        assert times(6) == [6, 12]
    monkeypatch.setattr(traces, "_SOURCE", "edited")
    assert times(7) == [7, 14]


def test_a_damaged_trace_is_made_again(cache):
    times(2)
    (path,) = cache.iterdir()
    path.write_bytes(path.read_bytes()[:-20])
    assert times(3) == times(4) == [3, 6]


def test_a_cache_that_cannot_be_written_is_done_without(cache, monkeypatch):
    (cache / "file").touch()
    monkeypatch.setattr(traces, "CACHE", cache / "file" / "folder")
    assert [times(2), times(3)] == [[2, 4], [3, 6]]


def test_nothing_that_holds_a_plugin_is_kept(cache):
    @attrs.frozen
    class Plugin:
        width: float

    for key in (pack({"curve": Plugin(1.0)})[0], Plugin(1.0), times):
        assert [times(2, key), times(3, key)] == [[2, 4], [3, 6]]
    assert not list(cache.iterdir())


@pytest.mark.parametrize("outside", [OutsideCode(), OutsideCode(started_by_koura=True, plugins_loaded=1)])
def test_no_trace_is_read_or_kept_where_outside_code_may_have_run(monkeypatch, cache, outside):
    times(2)
    monkeypatch.setattr(traces, "OUTSIDE_CODE", outside)
    assert times(3) == times(3, key="other") == [3, 6]
    assert len(list(cache.iterdir())) == 1


def test_models_share_a_trace_if_only_their_numbers_differ():
    def key(**changes):
        return koura.load("scrl", set=changes).target().function

    assert times(2, key()) == times(3, key(**{"process.natural.M.start": 0.2})) == [2, 4]
    assert times(4, key(**{"process.fishing.method": "baranov"})) == [4, 8]
