"""Short ways to name the contenders and jobs that several workloads have."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ..answer import Columns
from ..inputs import Inputs
from ..model import FLOOR, OURS, Contender, Floor, Peer, Pipeline

PAIRS = Columns()
MEASURED_PAIRS = Columns(distance=True)
PLANAR = ("--metric", "euclidean")

SELECT_IDS = "SELECT a.id AS id_left, b.id AS id_right"
SELECT_DISTANCE = f"{SELECT_IDS}, ST_Distance(a.geometry, b.geometry) AS distance"

Words = Sequence[str | Path]


def count(inputs: Inputs, full_size: int) -> str:
    rows = inputs.rows(full_size)
    return f"{rows // 10**6}M" if rows % 10**6 == 0 else f"{rows:,}"


def point_sets(inputs: Inputs, full_size: int = 2_000_000) -> tuple[Path, Path, str]:
    """Two inputs of points, and what a title calls them."""
    rows = count(inputs, full_size)
    return inputs.points("a", full_size), inputs.points("b", full_size), f"{rows} × {rows} points"


def select(columns: Columns) -> Words:
    return "--select", ",".join(columns.names)


def within_call(a: Path, b: Path, distance: float) -> Words:
    return "join", a, b, "--distance", str(distance), *PLANAR, *select(MEASURED_PAIRS)


def within_sql(distance: float) -> str:
    return f"{SELECT_DISTANCE} FROM a JOIN b ON ST_DWithin(a.geometry, b.geometry, {distance!r})"


def ours(*arguments: str | Path, name: str = OURS, question: str = "", lines: int = 0) -> Contender:
    return Contender(name, [Pipeline(arguments, lines)], question)


def floor(*inputs: Path) -> Contender:
    return Contender(FLOOR, [Floor(inputs)])


def peer(name: str, label: str, function: str, **arguments: object) -> Contender:
    return Contender(name, [Peer(label, function, arguments)])


def duckdb(tables: Mapping[str, Path], queries: dict[str, str]) -> Contender:
    forms = [
        Peer(label, "duck.query", {"tables": tables, "sql": sql}, streams=True)
        for label, sql in queries.items()
    ]
    return Contender("DuckDB", forms)


def sedonadb(
    tables: Mapping[str, Path],
    queries: dict[str, str],
    settings: Sequence[str] = (),
    memory: int | None = None,
) -> Contender:
    """Each query as it is, and then the first with each of the spatial join's settings."""
    first = next(iter(queries))
    forms = []
    for label, setting in [*((label, "") for label in queries), *((first, s) for s in settings)]:
        job = {"tables": tables, "sql": queries[label], "setting": setting, "memory": memory}
        name = f"{label}, {setting}" if setting else label
        forms.append(Peer(name, "sedona.query", job, streams=True))
    return Contender("SedonaDB", forms)
