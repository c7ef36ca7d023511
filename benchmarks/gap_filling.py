"""Gap filling on real spectra, with real responses.

docs/gap-filling.md says which spectra the constants were chosen on.
"""

import numpy as np

from benchmarks import spectra
from benchmarks.common import print_table, rms
from benchmarks.spectra import AIRS, CRIS, gaps_of, level1, response
from processors import planck
from processors.gaps.broadband import broadband, nominal_bands
from processors.gaps.flags import Flag
from processors.gaps.settings import GapSettings

BANDS = {f"ABI {band}": f"abi_goes16_{band:02}" for band in range(7, 17)}
BANDS |= {f"SEVIRI {band}": f"seviri_msg3_{band:02}" for band in range(4, 12)}


def held_out():
    """The half of the real IASI line that nothing was tuned on."""
    return level1("ias1_240").rows(slice(60, None))


def bands_of(filled, names=None):
    return broadband(filled, [response(name) for name in names or BANDS.values()], GapSettings())


def convolved(wavenumber, radiance, name):
    """Brightness temperature by a plain convolution over the channels that are not NaN."""
    band, order = response(name), np.argsort(wavenumber)
    wavenumber, radiance = wavenumber[order], radiance[:, order]
    weight = np.interp(wavenumber, band.wavenumber, band.response, 0, 0)
    weight *= np.minimum(np.gradient(wavenumber), wavenumber / 1000)  # no wider beside a gap
    kept = np.isfinite(radiance[0])
    temperatures = np.arange(150, 340, 0.25)
    black = planck.radiance(wavenumber, temperatures[:, None]) @ weight / weight.sum()
    with np.errstate(invalid="ignore"):
        return np.interp(radiance[:, kept] @ weight[kept] / weight[kept].sum(), black, temperatures)


def cut_out(whole, lost, **settings):
    """(footprint, band) errors in K once `lost` is cut out and filled, and the bands themselves.

    The truth is a plain convolution of the whole spectra. Where a response reaches beyond them,
    it is the product's own band of the whole spectra, so that only the cut is scored.
    """
    complete = bands_of(whole.filled())
    plain = np.transpose([convolved(whole.wavenumber, whole.radiance, n) for n in BANDS.values()])
    found = bands_of(whole.without(lost).filled(**settings))
    return found.tb - np.where(complete.filled_share < 1e-4, plain, complete.tb), found


def usable(found):
    return found.flags & Flag.DO_NOT_USE == 0


def _rms(values):
    """NaN if any footprint has no value."""
    return np.sqrt(np.mean(values**2))


def _gap_table(title, whole, lost):
    error, found = cut_out(whole, lost)
    paper, _ = cut_out(whole, lost, method="paper")
    at, order = whole.wavenumber, np.argsort(whole.wavenumber)
    kept = order[~lost[order]]
    joined = np.array([np.interp(at, at[kept], one[kept]) for one in whole.radiance])
    rows = {}
    for column, (label, name) in enumerate(BANDS.items()):
        truth = convolved(at, whole.radiance, name)
        share = np.interp(at, response(name).wavenumber, response(name).response, 0, 0)
        if share[lost].sum() > 0.01 * share.sum():
            mine, good = error[:, column], usable(found)[:, column]
            rows[label] = [
                f"{np.median(found.filled_share[:, column]):.0%}",
                _rms(convolved(at, whole.without(lost).radiance, name) - truth),
                rms(convolved(at, joined, name) - truth),
                _rms(paper[:, column]),
                _rms(mine),
                _rms(mine / found.uncertainty[:, column]),
                f"{1 - good.mean():.0%}",
                np.abs(mine[good]).max() if good.any() else np.nan,
            ]
    pooled = (error / found.uncertainty)[usable(found) & (found.filled_share > 0.1)]
    rows["all unflagged, over 10% filled"] = [*"-----", rms(pooled), *"--"]
    headings = ["band", "filled", "gap ignored", "interpolated", "paper's form", "sounderd"]
    headings += ["error / uncertainty", "flagged", "worst unflagged"]
    print_table(f"{title}: K rms", headings, rows, digits=2)


def channel_errors(whole, draws=1, share=0.05, **settings):
    """Errors in K below 1700 cm-1 of channels removed at random, and their stated uncertainty."""
    random, errors, stated = np.random.default_rng(5), [], []
    truth = planck.brightness_temperature(whole.wavenumber, whole.radiance)
    for _ in range(draws):
        lost = random.random(whole.radiance.shape) < share
        filled = whole.without(lost).filled(**settings)
        at = filled.layout.index[whole.channels - 1]
        scored = lost & (whole.wavenumber < 1700) & np.isfinite(truth)
        tb = planck.brightness_temperature(whole.wavenumber, filled.radiance[:, at])
        errors.append((tb - truth)[scored])
        stated.append(filled.uncertainty[:, at][scored])
    return np.concatenate(errors), np.concatenate(stated)


def against_avhrr():
    """(footprint, 2) IASI's AVHRR 4 and 5 less the real AVHRR's, in K, where it has clusters."""
    [line] = spectra.scans("ias1_240")
    share, radiance = np.nan_to_num(line.cluster_fraction), np.nan_to_num(line.cluster_radiance)
    covered = share.sum(axis=1) > 0
    mean = np.einsum("fc,fcb->fb", share, radiance)[covered] / share.sum(axis=1)[covered, None]
    names, whole = ["avhrr_metopa_4", "avhrr_metopa_5"], level1("ias1_240")
    temperatures, imager = np.arange(150, 340, 0.25), []
    for name, seen in zip(names, mean.T, strict=True):
        at, weight = response(name).wavenumber, response(name).response
        black = np.trapezoid(planck.radiance(at, temperatures[:, None]) * weight, at)
        imager.append(np.interp(seen, black / np.trapezoid(weight, at), temperatures))
    return bands_of(whole.filled(), names).tb[covered] - np.transpose(imager)


def after_a_loss(scans, seconds=80.0):
    """Errors in K when 1020-1080 cm-1 is lost, and the stated uncertainty, in ABI 12.

    There is one real line, so each footprint's history is its neighbour in the field of regard.
    """
    before, now = held_out().rows(slice(0, None, 2)), held_out().rows(slice(1, None, 2))
    state = None
    for scan in range(scans):
        _, state = before.step(state, 8.0 * scan)
    lost = (now.wavenumber > 1020) & (now.wavenumber < 1080)
    found = bands_of(now.without(lost).step(state, seconds)[0], [BANDS["ABI 12"]])
    truth = convolved(now.wavenumber, now.radiance, BANDS["ABI 12"])
    return found.tb[:, 0] - truth, found.uncertainty[:, 0]


def report():
    sets = {
        "Real IASI, Antarctica, positions 61-120": held_out(),
        "Tropical CrIS rebuilt from IASI's components": spectra.tropical_as_iasi(),
    }
    for title, whole in sets.items():
        for label, sounder in (("AIRS", AIRS), ("CrIS", CRIS)):
            _gap_table(f"{title}, with {label}'s gaps", whole, gaps_of(sounder, whole.wavenumber))
    subset = ~np.isin(held_out().channels, level1("iasi_241").channels)
    _gap_table("Real IASI, positions 61-120, cut to 300 channels", held_out(), subset)
    sarta = spectra.sarta()
    at = sarta.wavenumber
    lost = gaps_of(CRIS, at) | ((at > 1540) & (at < 1700)) | ((at > 1020) & (at < 1030))
    _gap_table("SARTA's 49, with CrIS's gaps and 1020-1030, 1540-1614 cm-1 cut", sarta, lost)

    sets = {
        "IASI, positions 61-120": (held_out(), 1),
        "IASI, positions 1-60 (tuned on)": (level1("ias1_240").rows(slice(60)), 1),
        "AIRS, tropical": (spectra.airs_tropical(), 40),
        "AIRS, clear": (spectra.airs_clear(), 40),
        "CrIS, tropical": (level1("crit_202"), 10),
        "CrIS at full resolution, made from IASI": (spectra.as_full_cris(held_out()), 1),
        "AIRS, 324 channels (tuned on)": (level1("airs_57").rows(slice(90)), 3),
        "IASI, 300 channels (tuned on)": (level1("iasi_241"), 3),
        "SARTA's 49": (sarta, 1),
    }
    rows = {}
    for title, (whole, draws) in sets.items():
        error, stated = channel_errors(whole, draws)
        paper, _ = channel_errors(whole, draws, method="paper")
        rows[title] = [rms(paper), rms(error), rms(error / stated)]
    headings = ["spectra", "paper's form", "sounderd", "error / uncertainty"]
    print_table("5% of channels removed, below 1700 cm-1: K rms", headings, rows, digits=2)

    apart = against_avhrr()
    rows = {f"AVHRR {4 + i}": [one.mean(), one.std()] for i, one in enumerate(apart.T)}
    print_table(f"IASI less AVHRR, {len(apart)} footprints: K", ["band", "bias", "sd"], rows, 2)

    rows = {}
    for title, scans in (("empty state", 0), ("after ten scans", 10)):
        error, stated = after_a_loss(scans)
        rows[title] = [rms(error), rms(stated)]
    print_table("ABI 12 with 1020-1080 cm-1 lost: K rms", ["", "error", "uncertainty"], rows, 2)

    filled = spectra.tropical_as_iasi().filled()
    nominal = broadband(filled, nominal_bands()["abi"], GapSettings()).tb
    apart = rms(nominal - bands_of(filled).tb[:, :10], axis=0)
    print_table("Nominal less real ABI: K rms", ["band", *range(7, 17)], {"K": apart}, digits=2)
