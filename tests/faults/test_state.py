"""The real service, on a state that cannot be written, is damaged, or is not its to open."""

import sqlite3
from contextlib import closing

import pytest

from benchmarks.faults import damage, disks
from benchmarks.faults.trial import BROKERS, trial
from tests import forked
from tests.servers import wait_for


@pytest.mark.parametrize("broker", BROKERS)
def test_scans_wait_while_the_disk_takes_no_writes(amsu, amsu_undisturbed, broker):
    said, faults = disks.run(broker, disks.unwritable, amsu, amsu_undisturbed, filed=())
    assert said.startswith("state/state.sqlite: disk I/O error")
    assert not faults


def test_the_embedded_broker_stores_again_after_a_write_has_failed(amsu, amsu_undisturbed):
    """Left alone, it would stay up and take nothing more."""
    said, faults = disks.run("nats", disks.broker_unwritable, amsu, amsu_undisturbed, filed=())
    assert said.startswith("not subscribed")
    assert not faults


@pytest.mark.parametrize("harm", damage.DAMAGES)
def test_a_damaged_state_is_kept_aside_and_the_service_goes_on(amsu, harm):
    filed = ["corrected"] * (harm in (damage.page, damage.log))
    account, scans, faults = damage.run(harm, amsu._replace(scans=amsu.scans[:4]), filed)
    assert account["backup"].endswith("backups/1.sqlite")
    assert scans == (12 if harm is damage.record else 8)
    assert not faults


def test_damage_that_is_met_in_mid_run_is_mended_too(amsu, amsu_undisturbed):
    with trial("nats", amsu) as station:
        station.open().client.offer(amsu.scans[:60])
        station.settle(lambda: station.has_done(60))
        station.stop()
        station.start()
        damage.record(station.folder / "state/state.sqlite")
        assert "mend it from" in forked.run("check", "--config", station.config).stdout
        station.client.offer(amsu.scans[60:])
        wait_for(lambda: station.service.metric("sounderd_damaged_states"))
        assert not station.finish(amsu, amsu_undisturbed).faults(amsu_undisturbed, in_order=False)


def test_a_second_instance_and_a_newer_state_are_refused_and_nothing_is_changed(amsu):
    with trial("nats", amsu) as station:
        station.start()
        second = forked.run("run", "--config", station.config)
        assert (second.returncode, station.stop()) == (2, 0)
        assert "in use by another sounderd; stop it, or use another folder" in second.stderr
        with closing(sqlite3.connect(path := station.folder / "state/state.sqlite")) as database:
            database.execute("PRAGMA user_version = 99")
        before, older = path.read_bytes(), forked.run("run", "--config", station.config)
        assert older.returncode == 2
        assert older.stderr.startswith(f"{path} has format 99, but this sounderd reads up to")
        assert path.read_bytes() == before
