"""The package as a user installs it: away from the checkout, with no reference data."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import matplotlib.image
import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("daemon", "processors", "state")
PICTURES = [
    "amsu-a-scan-position",
    "amsu-a-swath",
    "atms-scan-position",
    "atms-swath",
    "iasi-spectrum",
    "abi-synthetic",
]


def row(output, title, first_cell):
    """The other cells of a row of the table that has this title."""
    lines = map(str.split, output[output.index(title) :].splitlines())
    return next(cells[1:] for cells in lines if cells[:1] == [first_cell])


def test_a_wheel_runs_the_demo_from_outside_the_checkout(tmp_path):
    uv = shutil.which("uv", path=sysconfig.get_path("scripts")) or pytest.skip("needs uv; use make")
    site = tmp_path / "site"
    subprocess.run([uv, "build", "--quiet", "--wheel", "--out-dir", tmp_path, ROOT], check=True)
    install = [uv, "pip", "install", "--quiet", "--no-deps", "--python", sys.executable]
    subprocess.run([*install, "--target", site, *tmp_path.glob("*.whl")], check=True)

    # Compiling is most of a first run. Numba takes these only for sources with the same content.
    for cached in (path for package in PACKAGES for path in (ROOT / package).rglob("*.nb[ic]")):
        (copy := site / cached.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(cached, copy)

    # A station's own settings must not reach the demo's service: this one would stop it.
    environment = os.environ | {"PYTHONPATH": str(site), "SOUNDERD_BROKER__PORT": "none"}
    environment |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": ""}
    done = subprocess.run(
        [sys.executable, site / "bin/sounderd", "demo", "--once", "--out", "pictures"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert list(site.glob("daemon/__pycache__/service.*.pyc")), "the checkout ran, not the wheel"
    assert "simulated" in done.stdout.splitlines()[0]
    before, after, *_ = map(float, row(done.stdout, "AMSU-A, simulated", "6"))
    assert before > 0.9 > 0.3 > after
    before, after = map(float, row(done.stdout, "IASI as ABI, simulated", "abi-8-nominal")[1:])
    assert before > 4 > 0.2 > after
    before, after = (
        float(row(done.stdout, "GOES-16 ABI", name)[0]) for name in ("14", "synthetic")
    )
    assert before > 0.5 > 0.01 > after
    for name in PICTURES:
        assert matplotlib.image.imread(tmp_path / f"pictures/{name}.png").std() > 0.1
