"""The cache, on a small package of kernels that is edited between runs of a real interpreter."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SOURCES = {
    "constants.py": "import numpy as np\nGAIN = 2.0\nTABLE = np.array([10.0])\n",
    "helper.py": (
        "from typing import NamedTuple\n"
        "from processors.arrays import kernel\n"
        "class Pair(NamedTuple):\n    first: float\n    second: float\n"
        "@kernel\ndef offset(x):\n    return x + 100.0\n"
    ),
    "user.py": (
        "import constants\nfrom constants import TABLE\nfrom helper import Pair, offset\n"
        "from processors.arrays import kernel\n"
        "@kernel\ndef answer(pair):\n    return offset(pair.first * constants.GAIN) + TABLE[0]\n"
        "print(answer(Pair(1.0, 3.0)), len(answer.stats.cache_hits))\n"
    ),
}


@pytest.fixture
def package(tmp_path):
    for name, source in SOURCES.items():
        (tmp_path / name).write_text(source)
    return tmp_path


def run(package, cache="cache"):
    where = {"NUMBA_CACHE_DIR": str(package / cache), "XDG_CACHE_HOME": str(package / cache)}
    settings = {**os.environ, **where, "PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-B", str(package / "user.py")]
    done = subprocess.run(command, env=settings, capture_output=True, text=True, check=True)
    value, hits = done.stdout.split()
    return float(value), int(hits), done.stderr


def test_an_edit_in_another_file_reaches_a_cached_kernel(package):
    assert run(package) == (112.0, 0, "")
    assert run(package) == (112.0, 1, "")
    for name, old, new, expected in [
        ("constants.py", "2.0", "4.0", 114.0),
        ("constants.py", "10.0", "20.0", 124.0),
        ("helper.py", "100.0", "200.0", 224.0),
        ("helper.py", "first: float\n    second", "second: float\n    first", 232.0),
    ]:
        (package / name).write_text((package / name).read_text().replace(old, new))
        assert run(package) == (expected, 0, "")


def test_a_damaged_kernel_is_compiled_again(package):
    run(package)
    for path in (package / "cache/kernels").iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert run(package) == (112.0, 0, "")


def test_with_nowhere_to_keep_them_kernels_run_and_one_sentence_says_why(package):
    value, _, said = run(package, cache="user.py/under-a-file")
    [line] = said.splitlines()
    assert value == 112.0
    assert "set NUMBA_CACHE_DIR" in line


def test_a_cached_kernel_runs_without_the_compiler_s_library_of_functions(package):
    (package / "user.py").write_text(
        "import sys\nimport numpy as np\nfrom processors.arrays import kernel\n"
        "@kernel\ndef answer(n):\n    return np.ones(n).sum()\n"
        "print(answer(3), int('numba.np.arraymath' in sys.modules))\n"
    )
    assert run(package) == (3.0, 1, "")
    assert run(package) == (3.0, 0, "")
