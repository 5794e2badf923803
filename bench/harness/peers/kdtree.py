"""SciPy on points, with coordinates read straight from the WKB bytes and every core at work."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree
from scipy.spatial.distance import directed_hausdorff

from ..geoparquet import Floats, read_points
from . import sphere
from .job import Job

Ids = NDArray[np.int64]


def build(coordinates: Floats) -> Any:
    return cKDTree(coordinates, balanced_tree=False, compact_nodes=False)


def load(path: str, metres: bool = False) -> tuple[Ids, Floats]:
    ids, xy = read_points(path)
    return ids, sphere.unit_vectors(xy) if metres else xy


def trees(left: str, right: str) -> list[tuple[Ids, Any]]:
    def indexed(path: str) -> tuple[Ids, Any]:
        ids, xy = load(path)
        return ids, build(xy)

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(indexed, (left, right)))


def pairs(left: str, right: str, radius: float, cores: int, metres: bool) -> list[NDArray[Any]]:
    """A tree-against-tree search takes one core, so each core gets a strip of the plane."""
    with ThreadPoolExecutor(cores) as pool:
        (left_ids, a), (right_ids, b) = pool.map(load, (left, right), (metres, metres))
        cuts = [-np.inf, *np.quantile(a[::64, 0], np.arange(1, cores) / cores), np.inf]

        def strip(low: float, high: float) -> tuple[Ids, Ids, Floats]:
            i = np.flatnonzero((a[:, 0] >= low) & (a[:, 0] < high))
            j = np.flatnonzero((b[:, 0] >= low - 2 * radius) & (b[:, 0] <= high + 2 * radius))
            near = build(a[i]).sparse_distance_matrix(build(b[j]), radius, output_type="ndarray")
            return left_ids[i[near["i"]]], right_ids[j[near["j"]]], near["v"]

        strips = pool.map(strip, cuts[:-1], cuts[1:])
        return [np.concatenate(column) for column in zip(*strips, strict=True)]


def within(job: Job, left: str, right: str, distance: float, metres: bool) -> None:
    job.start()
    radius = sphere.chord(distance) if metres else distance
    i, j, apart = pairs(left, right, radius, job.cores, metres)
    job.write(id_left=i, id_right=j, distance=sphere.metres_of(apart) if metres else apart)


def closest(job: Job, left: str, right: str, radius: float, count: int) -> None:
    job.start()
    i, j, apart = pairs(left, right, radius, job.cores, metres=False)
    first = np.argsort(apart)[:count]
    job.write(id_left=i[first], id_right=j[first], distance=apart[first])


def neighbours(probes: Any, tree: Any, k: int, cores: int) -> tuple[Floats, Ids]:
    """Asks in the order of the probes' own tree, which keeps the search in cache."""
    apart, found = tree.query(probes.data[probes.indices], k, workers=cores)
    return apart.ravel(), found.ravel()


def nearest(job: Job, left: str, right: str, k: int) -> None:
    job.start()
    (left_ids, a), (right_ids, b) = trees(left, right)
    apart, j = neighbours(a, b, k, job.cores)
    job.write(id_left=np.repeat(left_ids[a.indices], k), id_right=right_ids[j], distance=apart)


def hausdorff_by_trees(job: Job, left: str, right: str) -> None:
    job.start()
    (_, a), (_, b) = trees(left, right)
    farthest = [neighbours(p, q, 1, job.cores)[0].max() for p, q in ((a, b), (b, a))]
    job.write(distance=np.array([max(farthest)]))


def hausdorff_by_early_break(job: Job, left: str, right: str) -> None:
    job.start()
    with ThreadPoolExecutor(2) as pool:
        (_, a), (_, b) = pool.map(load, (left, right))
        farthest = [found[0] for found in pool.map(directed_hausdorff, (a, b), (b, a))]
    job.write(distance=np.array([max(farthest)]))
