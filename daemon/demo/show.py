"""`sounderd demo`: starts the service, sends it simulated passes, and shows what came back."""

import asyncio
import itertools
import signal
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from daemon import codec
from daemon.broker import Connector, Link
from daemon.config import LOOPBACK, Broker
from daemon.demo import iasi, microwave, orbit, pictures, station, weather
from daemon.demo.results import MicrowaveResult
from daemon.errors import UsageError
from daemon.forecasts import Forecasts
from daemon.scan import Scan
from daemon.topics import Topics
from processors.background import background
from processors.instruments import microwave_sounders

_START = datetime(2025, 4, 15, 22, tzinfo=UTC).timestamp()
_PASS_SECONDS, _BETWEEN_PASSES = 900, 3600
_NODE, _FROM_NODE = -28.0, 6.0  # northbound over the Atlantic
_PLATFORMS = {"amsu-a": "metop-b", "atms": "noaa-20"}
_FIRST_SPEED, _LATER_SPEED = 120, 10  # times real time
_SILENCE_SECONDS = 120
_PRODUCTS_A_SCAN = {"microwave": 1, "hyperspectral": 2}
_TOPICS = Topics("sounderd")


def run(out: Path, once: bool) -> None:
    console = Console(highlight=False)
    console.print("[bold]This pass is simulated.[/] The broker and the service are the real ones.")
    out.mkdir(parents=True, exist_ok=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    broker_port, metrics_port = station.free_ports(2)
    with tempfile.TemporaryDirectory(prefix="sounderd-demo-") as name, suppress(KeyboardInterrupt):
        folder = Path(name)
        config = folder / "demo.toml"
        config.write_text(
            f'state_dir = "."\nembedded.port = {broker_port}\nmetrics.port = {metrics_port}\n'
            "forecasts.poll_seconds = 0.2\n"
        )
        with station.started(config, metrics_port, folder / "service.log") as service:
            with console.status("Starting the service (a first start compiles its kernels)"):
                service.wait_until_ready()
            if not once:
                console.print(f"Metrics: http://{LOOPBACK}:{metrics_port}/metrics")
                console.print(f"Products: sounderd tail --config {config}", soft_wrap=True)
            demo = _Demo(
                service, Connector(Broker(port=broker_port)), folder / "forecasts", console
            )
            _report(*demo.fly(_START, _FIRST_SPEED), out, console)
            for later in () if once else itertools.count(1):
                console.print(f"Another pass, at {_LATER_SPEED} times real time. Ctrl-C stops.")
                demo.fly(_START + later * _BETWEEN_PASSES, _LATER_SPEED)


class _Demo:
    def __init__(
        self, service: station.Station, connector: Connector, forecasts: Path, console: Console
    ) -> None:
        self._service, self._connector, self._console = service, connector, console
        self._forecast = forecasts / "simulated.grib"
        self._random = np.random.default_rng(1)
        self._instruments = [microwave_sounders()[name] for name in _PLATFORMS]
        self._bias = {one: microwave.sidelobe_bias(one, self._random) for one in self._instruments}

    def fly(self, start: float, speed: float) -> tuple[list[MicrowaveResult], iasi.Result]:
        """Drop a forecast in the service's folder, and send a pass through its broker."""
        with self._console.status("Simulating the weather and the pass"):
            weather.write_forecast(self._forecast, start)
            simulated = self._simulate(start)
            spectra = iasi.simulate(start, _NODE, _FROM_NODE, self._random)
            metric = "sounderd_forecast_valid_timestamp_seconds"
            self._service.wait_until(lambda: self._service.metric(metric) == start)
        scans = [one.scan for lines in simulated for one in lines] + spectra.scans
        products = asyncio.run(self._exchange(sorted(scans, key=lambda scan: scan.time), speed))
        corrected = [
            MicrowaveResult.of(
                instrument,
                self._bias[instrument],
                lines,
                [products[one.scan.stream, one.scan.time, "corrected"] for one in lines],
            )
            for instrument, lines in zip(self._instruments, simulated, strict=True)
        ]
        last = spectra.scans[-1].stream, spectra.scans[-1].time
        return corrected, iasi.Result(
            spectra, products[*last, "filled"], products[*last, "broadband"]
        )

    def _simulate(self, start: float) -> list[list[microwave.Simulated]]:
        forecasts = Forecasts([self._forecast])
        forecasts.refresh()
        simulated = []
        for instrument, bias in self._bias.items():
            period, platform = instrument.scan_period, _PLATFORMS[instrument.name]
            count = int(_PASS_SECONDS / period)
            lines = []
            for line in orbit.fly(instrument.scan_angle, period, start, count, _NODE, _FROM_NODE):
                truth, _ = background(forecasts.available, line.time, line.lat, line.lon)
                lines.append(
                    microwave.observe(platform, instrument, line, truth, bias, self._random)
                )
            simulated.append(lines)
        return simulated

    async def _exchange(
        self, scans: Sequence[Scan], speed: float
    ) -> Mapping[tuple[str, float, str], Mapping[str, Any]]:
        """The scans' products, by stream, time and name."""
        products: dict[tuple[str, float, str], Mapping[str, Any]] = {}
        columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        async with self._connector.connect() as link:
            await link.subscribe(_TOPICS.all_products)
            await link.subscribe(_TOPICS.rejected)
            sending, deliveries = asyncio.create_task(_send(link, scans, speed)), link.deliveries()
            with Progress(*columns, console=self._console) as progress:
                streams = [
                    s.stream for s in scans for _ in range(_PRODUCTS_A_SCAN[s.description.kind])
                ]
                bars = {
                    stream: progress.add_task(f"{stream} products", total=streams.count(stream))
                    for stream in sorted(set(streams))
                }
                while len(products) < len(streams):
                    try:
                        delivery = await asyncio.wait_for(anext(deliveries), _SILENCE_SECONDS)
                    except TimeoutError:
                        raise UsageError(
                            f"no product came:\n{self._service.log.read_text()}"
                        ) from None
                    message = codec.unpack(delivery.payload)
                    if "cause" in message:
                        raise UsageError(message["reason"])
                    stream = f"{message['platform']}/{message['instrument']}"
                    products[stream, message["time"], message["product"]] = message
                    progress.advance(bars[stream])
            await sending
        return products


async def _send(link: Link, scans: Sequence[Scan], speed: float) -> None:
    clock = asyncio.get_running_loop().time
    began = clock()
    for scan in scans:
        await asyncio.sleep(began + (scan.time - scans[0].time) / speed - clock())
        await link.publish(_TOPICS.scan(scan), scan.encode())


def _report(
    corrected: Sequence[MicrowaveResult], filled: iasi.Result, out: Path, console: Console
) -> None:
    console.print(*(result.table() for result in corrected), filled.table())
    drawn = [pictures.filled_spectrum(filled, out / "iasi-spectrum.png")]
    for result in corrected:
        name = result.instrument.name
        drawn.append(pictures.departure_by_position(result, out / f"{name}-scan-position.png"))
        drawn.append(pictures.swath_map(result, out / f"{name}-swath.png"))
    for path in sorted(drawn):
        console.print(f"Drew {path}", markup=False, soft_wrap=True)
