"""Publish one AMSU-A scan line with msgpack and paho alone: python producer.py [PORT]"""

import sys
import time

import msgpack
from paho.mqtt.publish import single

KELVIN = [191, 183, 224, 252, 250, 237, 227, 221, 218, 220, 224, 231, 242, 253, 202]
scan = {
    "v": 1,
    "platform": "metop-b",
    "instrument": "amsu-a",
    "time": time.time(),  # the start of the scan, in seconds since 1970
    "tb": [KELVIN for _ in range(30)],  # (footprint, channel); NaN is missing
    "lat": [-30.0] * 30,
    "lon": [-140 + 0.7 * footprint for footprint in range(30)],
    "zenith": [3.9 * abs(footprint - 14.5) for footprint in range(30)],
}
topic = f"sounderd/in/{scan['platform']}/{scan['instrument']}"
port = int(sys.argv[1]) if len(sys.argv) > 1 else 1883
single(topic, msgpack.packb(scan), qos=1, hostname="127.0.0.1", port=port)
