"""Workloads of `pipeline nearest` and `pipeline closest`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..answer import Columns
from ..inputs import Inputs
from ..model import OURS, Case, Contender, Floor, Target
from ..peers import kdtree
from ..targets import AGAINST_PEERS, ratio, time_ratio
from . import contenders as c

NEIGHBOURS = Columns(distance=True, tied_ids=1)
FIRST_PAIRS = Columns(distance=True, tied_ids=2)
COUNTERS = ("distance_computations", "queue_insertions")


def nearest(inputs: Inputs) -> Iterator[Case]:
    a, b, title = c.point_sets(inputs)
    for k in (1, 10):
        sql = f"{c.SELECT_DISTANCE} FROM a JOIN b ON ST_KNN(a.geometry, b.geometry, {k}, false)"
        contenders = [
            c.ours("nearest", a, b, "-k", str(k), *c.PLANAR, *c.select(NEIGHBOURS)),
            c.floor(a, b),
            c.sedonadb({"a": a, "b": b}, {"ST_KNN": sql}),
            c.peer("SciPy", "cKDTree", "kdtree.nearest", left=a, right=b, k=k),
        ]
        if k == 1:  # GeoPandas has no other k
            contenders.append(c.peer("GeoPandas", "sindex", "frames.nearest", left=a, right=b))
        name = f"{title}, {k} nearest"
        yield Case(name, NEIGHBOURS, contenders, AGAINST_PEERS, times_first_row=True)


def radius_of(inputs: Inputs, a: Path, b: Path, pairs: int) -> float:
    """The distance of the last of the closest pairs, which the peers are told for nothing."""

    def write(path: Path) -> None:
        radius = inputs.length(1e-6)
        while len(apart := kdtree.pairs(str(a), str(b), radius, 2, metres=False)[2]) < pairs:
            radius *= min(30, 1.5 * (pairs / max(1, len(apart))) ** 0.5)
        path.write_text(repr(float(np.sort(apart)[pairs - 1]) * (1 + 1e-9)))

    return float(inputs.cached(f"radius-{a.stem}-{pairs}.txt", write).read_text())


def closest_call(a: Path, b: Path) -> c.Words:
    return "closest", a, b, *c.PLANAR, *c.select(FIRST_PAIRS)


def closest(inputs: Inputs) -> Iterator[Case]:
    a, b, title = c.point_sets(inputs)
    for pairs in (10, inputs.rows(100_000)):
        radius = radius_of(inputs, a, b, pairs)
        label = "told the radius"
        queries = {label: f"{c.within_sql(radius)} ORDER BY distance LIMIT {pairs}"}
        contenders = [
            c.ours(*closest_call(a, b), "--limit", str(pairs)),
            c.floor(a, b),
            c.sedonadb({"a": a, "b": b}, queries),
            c.duckdb({"a": a, "b": b}, queries),
            c.peer("SciPy", label, "kdtree.closest", left=a, right=b, radius=radius, count=pairs),
        ]
        name = f"{title}, {pairs:,} closest pairs"
        yield Case(name, FIRST_PAIRS, contenders, AGAINST_PEERS, times_first_row=True)


def closest_head(inputs: Inputs) -> Iterator[Case]:
    a, b, title = c.point_sets(inputs)
    indexing = "reading and indexing (join --distance 0)"
    contenders = [
        c.ours(*closest_call(a, b), lines=10),
        c.ours(*c.within_call(a, b, 0), name=indexing),
        Contender("reading", [Floor((a, b), writes=False)]),
    ]
    target = time_ratio("Time against reading and indexing", OURS, indexing, 1.5)
    yield Case(f"{title}, closest into head", FIRST_PAIRS, contenders, [target])


def work_left(counter: str, pairs: int) -> Target:
    """Shin, Moon and Lee report that multi-stage leaves 2 to 25% of the incremental join's work."""
    names = (f"{algorithm}, k = {pairs:,}" for algorithm in ("multi-stage", "incremental"))
    share = ratio(next(names), next(names), lambda result: result.runs[0].stats[counter])
    text = f"{counter.replace('_', ' ').capitalize()}, multi-stage against incremental"
    return Target(f"{text}, k = {pairs:,}", share, 0.25)


def closest_algorithms(inputs: Inputs) -> Iterator[Case]:
    a, b, title = c.point_sets(inputs)
    counts = [k for k in (10, 100, 1000, 10_000, 100_000) if k <= inputs.rows(2_000_000)]
    contenders = [
        c.ours(
            *closest_call(a, b),
            *("--limit", str(k), "--algorithm", algorithm),
            name=f"{algorithm}, k = {k:,}",
            question=str(k),
        )
        for k in counts
        for algorithm in ("incremental", "bidirectional", "multi-stage")
    ]
    targets = [work_left(counter, k) for counter in COUNTERS for k in counts]
    name = f"{title}, the k closest pairs by each algorithm"
    yield Case(name, FIRST_PAIRS, contenders, targets, COUNTERS, single_run=True)
