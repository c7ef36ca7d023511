"""The fast infrared model, beside the coefficients that it was fitted to."""

from functools import partial

import numpy as np

from benchmarks.common import DATA
from benchmarks.infrared_model import forecast
from benchmarks.speed.timing import Row, in_turn, times
from processors import tables
from processors.atmosphere import PRESSURE
from processors.forward import infrared
from processors.training import crtm, paths

FOOTPRINTS = 90


def rows():
    reference = crtm.Crtm(dict(np.load(DATA / "transmittance/airs_aqua.npz")))
    line, zenith = forecast(FOOTPRINTS).at_sea_level(), np.linspace(0, 57, FOOTPRINTS)
    levels = [x[0, : paths.SEA_LEVELS] for x in (line.temperature, line.humidity, line.ozone)]

    def in_numpy():
        depths = reference.layer_depths(PRESSURE[: paths.SEA_LEVELS], *levels, 1.2).sum(axis=0)
        crtm.radiance(reference.planck, depths, levels[0], 290.0, 0.98)

    model = infrared.Model.of(tables.load("super-airs"))
    plain, ours = in_turn(in_numpy, partial(infrared.simulate, model, line, zenith))
    ours /= FOOTPRINTS
    work, unit = "Infrared model, a profile of AIRS's super channels", "x CRTM's 2378 in NumPy"
    yield Row(work, plain / ours, unit, note=times(ours, plain))
