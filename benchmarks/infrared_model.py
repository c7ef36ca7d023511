"""The fast infrared model against its references, on atmospheres that it was not fitted to."""

from functools import cache, partial
from itertools import product

import numpy as np

from benchmarks.common import DATA, print_table, rms
from daemon.forecasts import Forecasts
from processors import tables
from processors.background import background
from processors.forward import infrared
from processors.gaps.layout import layout
from processors.instruments import hyperspectral_sounders
from processors.super_channels.average import group_noise
from processors.super_channels.groups import Groups, table_name
from processors.training import paths, sea, teachers
from processors.training.infrared import lesson
from processors.training.recipe import Sources

SUPER_TABLES = ("super-airs", "super-iasi", "super-cris-normal", "super-cris-full")
SWATHS = (34, 80), (48, -55), (-5, 140), (-33, -70), (-70, 160), (66, -45), (24, 35)  # lat, lon


def held_out():
    return paths.diverse(Sources(DATA), paths.HELD_OUT)


@cache
def forecast(count):
    """GFS atmospheres spread evenly over the globe, on both dates, seen at 0 to 60 degrees."""
    forecasts = Forecasts([DATA / "forecasts"])
    forecasts.refresh()
    turn = np.arange(count // 2) + 0.5
    lat, lon = np.degrees(np.arcsin(2 * turn / turn.size - 1)), turn * 137.508 % 360
    found = [
        background([one], one.valid, lat, lon)[0]
        for one in forecasts.available
        if one.label.startswith("kwbc")
    ]
    names = "temperature", "humidity", "ozone"
    profiles = [np.vstack([getattr(one, name) for one in found]) for name in names]
    zenith = np.resize([0, 20, 35, 45, 54, 60, 60], (count, 1))
    return paths.Paths(*profiles, 1 / np.cos(np.radians(zenith)))


def airs_source(views):
    return cache(partial(teachers.from_crtm, Sources(DATA), "airs_aqua", views))


def broad_errors(instrument, platform, views, airs):
    """(channel) K rms."""
    reference = lesson(Sources(DATA), instrument, platform, views, airs).teacher
    identity = np.eye(reference.channels.size)
    return teachers.error(infrared.model(platform, instrument), reference, identity, views)


def members(groups):
    """(group, channel) 1 or 0."""
    return (groups.group_of_channel == np.arange(groups.size.size)[:, None]).astype(float)


def airs_errors(views, airs):
    """(group) K rms."""
    groups = Groups.of(tables.load("super-airs"))
    return teachers.error(groups.model, airs(), members(groups), views)


def interpolation_errors(instrument, squeeze):
    """(footprint, group) what sharing between neighbours changes, as a share of the noise.

    The swaths cross mountains, coasts, ice and storm tracks. They span `squeeze` times their width,
    which gives a coarse forecast the gradients of a fine one.
    """
    sounder, forecasts = hyperspectral_sounders()[instrument], Forecasts([DATA / "forecasts"])
    forecasts.refresh()
    resolution = sounder.resolution[-1]
    groups = Groups.of(tables.load(table_name(resolution)))
    noise = group_noise(groups, layout(sounder, resolution))
    view = np.arange(sounder.positions)
    scan = np.linspace(-48.3, 48.3, 30).repeat(view.size // 30) + 0.6 * np.sin(2.4 * view)
    zenith = np.degrees(np.arcsin(1.13 * np.sin(np.radians(scan))))
    along, across = 0.1 * np.cos(2.4 * view) * squeeze, (zenith - scan) * squeeze
    errors = []
    for one in (one for one in forecasts.available if one.label.startswith("kwbc")):
        for lat, lon in SWATHS:
            place = lat + along, lon + across / np.cos(np.radians(lat))
            scene = groups.model, background([one], one.valid, *place)[0], zenith
            shared, exact = (infrared.simulate(*scene, noise=n).radiance for n in (noise, None))
            errors.append((shared - exact) / noise)
    return np.vstack(errors)


def sea_against_umbc():
    """Our emissivity of a calm sea less that of SARTA's profiles, at their 19 wavenumbers."""
    with np.load(DATA / "spectra/sarta_airs_umbc49.npz") as stored:
        wavenumber, theirs = stored["efreq"][0], stored["emis"][0]
    ours = sea.emissivity(Sources(DATA), np.minimum(wavenumber, 2850.0))[0]
    return np.array([np.interp(24.6, infrared.SEA_ZENITHS, column) for column in ours.T]) - theirs


def report():
    sets = held_out(), forecast(300)
    airs, rows = [airs_source(views) for views in sets], {}
    for instrument, listed in tables.description("infrared.toml").items():
        errors = [
            np.array([broad_errors(instrument, platform, *pair) for platform in listed["own"]])
            for pair in zip(sets, airs, strict=True)
        ]
        rows[instrument] = [f(one) for one in errors for f in (np.median, np.max)]
    for name in SUPER_TABLES:
        errors = [tables.load(name)["tb_error"], np.full(1, np.nan)]
        if name == "super-airs":
            errors = [airs_errors(*pair) for pair in zip(sets, airs, strict=True)]
        rows[name] = [f(one) for one in errors for f in (np.median, np.max)]
    headings = ["channels", "ECMWF, median", "worst", "GFS, median", "worst"]
    print_table("Fast model less its reference, K rms", headings, rows, digits=2)
    rows = {}
    for instrument, squeeze in product(("iasi", "cris", "airs"), (1, 5)):
        errors = interpolation_errors(instrument, squeeze)
        rows[f"{instrument}, gradients x {squeeze}"] = [rms(errors), np.abs(errors).max()]
    print_table(
        "Interpolated less exact, over the noise", ["swaths", "rms", "worst"], rows, digits=3
    )
    print(f"\nSea emissivity less UMBC's: {rms(sea_against_umbc()):.4f} rms")
