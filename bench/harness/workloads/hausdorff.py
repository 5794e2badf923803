"""Workloads of `pipeline hausdorff`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from .. import geoparquet
from ..answer import Columns
from ..geoparquet import Floats
from ..inputs import Inputs
from ..model import Case, Contender, Peer
from ..targets import AGAINST_PEERS, time_ratio
from . import contenders as c

DISTANCE = Columns(ids=(), distance=True)
OUTLINE_VERTICES = 1_000_000
PLACEMENTS = ("disjoint", "translated", "normalized")


def hausdorff(inputs: Inputs) -> Iterator[Case]:
    a, b, title = c.point_sets(inputs)
    job = {"left": a, "right": b}
    scipy = [
        Peer("cKDTree", "kdtree.hausdorff_by_trees", job),
        Peer("directed_hausdorff", "kdtree.hausdorff_by_early_break", job),
    ]
    contenders = [c.ours("hausdorff", a, b, *c.PLANAR), c.floor(a, b), Contender("SciPy", scipy)]
    yield Case(f"{title}, Hausdorff distance", DISTANCE, contenders, AGAINST_PEERS)


def outline(random: np.random.Generator, vertices: int) -> Floats:
    """A closed curve as ragged as a coast, stretched to fill the square from -1 to 1."""
    steps = random.normal(size=vertices)
    walk = np.cumsum(steps - steps.mean())
    radius = 1 + (walk - walk.min()) / np.ptp(walk)
    angle = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    xy = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    stretched: Floats = 2 * (xy - xy.min(axis=0)) / np.ptp(xy, axis=0) - 1
    return stretched


def outline_file(inputs: Inputs, side: str, placement: str) -> Path:
    """Against the normalized one, a translated outline is larger and a disjoint one also apart."""
    vertices = inputs.rows(OUTLINE_VERTICES)
    size = 1 if placement == "normalized" else 1.5
    offset = 4 if placement == "disjoint" else 0

    def make() -> pa.Table:
        xy = outline(inputs.random(f"outline-{side}"), vertices) * size + offset
        return geoparquet.geo_table(geoparquet.point_column(xy), ["Point"])

    return inputs.parquet(f"outline-{vertices}-{placement}-{side}", make)


def hausdorff_shapes(inputs: Inputs) -> Iterator[Case]:
    a = outline_file(inputs, "a", "normalized")
    contenders, targets = [], []
    for placement in PLACEMENTS:
        call = ("hausdorff", a, outline_file(inputs, "b", placement), *c.PLANAR)
        names = {algorithm: f"{placement}, {algorithm}" for algorithm in ("incremental", "probe")}
        contenders += [
            c.ours(*call, "--algorithm", algorithm, name=name, question=placement)
            for algorithm, name in names.items()
        ]
        text = f"Incremental against probing, {placement}"
        targets.append(time_ratio(text, names["incremental"], names["probe"], 1))
    title = f"Hausdorff distance of two outlines of {c.count(inputs, OUTLINE_VERTICES)} vertices"
    counters = ["distance_computations", "queue_insertions"]
    yield Case(title, DISTANCE, contenders, targets, counters)
