"""The page's routes, and what its template is given. Nothing here runs until a browser asks."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from functools import cache
from http import HTTPStatus
from importlib.resources import files
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from daemon.config import Config
from daemon.messages.rejection import Rejection
from daemon.service import report
from daemon.service.http import Answer, Routes
from daemon.service.page.history import History, Record
from daemon.service.page.sample import Biases
from daemon.service.report import Problem, Report

if TYPE_CHECKING:  # a service whose page is never opened does without these imports
    from jinja2 import Template

_STATIC = {"page.css": "text/css", "page.js": "text/javascript", "icon.svg": "image/svg+xml"}
_LISTED_PASSES, _LISTED_REJECTIONS = 30, 12
_KEPT_PICTURES = 100  # of about 20 kB
_FEW_SCANS = 8  # the edge of a pass may well have nothing usable
_MANY_REJECTIONS, _LATELY_SECONDS = 10, 3600.0


class Overpass(NamedTuple):
    """The products of one platform whose times overlap."""

    platform: str
    start: float
    end: float
    records: list[Record]


class Page:
    def __init__(
        self,
        config: Config,
        history: History,
        current: Callable[[], Report],
        rejections: Callable[[], Iterable[Rejection]],
    ) -> None:
        self._config, self._history = config, history
        self._current, self._rejections = current, rejections
        self._drawing = threading.Lock()  # one picture at a time; no scan takes this lock
        self._pictures: dict[str, tuple[int, bytes]] = {}  # by record: its scans, and the PNG

    @property
    def routes(self) -> Routes:
        return {"/": self._page, "/static/*": _static, "/quicklooks/*": self._quicklook}

    def _page(self, _: str) -> Answer:
        from daemon.service.page import quicklook

        state, records = self._current(), list(self._history.records().values())
        rejections = [(one, "service") for one in self._rejections()] + [
            (Rejection(**one), "feeder")
            for feeder in state["feeders"].values()
            for one in feeder["rejections"]
        ]
        rejections.sort(key=lambda one: -one[0].time)
        latest = {(one.stream, one.product): one for one in records}
        learned = {(one.stream, one.product): one for one in records if _has_bias(one.biases)}
        problems = [Problem(**one) for one in state["problems"]]
        problems += _pass_problems(latest.values(), state["time"])
        problems += _rejection_problems([one for one, _ in rejections], state["time"])
        text = _template().render(
            config=self._config,
            report=state,
            problems=problems,
            passes=overpasses(records)[:_LISTED_PASSES],
            learned=[learned[key] for key in sorted(learned)],
            rejections=rejections[:_LISTED_REJECTIONS],
            scale=quicklook.scale,
            size=quicklook.SIZE,
            ramps={"plain": quicklook.PLAIN, "signed": quicklook.SIGNED},
        )
        return Answer(text.encode(errors="replace"), "text/html; charset=utf-8")

    def _quicklook(self, name: str) -> Answer | None:
        from daemon.service.page import quicklook

        if not (record := self._history.records().get(name.removesuffix(".png"))):
            return Answer.text("this pass is no longer kept", HTTPStatus.NOT_FOUND)
        with self._drawing:
            scans, picture = self._pictures.pop(record.id, (0, b""))
            if scans != record.summary.scans:
                picture = quicklook.png(record.swath)
            self._pictures[record.id] = record.summary.scans, picture
            if len(self._pictures) > _KEPT_PICTURES:
                del self._pictures[next(iter(self._pictures))]
        # The page adds the number of scans to the address.
        return Answer(picture, "image/png", cache_control="max-age=3600")


def overpasses(records: Iterable[Record]) -> list[Overpass]:
    """The latest first."""
    found: list[Overpass] = []
    for one in sorted(records, key=lambda one: (one.stream.partition("/")[0], one.start)):
        platform, last = one.stream.partition("/")[0], found[-1] if found else None
        if last and last.platform == platform and one.start <= last.end:
            found[-1] = Overpass(platform, last.start, max(last.end, one.end), [*last.records, one])
        else:
            found.append(Overpass(platform, one.start, one.end, [one]))
    for overpass in found:
        overpass.records.sort(key=lambda one: (one.stream, one.product))
    return sorted(found, key=lambda one: -one.end)


def _pass_problems(latest: Iterable[Record], now: float) -> Iterator[Problem]:
    """One problem a stream. It gives its first product's reason, as the others build on that."""
    by_stream: dict[str, list[Record]] = {}
    for one in latest:
        if not one.summary.usable and one.summary.scans >= _FEW_SCANS and now - one.arrived < 86400:
            by_stream.setdefault(one.stream, []).append(one)
    for stream, records in by_stream.items():
        why = f": {reason}" if (reason := records[0].summary.reason) else ""
        products = ", ".join(one.product for one in records)
        what = f"The last pass of {stream} has no usable value in {products}{why}."
        yield Problem("passes", what, "Check what the decoder gave for that pass.")


def _rejection_problems(rejections: list[Rejection], now: float) -> Iterator[Problem]:
    lately = [one.cause for one in rejections if now - one.time < _LATELY_SECONDS]
    if "internal_error" in lately:
        remedy = "Report it, with the traceback in the log and the level-1 file."
        yield Problem("rejected", "A fault in sounderd cost a scan in the last hour.", remedy)
    if len(lately) >= _MANY_REJECTIONS:  # as many as a feeder lists
        what = f"At least {_MANY_REJECTIONS} inputs were rejected in the last hour."
        yield Problem("rejected", what, "The reasons are below. Mend them, and send those again.")


def _has_bias(biases: Biases | None) -> bool:
    return biases is not None and bool(biases.sums.any())


def _bars(biases: Biases) -> dict[str, Any]:
    """For the template's chart: each bar's label and kelvin, and the round end of the scale."""
    means = np.divide(biases.sums, biases.counts, where=biases.counts > 0, out=biases.sums * np.nan)
    largest = float(np.nanmax(abs(means)))
    reach = next((one for one in (0.2, 0.5, 1, 2, 3, 5) if largest <= one), math.ceil(largest))
    values = [None if np.isnan(one) else float(one) for one in means]
    return {"bars": list(zip(biases.labels.tolist(), values, strict=True)), "reach": reach}


def _static(name: str) -> Answer | None:
    if name not in _STATIC:
        return None
    content = files(__package__).joinpath("static", name).read_bytes()
    return Answer(content, f"{_STATIC[name]}; charset=utf-8", cache_control="max-age=300")


@cache
def _template() -> "Template":
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "ago": report.ago,
        "bars": _bars,
        "utc": lambda seconds, form: datetime.fromtimestamp(seconds, UTC).strftime(form),
    }
    return environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
