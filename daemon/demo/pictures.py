"""The demo's pictures."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from daemon import codec
from daemon.demo import iasi
from daemon.demo.results import MicrowaveResult
from processors.climatology import land_fraction
from processors.gaps.flags import Flag
from processors.planck import brightness_temperature

_BEFORE, _AFTER = "tab:orange", "tab:blue"


def departure_by_position(result: MicrowaveResult, path: Path) -> Path:
    instrument, late = result.instrument, result.late
    columns = 5 if instrument.channel_count <= 15 else 6
    rows = -(-instrument.channel_count // columns)
    figure = Figure(figsize=(2.3 * columns, 1.9 * rows + 0.9), layout="constrained")
    after = np.ma.array(result.departure[late], mask=result.screened[late])
    means = (after + result.bias[late]).mean(axis=0), after.mean(axis=0)
    position = np.arange(1, instrument.positions + 1)
    for c, channel in enumerate(instrument.channel):
        axes = figure.add_subplot(rows, columns, c + 1)
        axes.axhline(0, color="0.8", linewidth=0.8)
        axes.plot(position, means[0][:, c], ".", color=_BEFORE, label="before correction")
        axes.plot(
            position, result.injected[:, c], color="0.2", linewidth=0.8, label="injected bias"
        )
        axes.plot(position, means[1][:, c], ".", color=_AFTER, label="after correction")
        axes.set_title(f"{c + 1}: {channel.centre:.1f} GHz", fontsize=10)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower right", ncols=3)
    figure.suptitle(f"{result.title}, simulated: clear sea in the second half of a first pass")
    figure.supxlabel("scan position")
    figure.supylabel("mean departure, less the sea's signal (K)")
    figure.savefig(path, dpi=90)
    return path


def swath_map(result: MicrowaveResult, path: Path) -> Path:
    channel = result.instrument.high_cloud_channels[0]
    after, bias = result.departure[:, :, channel - 1], result.bias[:, :, channel - 1]
    cloud = result.screened[:, :, channel - 1]
    limit = np.ceil(np.abs(result.injected[:, channel - 1]).max())
    lon, lat = np.meshgrid(
        *(np.arange(x.min() - 4, x.max() + 4, 0.25) for x in (result.lon, result.lat))
    )
    land = land_fraction(lat.ravel(), lon.ravel()).reshape(lat.shape)
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    panels = {"departure before": after + bias, "bias subtracted": bias, "departure after": after}
    for axes, (title, values) in zip(
        figure.subplots(1, 3, sharey=True), panels.items(), strict=True
    ):
        axes.contourf(lon, lat, land, [0.5, 1.01], colors="0.85")
        mesh = axes.pcolormesh(
            result.lon, result.lat, values, cmap="RdBu_r", vmin=-limit, vmax=limit
        )
        axes.set(title=title, xlabel="longitude", aspect=1 / np.cos(np.radians(lat.mean())))
    axes.plot(result.lon[cloud], result.lat[cloud], "k+", markersize=4, label="screened out")
    axes.legend(loc="lower left")
    figure.axes[0].set_ylabel("latitude")
    figure.colorbar(mesh, ax=figure.axes, label="K", shrink=0.8, extend="both")
    figure.suptitle(
        f"{result.title} channel {channel}, simulated: northbound, learning from nothing"
    )
    figure.savefig(path, dpi=90)
    return path


def filled_spectrum(result: iasi.Result, path: Path) -> Path:
    """The last scan's clearest footprint."""
    truth, wavenumber = result.simulated.truth, codec.to_array(result.filled["wavenumber"])
    footprint = truth.sum(axis=1).argmax()
    radiance, flags, sigma = (
        codec.to_array(result.filled[name])[footprint]
        for name in ("radiance", "flags", "uncertainty")
    )
    tb, true_tb = (brightness_temperature(wavenumber, one) for one in (radiance, truth[footprint]))
    filled, unusable = flags & Flag.FILLED != 0, flags & Flag.DO_NOT_USE != 0
    figure = Figure(figsize=(11, 6), layout="constrained")
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=[2, 1])
    kinds = {"observed": (~filled, "0.45"), "filled": (filled & ~unusable, _AFTER)}
    kinds["filled, flagged do not use"] = (filled & unusable, _BEFORE)
    for label, (shown, colour) in kinds.items():
        top.plot(wavenumber, np.where(shown, tb, np.nan), color=colour, linewidth=0.5, label=label)
        error = np.where(shown & filled, tb - true_tb, np.nan)
        bottom.plot(wavenumber, error, ".", color=colour, markersize=2)
    for at in np.flatnonzero(flags & Flag.BAD_CHANNEL):
        note = "a noisy channel, found and filled"
        place = wavenumber[at], tb[at]
        top.annotate(
            note, place, (0, -85), textcoords="offset points", arrowprops={"arrowstyle": "->"}
        )
    band = np.where(filled, sigma, np.nan)
    bottom.fill_between(wavenumber, -band, band, color="0.85", label="stated uncertainty")
    top.set(ylabel="brightness temperature (K)", ylim=(190, 320))
    bottom.set(ylabel="filled less true (K)", xlabel="wavenumber (cm$^{-1}$)", ylim=(-3, 3))
    for line in top.legend(loc="upper center", ncols=3).get_lines():
        line.set_linewidth(2)
    bottom.legend(loc="upper center")
    figure.suptitle("METOP-B IASI, simulated (with no ozone band), two stretches withheld")
    figure.savefig(path, dpi=90)
    return path
