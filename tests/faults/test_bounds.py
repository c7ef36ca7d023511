import pytest

from benchmarks.faults import backlog, week


@pytest.mark.parametrize(("broker", "qos"), [("mosquitto", 1), ("nats", 0)])
def test_a_backlog_past_mosquitto_s_default_limit_is_not_dropped(amsu, broker, qos):
    done = backlog.run(broker, qos, amsu.repeated(9).scans, amsu.forecasts, afresh=False)
    assert (done.scans, done.dropped) == (1080, 0)


def test_memory_state_and_series_level_off_in_a_week(every_instrument):
    _, second, *_, last = week.run(every_instrument, 7, 1, 1, forecasts=False, afresh=False)
    assert last.series == second.series
    assert last.resident_megabytes < second.resident_megabytes + 50
    assert last.state_megabytes < second.state_megabytes + 10
