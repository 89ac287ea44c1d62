"""Each test compiles a tiny kernel in a copy of the core."""

import os
import pickle
import shutil
import subprocess
import sys

import numba
import pytest

from samples import ROOT

PROBE = """
from gtfs_utndp._jit.decorators import kernel
from gtfs_utndp.elsewhere import ANSWER

@kernel
def answer():
    return ANSWER
"""


@pytest.fixture
def core(tmp_path):
    shutil.copytree(
        ROOT / "gtfs_utndp",
        copy := tmp_path / "gtfs_utndp",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (copy / "probe.py").write_text(PROBE)
    (copy / "elsewhere.py").write_text("ANSWER = 1")
    return copy


def answer_and_cache_hits(core, first="", **environment):
    program = (
        f"from gtfs_utndp.probe import answer; {first}print(answer(), len(answer.stats.cache_hits))"
    )
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", program]
    return subprocess.check_output(
        command, cwd=core.parent, env=inherited | environment, text=True
    ).split()


@pytest.mark.slow
def test_a_change_to_any_file_of_the_core_compiles_afresh(core):
    assert [answer_and_cache_hits(core) for _ in range(2)] == [["1", "0"], ["1", "1"]]
    (core / "elsewhere.py").write_text("ANSWER = 2")
    assert answer_and_cache_hits(core) == ["2", "0"]


def test_kernels_run_with_no_folder_to_write_to(core):
    # A file in a folder's place stops even the superuser.
    (blocked := core / "__pycache__").touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(blocked / "home"))
    assert answer_and_cache_hits(core, **homes) == ["1", "0"]


def test_an_index_that_another_release_left_is_passed_over(core):
    answer_and_cache_hits(core)
    (index,) = core.glob("__pycache__/probe*.nbi")
    index.write_bytes(pickle.dumps(numba.__version__) + b"cgtfs_utndp.long_gone\nBundleType\n.")
    assert answer_and_cache_hits(core) == ["1", "0"]


@pytest.mark.slow
def test_an_index_that_points_to_an_earlier_releases_code_is_not_believed(core):
    """That is what a write leaves if it fails after the index, as on a full disk."""
    answer_and_cache_hits(core)
    (code,) = core.glob("__pycache__/probe*.nbc")
    earlier = code.read_bytes()
    (core / "elsewhere.py").write_text("ANSWER = 2")
    answer_and_cache_hits(core)
    code.write_bytes(earlier)
    assert [answer_and_cache_hits(core) for _ in range(2)] == [["2", "0"], ["2", "1"]]


def test_code_for_another_signature_is_not_believed(core):
    """Two processes that compile at once can choose the same name for their files."""
    (core / "probe.py").write_text(PROBE + "\n@kernel\ndef twice(x):\n    return 2 * x\n")
    both = "from gtfs_utndp.probe import twice; print(twice(2), twice(0.25)); "
    answer_and_cache_hits(core, both)
    first, second = sorted(core.glob("__pycache__/probe.twice*.nbc"))
    second.write_bytes(first.read_bytes())
    assert answer_and_cache_hits(core, both)[:2] == ["4", "0.5"]


def test_another_process_compiles_into_the_cache(core):
    ahead = "from gtfs_utndp._jit import background as b; b.start([[(answer, ())]]); b.wait(); "
    assert answer_and_cache_hits(core, ahead) == ["1", "1"]
