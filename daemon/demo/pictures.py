"""The demo's pictures."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from daemon.demo.results import MicrowaveResult
from processors.climatology import land_fraction

_BEFORE, _AFTER = "tab:orange", "tab:blue"


def departure_by_position(result: MicrowaveResult, path: Path) -> None:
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


def swath_map(result: MicrowaveResult, path: Path) -> None:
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
