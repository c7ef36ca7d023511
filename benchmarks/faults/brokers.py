"""The broker goes away, hangs, or delivers out of order, while scans are under way."""

import os
import random
import signal
import time
from functools import partial
from itertools import accumulate, pairwise

from benchmarks.common import print_table
from benchmarks.faults.traffic import simulate
from benchmarks.faults.trial import BROKERS, frozen, trial, undisturbed
from benchmarks.faults.witness import in_words
from tests.servers import wait_for

_PAST_THE_ACK_WAIT = 25  # seconds; the embedded broker then sends again what is unacknowledged


def _connections(station):
    return station.service.metric("sounderd_broker_connections_total")


def _under_way(station, scans):
    before = station.client.messages_received
    station.client.offer(scans)
    wait_for(lambda: station.client.messages_received > before)


def _restart(station):
    """Mosquitto is stopped, and so saves its queues. The embedded broker is killed."""
    before = _connections(station)
    if station.mosquitto:
        station.mosquitto.stop()
        wait_for(lambda: station.service.get("/readyz")[0] == 503)
        station.mosquitto.start()
    else:
        os.kill(station.broker_pid, signal.SIGKILL)
    wait_for(lambda: _connections(station) > before)


def restarted(station, portions):
    for portion in portions:
        _under_way(station, portion)
        _restart(station)


def paused(station, portions):
    """For less time than the service waits for an answer."""
    for portion in portions:
        _under_way(station, portion)
        with frozen(station.broker_pid):
            time.sleep(0.3)


def hung(station, portions):
    """Until the service says so."""
    _under_way(station, portions[0])
    with frozen(station.broker_pid):
        station.client.offer([scan for portion in portions[1:] for scan in portion])
        wait_for(lambda: station.service.get("/readyz")[0] == 503)


def away_at_the_start(station, portions):
    station.stop()
    station.client.offer(portions[0])
    wait_for(station.client.all_taken)
    station.mosquitto.stop()
    station.start(ready=False)
    wait_for(lambda: "not subscribed" in station.service.get("/readyz")[1])
    assert station.service.get("/healthz")[0] == 200
    station.mosquitto.start()
    station.client.offer([scan for portion in portions[1:] for scan in portion])


def acknowledged_late(station, portions):
    """Scans from a lost connection are committed on the next, and then the service is killed.

    An acknowledgement by the old number would pass for another scan's, which is then lost.
    """
    for portion, sent in zip(portions, accumulate(map(len, portions)), strict=True):
        half = len(portion) // 2
        with station.state_locked():
            station.client.offer(portion[:half])
            wait_for(lambda: station.service.metric("sounderd_waiting_messages"))
            _restart(station)
            station.client.offer(portion[half:])
            wait_for(station.client.all_taken)
            before = station.client.messages_received
        wait_for(lambda: station.client.messages_received > before)  # noqa: B023
        station.kill()
        station.start()
        # A service whose lanes are full reads nothing, so the next round could not subscribe.
        station.settle(partial(station.has_done, sent))


def held_for_long(station, portions):
    """The broker tires of waiting for acknowledgements."""
    with station.state_locked():
        station.client.offer([scan for portion in portions for scan in portion])
        time.sleep(_PAST_THE_ACK_WAIT)


def shuffled(station, portions):
    """Each scan comes twice, and in any order; the service is killed between portions."""
    for seed, portion in enumerate(portions):
        _under_way(station, random.Random(seed).sample(portion * 2, 2 * len(portion)))
        station.kill()
        station.start()


TRIED = {
    "mosquitto": (restarted, paused, hung, away_at_the_start, acknowledged_late, shuffled),
    "nats": (restarted, paused, hung, held_for_long, acknowledged_late, shuffled),
}


def run(broker, fault, traffic, expected, times):
    scans = traffic.scans
    with trial(broker, traffic) as station:
        edges = [len(scans) * number // times for number in range(times + 1)]
        fault(station.open(), [scans[first:last] for first, last in pairwise(edges)])
        outcome = station.finish(traffic, expected)
    return outcome.faults(expected, in_order=broker == "mosquitto" and fault is not shuffled)


def report(folder):
    traffic = simulate(folder / "forecasts")
    expected, rows = undisturbed(traffic), {}
    for fault in dict.fromkeys(one for tried in TRIED.values() for one in tried):
        rows[fault.__name__] = [
            in_words(run(broker, fault, traffic, expected, 5)) if fault in tried else "-"
            for broker, tried in TRIED.items()
        ]
    print_table(f"Faults in {len(traffic.scans)} scans", ["broker", *BROKERS.values()], rows)
