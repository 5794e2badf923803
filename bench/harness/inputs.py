"""Generates the input files from a seed, once, and keeps them in the data folder."""

import json
import math
import os
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import shapely
from numpy.typing import NDArray

from . import geoparquet
from .geoparquet import Floats

DISTRIBUTIONS = ("clustered", "uniform", "sorted", "skewed")
EMBEDDED = Path(__file__).resolve().parents[2] / "cmd" / "pipeline" / "data"

CLUSTER_SIGMA = 0.05
ZIPF_EXPONENT = 0.9
CONTIGUOUS_STATES = ((-125.0, 24.0), (-66.0, 50.0))
WORLD = ((-180.0, -90.0), (180.0, 90.0))


@dataclass(frozen=True)
class Inputs:
    """Row counts and lengths are given at full size, and scaled here."""

    folder: Path
    sources: Path | None
    seed: int
    scale: float
    distribution: str

    def rows(self, full_size: int) -> int:
        return max(20, round(full_size * self.scale))

    def length(self, full_size: float) -> float:
        """A distance that gives a row as many pairs as it has at full size."""
        return float(f"{full_size / math.sqrt(self.scale):.4g}")

    def source(self, name: str, fallback: str) -> Path:
        if self.sources and (self.sources / name).exists():
            return self.sources / name
        return EMBEDDED / fallback

    @property
    def centres(self) -> Path:
        return self.source("zipcodes.csv", "airports.csv")

    def random(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def cached(self, name: str, write: Callable[[Path], object]) -> Path:
        """The file of that name, which appears whole or not at all."""
        path = self.folder / f"{self.distribution}-{self.centres.stem}-{self.seed}" / name
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_name(f".{os.getpid()}-{name}")
            write(partial)
            partial.rename(path)
        return path

    def parquet(self, name: str, make: Callable[[], pa.Table]) -> Path:
        return self.cached(f"{name}.parquet", lambda path: geoparquet.write(make(), path))

    def clusters(self, random: np.random.Generator, count: int, rows: int) -> NDArray[np.int64]:
        """The cluster of each row. Under skew, all inputs favour the same clusters."""
        if self.distribution != "skewed":
            return random.integers(count, size=rows)
        weights = (1.0 + self.random("ranks").permutation(count)) ** -ZIPF_EXPONENT
        return random.choice(count, rows, p=weights / weights.sum())

    def arranged(self, coordinates: Floats) -> Floats:
        if self.distribution == "sorted":
            return coordinates[np.argsort(coordinates[:, 0])]
        return coordinates

    def positions(self, side: str, rows: int) -> Floats:
        random = self.random(side)
        if self.distribution == "uniform":
            return random.uniform(*CONTIGUOUS_STATES, (rows, 2))
        table = pyarrow.csv.read_csv(self.centres)
        centres = np.column_stack([table["longitude"], table["latitude"]])
        chosen = centres[self.clusters(random, len(centres), rows)]
        return self.arranged(np.clip(chosen + random.normal(0, CLUSTER_SIGMA, (rows, 2)), *WORLD))

    def point_table(self, side: str, rows: int) -> pa.Table:
        return geoparquet.geo_table(geoparquet.point_column(self.positions(side, rows)), ["Point"])

    def points(self, side: str, full_size: int) -> Path:
        rows = self.rows(full_size)
        return self.parquet(f"points-{rows}-{side}", lambda: self.point_table(side, rows))

    def world_points(self, full_size: int) -> Path:
        rows = self.rows(full_size)

        def make() -> pa.Table:
            xy = self.random("world").uniform(*WORLD, (rows, 2))
            return geoparquet.geo_table(geoparquet.point_column(xy), ["Point"])

        return self.parquet(f"world-points-{rows}", make)

    def wide_points(self, side: str, full_size: int, width: int) -> Path:
        """Points with a payload of random bytes, in row groups of about 16 MiB."""
        rows = self.rows(full_size)

        def write(path: Path) -> None:
            noise = np.frombuffer(self.random(f"payload-{side}").bytes(rows * width), f"V{width}")
            table = self.point_table(side, rows)
            table = table.append_column("payload", geoparquet.binary_column(noise))
            geoparquet.write(table, path, (16 << 20) // width)

        return self.cached(f"wide-points-{rows}-{width}-{side}.parquet", write)

    def quadrilaterals(self, side: str, full_size: int, full_width: float) -> Path:
        """Simple polygons up to that wide, with one corner in each quadrant about a centre."""
        rows, width = self.rows(full_size), self.length(full_width)

        def make() -> pa.Table:
            quadrants = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
            reach = self.random(f"corners-{side}").uniform(width / 20, width / 2, (rows, 4, 2))
            corners = self.positions(side, rows)[:, None] + quadrants * reach
            return geoparquet.geo_table(geoparquet.polygon_column(corners), ["Polygon"])

        return self.parquet(f"quadrilaterals-{rows}-{width}-{side}", make)

    def regions(self, name: str) -> Path:
        """The polygons of a GeoJSON file, or the embedded counties where it is not at hand."""
        source = self.source(f"{name}.geojson", "counties.geojson")

        def make() -> pa.Table:
            features = json.loads(source.read_text(encoding="utf-8"))["features"]
            shapes = shapely.from_geojson([json.dumps(f["geometry"]) for f in features])
            wkb = pa.array(shapely.to_wkb(shapes), pa.binary())
            return geoparquet.geo_table(wkb, ["Polygon", "MultiPolygon"])

        return self.parquet(source.stem, make)
