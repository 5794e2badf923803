"""GeoPandas, through the spatial index that sjoin uses, without sjoin's merging of frames.

Shapely releases the interpreter's lock, so each core takes a share of the left rows.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import geopandas
import numpy as np
import shapely
from numpy.typing import NDArray

from . import sphere
from .job import Job

Shapes = NDArray[np.object_]
# Left positions, right positions and, where there is one, the distance.
Matches = tuple[NDArray[Any], ...]


def join(job: Job, left: str, right: str, match: Callable[[Shapes, Any], Matches]) -> None:
    """Indexes the right file and matches the left one's shapes against it."""
    job.start()
    with ThreadPoolExecutor(job.cores) as pool:
        probes, indexed = pool.map(geopandas.read_parquet, (left, right))
        index, shapes = indexed.sindex, probes.geometry.to_numpy()
        left_ids, right_ids = probes["id"].to_numpy(), indexed["id"].to_numpy()

        def share(ids: NDArray[np.int64], part: Shapes) -> Matches:
            i, j, *distance = match(part, index)
            return ids[i], right_ids[j], *distance

        parts = pool.map(share, *(np.array_split(rows, job.cores) for rows in (left_ids, shapes)))
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    job.write(**dict(zip(("id_left", "id_right", "distance"), columns, strict=False)))


def intersects(job: Job, left: str, right: str) -> None:
    join(job, left, right, lambda shapes, index: tuple(index.query(shapes, "intersects")))


def points_in_polygons(job: Job, left: str, right: str) -> None:
    def match(points: Shapes, index: Any) -> Matches:
        # A prepared polygon builds its index on first use, so threads must not share one.
        copies = shapely.from_wkb(shapely.to_wkb(index.geometries))
        parts, owners = shapely.get_parts(copies, return_index=True)
        shapely.prepare(parts)
        i, j = shapely.STRtree(parts).query(points)
        hit = shapely.intersects_xy(parts[j], shapely.get_coordinates(points)[i])
        return i[hit], owners[j[hit]]

    join(job, left, right, match)


def within(job: Job, left: str, right: str, distance: float, metres: bool) -> None:
    def match(points: Shapes, index: Any) -> Matches:
        xy, reach = shapely.get_coordinates(points), np.full(len(points), distance)
        if metres:
            reach = sphere.padded_degrees(distance) / np.cos(np.radians(xy[:, 1]))
        i, j = index.query(points, "dwithin", distance=reach)
        here, there = xy[i], shapely.get_coordinates(index.geometries[j])
        apart = sphere.haversine(here, there) if metres else np.hypot(*(here - there).T)
        near = apart <= distance
        return i[near], j[near], apart[near]

    join(job, left, right, match)


def nearest(job: Job, left: str, right: str) -> None:
    def match(points: Shapes, index: Any) -> Matches:
        (i, j), distance = index.nearest(points, return_all=False, return_distance=True)
        return i, j, distance

    join(job, left, right, match)
