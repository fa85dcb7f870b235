import gc
import os
import signal
from pathlib import Path

import jax
import pytest

import koura.framework.compiling.settings  # noqa: F401  (turns on float64)

jax.config.update("jax_numpy_rank_promotion", "raise")
gc.set_threshold(200_000)  # as the command does: tracing makes many objects, and little garbage

# Tests of one component compile each operation by itself, far sooner unoptimised. Koura's own programs
# are compiled with its own settings whatever these are.
os.environ["XLA_FLAGS"] += " --xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if jax.__version_info__ < (0, 11):
    os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"

# A shell ignores Ctrl-C in the jobs that it runs in the background, and some tests need it.
signal.signal(signal.SIGINT, signal.default_int_handler)

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def external():
    """The folder of other people's data, which is not part of this project."""
    folder = Path(os.environ.get("KOURA_EXTERNAL_DATA", ROOT.parent / "shared" / "data" / "external"))
    if not folder.is_dir():
        pytest.skip(f"no outside data at {folder}; set KOURA_EXTERNAL_DATA")
    return folder
