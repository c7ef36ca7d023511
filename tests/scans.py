"""Scan messages as an outside producer makes them, with nothing of ours."""

import msgpack
import numpy as np

START = 1.7e9
# The US standard atmosphere at nadir over an emissivity of 0.6, by CRTM's coefficients.
STANDARD_TB = np.fromstring(
    "190.77 183.43 223.84 252.14 249.81 236.51 227.21 221.16 217.96 219.80 224.10 231.33 242.36 "
    "253.06 201.98",
    sep=" ",
)
SCAN_BIAS = -1.5 - 1.2 * np.linspace(-1, 1, 30)[:, None] ** 2 + 0.1 * np.arange(15)


def amsu_scan(number=0, **changed):
    """A line over the Pacific: `calculated`, plus SCAN_BIAS, plus 0.2 K of noise."""
    random = np.random.default_rng(number)
    calculated = STANDARD_TB + random.normal(0, 1, (30, 15))
    scan = {
        "v": 1,
        "platform": "metop-b",
        "instrument": "amsu-a",
        "time": START + 8 * number,
        "tb": calculated + SCAN_BIAS + random.normal(0, 0.2, (30, 15)),
        "calculated": calculated,
        "lat": np.full(30, -30.0),
        "lon": np.linspace(-140, -120, 30),
        "zenith": np.abs(np.linspace(-57, 57, 30)),
    }
    return {name: value for name, value in (scan | changed).items() if value is not None}


def encode(message):
    def array(value):
        return {"dtype": value.dtype.str, "shape": value.shape, "data": value.tobytes()}

    return msgpack.packb(message, default=array)


def _array(value):
    if value.keys() == {"dtype", "shape", "data"}:
        return np.frombuffer(value["data"], value["dtype"]).reshape(value["shape"])
    return value


def decode(payload):
    return msgpack.unpackb(payload, object_hook=_array)


def write_recording(path, scans):
    path.write_bytes(b"".join(map(encode, scans)))
    return path


def read_recording(path):
    with path.open("rb") as file:
        return list(msgpack.Unpacker(file, object_hook=_array))
