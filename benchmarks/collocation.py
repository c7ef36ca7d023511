"""HIRS and AVHRR matched: how well the alignment is found, and how fast a line is collocated."""

import time
import timeit
from functools import partial

import numpy as np
from prometheus_client import CollectorRegistry
from scipy.spatial import cKDTree

from benchmarks import cloud_scenes, spectra
from benchmarks.cloud_scenes import dressed, misplacement, processed
from benchmarks.common import print_table
from daemon import codec
from daemon.config import Config
from daemon.demo import clouds
from daemon.demo.swath import NOAA_7, NOAA_8, Swath
from daemon.forecasts import Forecasts
from daemon.pipeline import Pipeline
from daemon.scan import admit
from daemon.stages.cleared import Outcomes
from daemon.stages.clustered import Clustered
from processors import planck
from processors.clearing import collocation, imagery, join, matching
from processors.instruments import instruments, platforms
from state.store import Changes, Store

HIRS, AVHRR = instruments()["hirs"], instruments()["avhrr"]
QUICK_TREE = {"leafsize": 64, "balanced_tree": False, "compact_nodes": False}
ROOM = np.empty(imagery.ROOM, np.float32)
EDGES = planck.radiance(927.0, collocation.BIN_EDGES)


def recovered(name, offsets, platform="metop-b", field=0.69, lines=10):
    """The last line's four parameters, and the worst misplacement on the first and last line."""
    case = dressed(name, 1, lines, offsets, platform, field)
    hirs, avhrr = case.scans(noise=np.random.default_rng(0))
    collocated = processed(hirs, avhrr)["collocated"]
    return collocated["alignment"][-1], misplacement(case.swath, collocated).max(axis=1)[[0, -1]]


def by_runs(lines, place, cloud_below):
    """The product's way, from the lines as they are buffered."""
    image = imagery.assemble(lines, AVHRR.scan_period, ROOM)
    nominal = matching.nominal_footprints(image, place, np.arange(1, 57), HIRS.field, HIRS, AVHRR)
    runs = collocation.runs(nominal.aligned(np.zeros(7)))
    return collocation.summarise(image.radiance, 0, runs, cloud_below, EDGES).mean


def by_tree(vectors, radiances, place, satellite, cloud_below, **options):
    """The same statistics, of the pixels that a tree finds near a footprint and inside its cone."""
    vectors, radiances = np.concatenate(vectors), np.concatenate(radiances)
    tree = cKDTree(vectors, **options)
    axes, half = place - satellite, np.radians(HIRS.field / 2)
    slant = np.linalg.norm(axes, axis=1)
    reach = 1.05 * half * slant**2 / -(axes * place).sum(axis=1)
    found = []
    for f, near in enumerate(tree.query_ball_point(place, reach)):
        sight = vectors[near] - satellite[f]
        inside = sight @ axes[f] > np.cos(half) * slant[f] * np.linalg.norm(sight, axis=1)
        pixels = radiances[near][inside]
        cloudy = pixels[pixels[:, 0] < cloud_below[f]]
        histogram = np.bincount(np.searchsorted(EDGES, pixels[:, 0]), minlength=EDGES.size)
        found.append((pixels.mean(0), pixels.min(0), pixels.max(0), cloudy.sum(0), histogram))
    return np.array([one[0] for one in found])


def best(function, repeat):
    return min(timeit.repeat(function, timer=time.thread_time, number=1, repeat=repeat))


def rivals():
    """Each way's work for a HIRS line, with two channels: as its AVHRR lines come, and then."""
    random = np.random.default_rng(0)
    swath = Swath("metop-b", 1.7e9, 2, (-150, 20), (0, 0, 0, 0))
    picture = 90 + 5 * clouds.texture(swath.shape, random, 100)[..., None] * np.ones(2)
    start, end = join.span(swath.times[0], HIRS)
    scans = [one for one in swath.avhrr("radiance", picture) if start <= one["time"] <= end]
    place, cloud_below = imagery.unit_vectors(swath.lat[0], swath.lon[0]), np.full(56, 90.0)
    located = np.ones(2048, bool)

    def line(scan):
        return imagery.line((4, 5), scan["radiance"].T, None, scan["lat"], scan["lon"], located)

    def vector(scan):
        return imagery.unit_vectors(scan["lat"], scan["lon"])

    lines, vectors = {one["time"]: line(one) for one in scans}, list(map(vector, scans))
    radiances = [one["radiance"] for one in scans]
    tree = partial(by_tree, vectors, radiances, place, swath.satellite[0], cloud_below)

    def vectors_of_a_line():
        return list(map(vector, scans[:38]))

    return {
        "run tables": (
            lambda: list(map(line, scans[:38])),
            lambda: by_runs(lines, place, cloud_below),
        ),
        "k-d tree, tuned": (vectors_of_a_line, partial(tree, **QUICK_TREE)),
        "k-d tree, SciPy's defaults": (vectors_of_a_line, tree),
    }


def pipeline_costs(lines=12):
    """Milliseconds of CPU for an AVHRR line and a HIRS line, from message to committed products."""
    random = np.random.default_rng(0)
    swath = Swath("metop-b", 1.7e9, lines, (-150, 20))
    seen = clouds.observe(swath, clouds.made_up_layers(swath.shape, random), random)
    for scan in seen.avhrr:
        scan |= {"radiance": scan["radiance"] * np.float32([0.005, 1, 1.1]), "channels": [3, 4, 5]}
    pipeline, costs = Pipeline(Config(), Forecasts()), []
    pipeline.warm_up()
    with Store(None) as store:
        for scans in seen.avhrr, seen.hirs:
            payloads, began = list(map(codec.pack, scans)), time.thread_time()
            for first in range(0, len(payloads), 32):
                changes = Changes(store)
                for payload in payloads[first : first + 32]:
                    for product in pipeline.process(
                        admit(codec.unpack(payload), platforms()), changes
                    ):
                        product.encode()
                store.commit(changes)
            costs.append(1e3 * (time.thread_time() - began) / len(scans))
    return costs


def iasi_cost():
    """Milliseconds of CPU that clearing adds to a whole real IASI line."""
    [scan] = spectra.scans("ias1_240")
    stage = Clustered(Config(), Forecasts(), Outcomes(CollectorRegistry()))
    with Store(None) as store:
        return 1e3 * best(lambda: stage.run(scan, Changes(store), []), 5)


def report():
    rows = {}
    for satellite, offsets in {"NOAA-7": NOAA_7, "NOAA-8": NOAA_8}.items():
        rows[f"{satellite}, put in"] = [*offsets, np.nan, np.nan]
        for model, view in {"HIRS/4": ("metop-b", 0.69), "HIRS/3": ("noaa-15", 1.4)}.items():
            found = [recovered(name, offsets, *view) for name in cloud_scenes.SCORED_ON]
            parameters, worst = zip(*found, strict=True)
            rows[f"{satellite}, found with {model}"] = [
                *np.mean(parameters, axis=0),
                *np.max(worst, axis=0),
            ]
    headings = ["", "dJ", "dI", "theta_AH", "theta_A", "worst, line 1", "worst, line 10"]
    print_table("Alignment on three ABI scenes: mean parameters, and pixels", headings, rows)

    ways = rivals()
    rounds = [
        [[1e3 * best(step, 5) for step in steps] for steps in ways.values()] for _ in range(8)
    ]
    times = dict(zip(ways, np.min(rounds, axis=0), strict=True))
    ours = times["run tables"]
    rows = {name: [*one, one[1] / ours[1], one.sum() / ours.sum()] for name, one in times.items()}
    headings = ["", "as AVHRR arrives", "collocating", "times ours", "with the arrivals"]
    print_table("A HIRS line: ms of CPU", headings, rows, 2)
    costs = np.min([pipeline_costs() for _ in range(3)], axis=0)
    rows = {"ms of CPU": [*costs, 6400 / (costs @ [38.4, 1])]}
    print_table("The whole pipeline", ["", "AVHRR line", "HIRS line", "times real time"], rows, 2)
    print_table("Clearing IASI", ["", "a line"], {"ms of CPU": [iasi_cost()]}, 0)
