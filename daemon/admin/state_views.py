"""For each kind of state: how to export it, describe it, and reset one of its channels."""

import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daemon.config import Config
from daemon.projection import lat_lon
from daemon.stages.super_channels import basis_of, load_groups
from processors.bias import channel_jumps, expected, noise, predictors
from processors.bias.learning import Learned
from processors.bias.upgrade import upgraded
from processors.clearing.alignment import PARAMETERS, Alignment
from processors.clearing.surface import Histograms
from processors.faults import health as faults
from processors.gaps.filling import GapState
from processors.gaps.health import Health
from processors.infrared_bias import kalman
from processors.instruments import hyperspectral_sounders, microwave_sounders
from processors.super_channels.groups import Groups
from processors.super_channels.statistics import Statistics
from processors.track import Tracks
from state.bias import ANTENNA_BIAS, BIAS
from state.clearing import ALIGNMENT, HISTOGRAMS
from state.departures import (
    DEPARTURES,
    INFRARED_BIAS,
    SECOND_DEPARTURES,
    SECOND_INFRARED_BIAS,
    SYNTHETIC_BIAS,
)
from state.faults import HEALTH
from state.gaps import GAPS, SECOND_GAPS
from state.maintenance import Contents, Key
from state.records import Kind, Value, every_kind
from state.store import StateError
from state.tracks import TRACKS

_SINCE_1970 = "seconds since 1970-01-01 00:00:00"


class Array(NamedTuple):
    values: NDArray[Any]
    dimensions: str  # their names, separated by spaces
    units: str
    meaning: str


Arrays = Mapping[str, Array]


@dataclass(frozen=True)
class View(Generic[Value]):
    """Each function is given the value, its instrument's name and the config."""

    kind: Kind[Value]
    arrays: Callable[[Value, str, Config], Arrays]
    words: Callable[[Arrays], str]
    # Also given a channel; returns None if nothing is kept of that channel alone.
    without: Callable[[Value, str, Config, int], Value | None] = lambda *_: None


@dataclass(frozen=True)
class Record:
    key: Key
    view: View[Any]
    value: Any
    config: Config

    @property
    def instrument(self) -> str:
        return self.key.stream.partition("/")[2]

    def arrays(self) -> Arrays:
        return self.view.arrays(self.value, self.instrument, self.config)

    def without(self, channel: int) -> bytes | None:
        value = self.view.without(self.value, self.instrument, self.config, channel)
        return None if value is None else self.view.kind.to_bytes(value)


def records(contents: Contents, config: Config) -> Iterator[Record]:
    for key, content in contents.records.items():
        try:
            view = VIEWS.get(key.kind) or _plain_view(every_kind()[key.kind])
            yield Record(key, view, view.kind.from_bytes(content), config)
        except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
            raise StateError(
                f"the {key.kind} state of {key.stream} cannot be read; restore a backup, or run "
                f"`sounderd state reset {key.stream}`"
            ) from None


def _plain_view(kind: Any) -> View[Any]:
    """For a kind that has no view of its own: the arrays as they are stored."""

    def arrays(value: Any, *_: object) -> Arrays:
        stored = {name: np.asarray(one) for name, one in kind.pack(value).items()}
        return {
            name: Array(
                one.astype(np.int8) if one.dtype == bool else one,
                " ".join(f"{name}_{axis}" for axis in range(one.ndim)),
                "1",
                "as stored",
            )
            for name, one in stored.items()
        }

    return View(kind, arrays, lambda found: f"holds {', '.join(found)}")


def listed(numbers: NDArray[Any] | list[int], most: int = 12) -> str:
    more = f" and {len(numbers) - most} more" if len(numbers) > most else ""
    return ", ".join(map(str, numbers[:most])) + more


def _numbered(count: int, name: str, meaning: str) -> dict[str, Array]:
    return {name: Array(np.arange(1, count + 1, dtype=np.int32), name, "1", meaning)}


def _zeroed(arrays: Mapping[str, NDArray[Any]], where: Any) -> dict[str, NDArray[Any]]:
    copies = {name: array.copy() for name, array in arrays.items()}
    for array in copies.values():
        array[where] = 0
    return copies


def _bias_arrays(learned: Learned, name: str, config: Config) -> Arrays:
    instrument, model = microwave_sounders()[name], config.bias.model
    learned, position = upgraded(instrument, learned), np.arange(instrument.positions)
    # The mean scene of each position's samples; where it has none, that of its channel.
    sums, samples = learned.moments[:, :, 0, :-1], learned.samples[..., None]
    sums = np.where(samples > 0, sums, sums.sum(axis=1, keepdims=True))
    with np.errstate(invalid="ignore"):
        scene = sums / sums[..., :1]
    scene[..., predictors.WIND] = 0  # the sea's signal is not the instrument's bias
    scene[instrument.has_role("window"), :, 1:] = 0
    known = learned.at(instrument, position)
    predict = expected.predictor_of(instrument, learned, known, model)
    bias, variance = expected.instrument_bias(
        instrument, learned, known, predict, scene.swapaxes(0, 1), model
    )
    scatter, running = learned.scatter(instrument), learned.running
    sampled, cell = learned.samples.any(axis=1), "channel position"
    return {
        **_numbered(instrument.channel_count, "channel", "channel"),
        **_numbered(instrument.positions, "position", "scan position"),
        "bias": Array(bias.T, cell, "K", "bias of its samples' mean scene; NaN if unlearned"),
        "uncertainty": Array(np.sqrt(variance.T), cell, "K", "one sigma of that"),
        "samples": Array(learned.samples, cell, "1", "samples remembered"),
        "scatter": Array(np.where(sampled, scatter, np.nan), "channel", "K", "about the fit"),
        "noise": Array(noise.recent(instrument, running, scatter), "channel", "K", "NEdT of late"),
        "forecast_error": Array(
            np.where(sampled, np.sqrt(learned.weather(instrument).total), np.nan),
            "channel",
            "K",
            "usual, rms",
        ),
        "step": Array(
            channel_jumps.column(learned.evidence, "suspected"),
            "channel",
            "K",
            "a step that the whole channel may have taken",
        ),
        "coefficients": Array(
            expected.coefficients(instrument, learned, model),
            f"{cell} predictor",
            "K",
            "per scaled predictor",
        ),
        "moments": Array(
            learned.moments, f"{cell} row column", "1", "sums of products: predictors, departure"
        ),
        "jump_level": Array(learned.jump_level, cell, "K", "a step that the bias may have taken"),
        "jump_votes": Array(learned.jump_votes, cell, "1", "scans in favour of that step"),
    }


def _bias_words(arrays: Arrays) -> str:
    bias, samples = arrays["bias"].values, arrays["samples"].values
    sampled = samples.any(axis=1)
    if not sampled.any():
        return "nothing learned; that needs a forecast"
    words = (
        f"{np.nanmin(bias):+.2f} to {np.nanmax(bias):+.2f} K, from about "
        f"{np.median(samples[sampled]):.0f} samples a position"
    )
    unlearned = listed(np.flatnonzero(~sampled) + 1)
    return words + (f"; unlearned channels: {unlearned}" if unlearned else "")


def _bias_without(learned: Learned, name: str, _: Config, channel: int) -> Learned:
    # Version 0.1 stored fewer fields. They stay absent: that marks a record from which the bias of
    # antenna temperatures may start.
    stored = {field: array for field, array in vars(learned).items() if array.size}
    return Learned(**_zeroed(stored, channel - 1))


def _gap_arrays(state: GapState, name: str, _: Config) -> Arrays:
    real, health, memory = state.numbers > 0, state.health, state.memory
    numbers, terms = state.numbers[real].astype(np.int32), "position region term"
    wavenumber = hyperspectral_sounders()[name].resolution_of(numbers).wavenumber[numbers - 1]

    def each(values: NDArray[Any], meaning: str) -> Array:
        return Array(values[real], "channel", "1", meaning)

    return {
        "time": Array(np.array(state.time), "", _SINCE_1970, "of the last scan"),
        "channels": Array(numbers, "channel", "1", "the instrument's own number"),
        "wavenumber": Array(wavenumber, "channel", "cm-1", "centre of the channel"),
        "bad": each(health.bad.astype(np.int8), "1 if noisy or popping"),
        "seen": each(health.seen, "footprints by which it is judged, in this pass"),
        "offset": each(health.offset, "recent mean departure from the fit, in sigmas"),
        "scatter": each(np.sqrt(health.scatter), "recent deviation about that, in sigmas"),
        "usual": each(health.usual, "long-run mean departure, in sigmas"),
        "scans": Array(memory.scans, "position region", "1", "scans remembered"),
        "latest": Array(memory.latest, terms, "1", "coefficients of the last scan"),
        "mean": Array(memory.mean, terms, "1", "their running mean"),
        "variance": Array(memory.variance, terms, "1", "of a new scan's about the guess at them"),
    }


def _gap_words(arrays: Arrays) -> str:
    bad = listed(np.sort(arrays["channels"].values[arrays["bad"].values > 0]))
    seen = np.count_nonzero(arrays["seen"].values)
    return f"{seen} channels watched; bad channels: {bad or 'none'}"


def _gaps_without(state: GapState, _: str, __: Config, channel: int) -> GapState | None:
    where = state.numbers == channel
    health = Health(**_zeroed(vars(state.health), where))
    return replace(state, health=health) if where.any() else None


def _groups(known: Statistics | kalman.Learned, name: str, config: Config) -> Groups | None:
    """None if the table or the config has changed; the statistics then restart by themselves."""
    each = (load_groups(one, config.super) for one in hyperspectral_sounders()[name].resolution)
    return next((groups for groups in each if basis_of(groups) == known.basis), None)


def _group_of(channel: int, known: Statistics | kalman.Learned, name: str, config: Config) -> int:
    """Negative if the channel is in none of the groups that were learned."""
    groups = _groups(known, name, config)
    if not groups or channel > groups.group_of_channel.size:
        return -1
    return int(groups.group_of_channel[channel - 1])


def _departure_arrays(known: Statistics, name: str, config: Config) -> Arrays:
    cell, (mean, deviation) = "position group", known.pooled()
    arrays = {
        **_numbered(len(known.count), "position", "scan position"),
        "count": Array(known.count, cell, "1", "footprints over clear sea remembered"),
        "mean": Array(np.where(known.count > 0, known.mean, np.nan), cell, "K", "mean departure"),
        "variance": Array(np.where(known.count > 0, known.variance, np.nan), cell, "K2", "of it"),
        "pooled_mean": Array(mean, "group", "K", "mean departure over all positions"),
        "pooled_sd": Array(deviation, "group", "K", "its standard deviation"),
    }
    if groups := _groups(known, name, config):
        arrays["wavenumber"] = Array(
            groups.model.planck.wavenumber, "group", "cm-1", "of the group"
        )
    return arrays


def _departure_words(arrays: Arrays) -> str:
    mean, footprints = arrays["pooled_mean"].values, arrays["count"].values.sum(axis=0).max()
    if not footprints:
        return "no clear sea yet"
    words = f"median {np.nanmedian(mean):+.2f} K over {mean.size} groups, from {footprints:.0f} "
    return words + "footprints" + ("" if "wavenumber" in arrays else "; of groups no longer in use")


def _departures_without(
    known: Statistics, name: str, config: Config, channel: int
) -> Statistics | None:
    if (group := _group_of(channel, known, name, config)) < 0:
        return None
    arrays = {"count": known.count, "mean": known.mean, "variance": known.variance}
    return Statistics(known.basis, **_zeroed(arrays, np.s_[:, group]))


def _infrared_arrays(known: kalman.Learned, name: str, _: Config) -> Arrays:
    grouped = name in hyperspectral_sounders()
    axis, numbers = (
        ("group", np.arange(known.channels.size)) if grouped else ("channel", known.channels)
    )
    found, offset = kalman.estimate(known), known.prior.offset
    mean = offset[None] / offset.sum()
    return {
        axis: Array(numbers.astype(np.int32), axis, "1", "its number"),
        "bias": Array(found.bias(mean)[0], axis, "K", "mean departure over clear sea"),
        "uncertainty": Array(np.sqrt(found.variance(mean)[0]), axis, "K", "one sigma of that"),
        "passes": Array(known.passes + known.in_open_pass, axis, "1", "that had samples"),
        "coefficients": Array(found.mean, f"{axis} predictor", "K", "of the view's predictors"),
    }


def _synthetic_arrays(known: kalman.Learned, _: str, __: Config) -> Arrays:
    found, count = kalman.estimate(known), known.channels.size
    bias, slope = found.mean.reshape(2, count)
    sigma = np.sqrt(np.diag(found.covariance[0])[:count])
    return {
        "channel": Array(known.channels.astype(np.int32), "channel", "1", "its own number"),
        "bias": Array(bias, "channel", "K", "where the secant of the zenith angle is 1.5"),
        "uncertainty": Array(sigma, "channel", "K", "one sigma of that"),
        "slope": Array(slope, "channel", "K", "of the bias against that secant"),
        "passes": Array((known.passes + known.in_open_pass).repeat(count), "channel", "1", "used"),
    }


def _infrared_words(arrays: Arrays) -> str:
    passes = arrays["passes"].values
    if not (bias := arrays["bias"].values[passes > 0]).size:
        return "no clear sea yet"
    return f"{bias.min():+.2f} to {bias.max():+.2f} K, from {passes.max():.0f} passes"


def _infrared_without(
    known: kalman.Learned, name: str, config: Config, channel: int
) -> kalman.Learned | None:
    if name in hyperspectral_sounders():
        where = np.arange(known.channels.size) == _group_of(channel, known, name, config)
    else:
        where = known.channels == channel
    return known.without(where) if where.any() else None


def _alignment_arrays(known: Alignment, _: str, __: Config) -> Arrays:
    units = "offsets in pixels and lines, skews and bow in degrees, sizes as logarithms"
    return {
        "parameter": Array(np.array(PARAMETERS), "parameter", "1", units),
        "estimate": Array(known.estimate, "parameter", "1", "the sounder against its imager"),
        "uncertainty": Array(np.sqrt(np.diag(known.covariance)), "parameter", "1", "one sigma"),
        "covariance": Array(known.covariance, "row column", "1", "of the estimate"),
        "settled": Array(np.array(known.settled, np.int8), "", "1", "1 if known to half a pixel"),
    }


def _alignment_words(arrays: Arrays) -> str:
    (pixels, lines), errors = arrays["estimate"].values[:2], arrays["uncertainty"].values
    words = f"{pixels:+.2f} ± {errors[0]:.2f} pixels, {lines:+.2f} ± {errors[1]:.2f} lines"
    return words + ("; settled" if arrays["settled"].values else "; not settled")


def _histogram_arrays(known: Histograms, _: str, __: Config) -> Arrays:
    lat, lon = lat_lon(known.place)
    each = {
        "time": (known.line, _SINCE_1970, "of the footprint's scan"),
        "lat": (lat, "degrees_north", "latitude"),
        "lon": (lon, "degrees_east", "longitude"),
        "solid": (known.solid, "1", "share of land or ice"),
        "mode": (known.modes()[0], "K", "the warm mode, above the background"),
        "floor": (known.floor, "K", "a mode below this is cloud"),
        "warmest": (known.warmest, "K", "upper edge of the first bin, above the background"),
    }
    arrays = {name: Array(values, "footprint", *rest) for name, (values, *rest) in each.items()}
    return arrays | {"counts": Array(known.counts, "footprint bin", "1", "uniform pixels")}


def _histogram_words(arrays: Arrays) -> str:
    surface = arrays["mode"].values > arrays["floor"].values
    return f"{surface.size} footprints of the last lines, {surface.sum()} with a surface in sight"


def _fault_arrays(known: faults.Health, _: str, __: Config) -> Arrays:
    return {
        "time": Array(np.array(known.time), "", _SINCE_1970, "of the last line"),
        "channel": Array(known.channels.astype(np.int32), "channel", "1", "its own number"),
        "bad": Array(known.bad.astype(np.int8), "channel", "1", "1 if stuck, noisy or jumped"),
        "offset": Array(known.offset, "channel", "K", "its last jump, unless it came back"),
    }


def _fault_words(arrays: Arrays) -> str:
    return f"bad channels: {listed(arrays['channel'].values[arrays['bad'].values > 0]) or 'none'}"


def _faults_without(known: faults.Health, _: str, __: Config, channel: int) -> faults.Health | None:
    arrays = {name: getattr(known, name) for name in ("stuck", "noisy", "offset")}
    where = known.channels == channel
    forgotten: dict[str, Any] = _zeroed(arrays, where)
    return known._replace(**forgotten) if where.any() else None


def _track_arrays(known: Tracks, _: str, __: Config) -> Arrays:
    lat, lon = lat_lon(np.array([one.last.place for one in known]))
    each = {
        "time": ([one.last.time for one in known], _SINCE_1970, "of its last line"),
        "lat": (lat, "degrees_north", "of that line's nadir"),
        "lon": (lon, "degrees_east", "of that line's nadir"),
        "lines": (np.array([one.lines for one in known], np.int32), "1", "that lie on it"),
    }
    return {name: Array(np.array(values), "track", *rest) for name, (values, *rest) in each.items()}


def _track_words(arrays: Arrays) -> str:
    lat, lon, lines = (arrays[name].values[0] for name in ("lat", "lon", "lines"))
    return f"{lines} lines on the last track, which ends at {lat:.1f} N, {lon:.1f} E"


_ALL: tuple[View[Any], ...] = (
    View(BIAS, _bias_arrays, _bias_words, _bias_without),
    View(ANTENNA_BIAS, _bias_arrays, _bias_words, _bias_without),
    View(GAPS, _gap_arrays, _gap_words, _gaps_without),
    View(DEPARTURES, _departure_arrays, _departure_words, _departures_without),
    View(SECOND_GAPS, _gap_arrays, _gap_words, _gaps_without),
    View(SECOND_DEPARTURES, _departure_arrays, _departure_words, _departures_without),
    View(INFRARED_BIAS, _infrared_arrays, _infrared_words, _infrared_without),
    View(SECOND_INFRARED_BIAS, _infrared_arrays, _infrared_words, _infrared_without),
    View(SYNTHETIC_BIAS, _synthetic_arrays, _infrared_words),
    View(ALIGNMENT, _alignment_arrays, _alignment_words),
    View(HISTOGRAMS, _histogram_arrays, _histogram_words),
    View(HEALTH, _fault_arrays, _fault_words, _faults_without),
    View(TRACKS, _track_arrays, _track_words),
)
VIEWS = {view.kind.name: view for view in _ALL}
