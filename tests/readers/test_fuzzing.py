"""A damaged file gives a result or a refusal, which the command turns into exit status 2; never anything else."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, and a limit on memory that is enforced")


@pytest.mark.parametrize(("cases", "seed"), [(4, 0), pytest.param(150, 1, marks=pytest.mark.slow)])
def test_damaged_files_of_every_kind_are_read_or_refused(tmp_path, cases, seed):
    command = [sys.executable, "-m", "tests.readers.fuzzing", tmp_path, str(cases), str(seed)]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    *faults, tally = map(json.loads, done.stdout.splitlines())
    assert not faults
    assert min(tally["read"], tally["refused"]) > 5 * cases


def test_a_crash_or_a_traceback_is_found_and_ends_only_its_own_case(tmp_path):
    from tests.readers.fuzzing import outcomes

    readers = dict, lambda: os.kill(os.getpid(), 9), lambda: 1 / 0, lambda: bytearray(1 << 36), dict
    found = list(outcomes([(tmp_path / "file", b"", read) for read in readers]))
    assert [text[:11] for text in found] == ["read", "the process", "ZeroDivisio", "MemoryError", "read"]
