"""Before any stage: each line against its instrument's geometry, and against its neighbours."""

import logging

import numpy as np
from prometheus_client import CollectorRegistry, Counter

from daemon.errors import Cause, Rejected
from daemon.messages.scan import Scan
from processors import geolocation, track
from processors.arrays import Bool
from processors.instruments import instruments
from state.store import Changes
from state.tracks import TRACKS

log = logging.getLogger(__name__)


class GeometryCheck:
    def __init__(self, registry: CollectorRegistry) -> None:
        self._mislocated = Counter(
            "sounderd_mislocated_scans",
            "Scans that lost their location, or some footprints theirs, to the geometry checks.",
            ["platform", "instrument", "fault"],
            registry=registry,
        )

    def warm_up(self) -> None:
        one = np.ones(1)
        geolocation.Line(instruments()["atms"], 0, one.astype(int), one, one, one, one > 0).survey()

    def checked(self, scan: Scan, state: Changes) -> Scan:
        """The scan with NaN for each place that cannot be right.

        Raises Rejected if a field is wrong throughout.
        """
        if scan.empty:
            return scan
        if scan.description.kind == "geostationary":
            _refuse(geolocation.geostationary_mistake(scan.lat, scan.lon, scan.zenith))
            return scan
        line = scan.geometry
        _refuse(line.mistake(survey := line.survey()))

        before = state.get(TRACKS, scan.stream) or ()
        own, after = track.follow(before, survey.fix, line.instrument.scan_period)
        if after is not before:
            state.put(TRACKS, scan.stream, after)
        if not own.believed:
            if own.lines == 1:
                log.warning("a line's time or place is off its track", extra={"scan": scan.label})
            return self._without(scan, scan.located, "track", "lat", "lon")
        if survey.worst_place > 1 and survey.fix.shaped:
            scan = self._without(scan, survey.wrong_places, "place", "lat", "lon")
        elif survey.worst_place > 1 and any(one.established and one.last.shaped for one in before):
            # Too many footprints are astray to tell which are right.
            return self._without(scan, scan.located, "place", "lat", "lon")
        if survey.zeniths_off and (wrong := survey.wrong_zeniths).any():
            scan = self._without(scan, wrong, "zenith", "zenith")
        return scan

    def _without(self, scan: Scan, wrong: Bool, fault: str, *fields: str) -> Scan:
        self._mislocated.labels(scan.platform, scan.instrument, fault).inc()
        return scan.without(wrong, *fields)


def _refuse(mistake: str | None) -> None:
    if mistake:
        raise Rejected(Cause.BAD_FIELD, mistake)
