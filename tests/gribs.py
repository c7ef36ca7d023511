"""Small forecasts, message by message, as ecCodes writes them."""

import eccodes
import numpy as np

LEVELS = (50, 100, 200, 300, 500, 700, 850, 925, 1000)
NOON = 1744718400  # the run
_SURFACE = [("sp", "surface", 0, 101_000), ("skt", "surface", 0, 290)]
_WIND = [("10u", "heightAboveGround", 10, 3), ("10v", "heightAboveGround", 10, 4)]


def message(name, level_type, level, value, edition=2, step=0, rows=7, columns=12, **keys):
    """Global. A plain `value` rises by a thousandth of itself from the north pole to the south."""
    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_pl_grib{edition}")
    header = {
        "dataDate": 20250415,
        "dataTime": 1200,
        "step": step,
        "Ni": columns,
        "Nj": rows,
        "latitudeOfFirstGridPointInDegrees": 90.0,
        "latitudeOfLastGridPointInDegrees": -90.0,
        "longitudeOfFirstGridPointInDegrees": 0.0,
        "longitudeOfLastGridPointInDegrees": 360 - 360 / columns,
        "iDirectionIncrementInDegrees": 360 / columns,
        "jDirectionIncrementInDegrees": 180 / (rows - 1),
        "typeOfLevel": level_type,
        "level": level,
        "shortName": name,
        "bitsPerValue": 16,
    }
    for key, one in (header | keys).items():
        eccodes.codes_set(handle, key, one)
    if np.isscalar(value):
        value = value * np.repeat(np.linspace(1, 1.001, rows), columns)
    eccodes.codes_set_values(handle, value)
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def messages(kelvin=250.0, **keys):
    """An isothermal forecast. The skin temperature and the wind come last."""
    aloft = [
        (name, "isobaricInhPa", level, value)
        for level in LEVELS
        for name, value in (("t", kelvin), ("q", 1e-4))
    ]
    return [message(*field, **keys) for field in aloft + _SURFACE + _WIND]


def essentials(path):
    """A real forecast's temperature, humidity and surface pressure, as they were packed."""
    kept = []
    with path.open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            name, level = (eccodes.codes_get(handle, key) for key in ("shortName", "level"))
            if name == "sp" or (name in ("t", "r") and level in LEVELS):
                kept.append(eccodes.codes_get_message(handle))
            eccodes.codes_release(handle)
    return b"".join(kept)
