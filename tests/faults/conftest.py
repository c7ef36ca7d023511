import pytest

from benchmarks.faults import trial
from benchmarks.faults.traffic import Traffic, simulate
from tests.scans import amsu_scan


@pytest.fixture(scope="session")
def every_instrument(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("forecasts"), hirs_lines=4)


@pytest.fixture(scope="session")
def amsu(tmp_path_factory):
    return Traffic([amsu_scan(number) for number in range(120)], tmp_path_factory.mktemp("none"))


@pytest.fixture(scope="session")
def amsu_undisturbed(amsu):
    return trial.undisturbed(amsu)
