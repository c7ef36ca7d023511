import numpy as np
import pytest

from processors import tables
from processors.training.catalogue import builders
from tests.servers import sounderd


def test_every_shipped_table_has_a_builder_and_names_its_sources():
    files = [entry for entry in tables.FOLDER.iterdir() if entry.name.endswith(".npz")]
    assert {file.name.removesuffix(".npz") for file in files} == builders().keys()
    assert all(tables.load(name).built_from for name in builders())
    assert sum(len(file.read_bytes()) for file in files) < 25e6


@pytest.mark.parametrize("name", ["climatology", "air-mass-amsu-a", "infrared-avhrr-noaa-18"])
def test_the_command_rebuilds_what_is_shipped(data, tmp_path, name):
    assert sounderd("tables", name, "--data", data, "--out", tmp_path).returncode == 0
    with np.load(tmp_path / f"{name}.npz") as rebuilt:
        for key, shipped in tables.load(name).arrays.items():
            single = key in ("terms", "overlap") or name.startswith("air-mass")  # precision
            np.testing.assert_allclose(rebuilt[key], shipped, 1e-5, 1e-3 if single else 1e-9)


def test_a_missing_source_is_named(tmp_path):
    done = sounderd("tables", "climatology", "--data", tmp_path, "--out", tmp_path)
    assert done.returncode == 2
    assert "afgl6.nc: No such file" in done.stderr
