"""The study of how fast CSV and JSON Lines are read."""

from collections.abc import Iterator
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa

from ..inputs import Inputs
from ..model import Case, Contender, Floor, Target
from ..targets import of
from . import contenders as c

ROWS = 2_000_000
# Extension, DuckDB's name for the format, and the goal in MB a second for one core.
FORMATS = {"CSV": ("csv", "csv", 300), "JSON Lines": ("jsonl", "json", 200)}


def text_file(inputs: Inputs, extension: str, writer: str) -> Path:
    rows = inputs.rows(ROWS)

    def write(path: Path) -> None:
        xy, random = inputs.positions("a", rows).round(6), inputs.random("text")
        columns = {"id": np.arange(rows), "x": xy[:, 0], "y": xy[:, 1], "r": random.random(rows)}
        connection = duckdb.connect()
        connection.register("places", pa.table(columns))
        query = """
            SELECT id, 'Place ' || md5(id::text)[:12] AS name, x AS longitude, y AS latitude,
                ['shop', 'school', 'bus stop', 'park, public'][1 + id % 4] AS kind,
                round(1000 * r, 2) AS amount
            FROM places"""
        connection.execute(f"COPY ({query}) TO ? (FORMAT {writer})", [str(path)])

    return inputs.cached(f"places-{rows}.{extension}", write)


def throughput(name: str, path: Path, goal: int) -> Target:
    megabytes = path.stat().st_size / 1e6
    rate = of(name, lambda result: megabytes / result.cpu_seconds)
    return Target(f"{name}, {megabytes:,.0f} MB", rate, goal, " MB/s a core", at_least=True)


def text(inputs: Inputs) -> Iterator[Case]:
    contenders, targets = [], []
    for format_name, (extension, writer, goal) in FORMATS.items():
        path = text_file(inputs, extension, writer)
        for name, flags in ((format_name, []), (f"{format_name} with --as-text", ["-as-text"])):
            contenders.append(Contender(name, [Floor([path], writes=False, flags=flags)]))
            targets.append(throughput(name, path, goal))
    yield Case(f"Reading {c.count(inputs, ROWS)} rows of six columns", c.PAIRS, contenders, targets)
