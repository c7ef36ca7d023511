"""Real NOAA-19 departures, learned on line from nothing and scored on their second half."""

import netCDF4
import numpy as np

from benchmarks.common import DATA, print_table, rms
from daemon.config import Bias, Config
from daemon.forecasts import Forecasts
from daemon.pipeline import Pipeline
from daemon.scan import Scan
from state.store import Changes, Store

SCORED = slice(5, 13)  # channels 6 to 13


def load():
    with netCDF4.Dataset(DATA / "departures/amsua_noaa-19.nc4") as file:
        observed, calculated, gsi, quality = (
            file[group]["brightnessTemperature"][:].astype(float).filled(np.nan)
            for group in ("ObsValue", "GsiHofX", "GsiBc", "PreQC")
        )
        names = "dateTime", "sensorScanPosition", "latitude", "longitude", "sensorZenithAngle"
        time, *place = (np.array(file["MetaData"][name][:]) for name in names)
    fields = dict(zip(("position", "lat", "lon", "zenith"), place, strict=True))
    for name, values in (("tb", observed), ("calculated", calculated)):
        fields[name] = np.where(quality == 0, values, np.nan)
    return time, fields, gsi


def corrected_departures(time, fields, model):
    """One scan for each distinct second, in time order, each corrected before it teaches."""
    pipeline = Pipeline(Config(bias=Bias(model=model)), Forecasts())
    after = np.full(fields["tb"].shape, np.nan)
    with Store(None) as store:
        changes = Changes(store)
        for second in np.unique(time):
            rows = time == second
            given = {name: values[rows] for name, values in fields.items()}
            scan = Scan(platform="noaa-19", instrument="amsu-a", time=float(second), **given)
            [product] = pipeline.process(scan, changes)
            after[rows] = product.values["departure"]
            changes.scans.clear()  # no second repeats
    return after


def measure(models=("air-mass", "slides")):
    """K rms by channel, of every value that passed GSI's quality control, flagged by us or not."""
    time, fields, gsi = load()
    before = fields["tb"] - fields["calculated"]
    departures = {"uncorrected": before, "GSI": before - gsi}
    for model in models:
        departures[model] = corrected_departures(time, fields, model)
        assert (np.isnan(departures[model]) == np.isnan(before)).all()
    return {name: rms(values[time > np.median(time)], 0) for name, values in departures.items()}


def ratio_to_gsi(scores, model):
    return np.exp(np.mean(np.log(scores[model] / scores["GSI"])[SCORED]))


def report():
    scores = measure()
    rows = {name: [*values, ratio_to_gsi(scores, name)] for name, values in scores.items()}
    print_table("Real departures, K rms", ["", *range(1, 16), "6-13 over GSI"], rows)
