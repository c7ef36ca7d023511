import numpy as np

from daemon.messages.scan import Scan
from daemon.stages.common import waiting_scans
from state.clearing import UNMATCHED
from state.store import Changes, Store


def test_a_waiting_scan_is_safe_from_a_caller_that_uses_its_arrays_again():
    place, tb = np.ones(2), np.full((2, 19), 250.0)
    scan = Scan(
        platform="metop-b", instrument="hirs", time=0.0, lat=place, lon=place, zenith=place, tb=tb
    )
    message = scan.encode()
    with Store(None) as store:
        state = Changes(store)
        waiting_scans.put(UNMATCHED, scan, state)
        tb[:] = place[:] = 0
        assert UNMATCHED.to_bytes(state.held(UNMATCHED)[scan.stream][0.0]) == message
        assert waiting_scans.take(UNMATCHED, scan.stream, 0.0, state).encode() == message
