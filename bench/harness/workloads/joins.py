"""Workloads of `pipeline join` that fit in memory."""

from collections.abc import Iterator
from pathlib import Path

from ..inputs import Inputs
from ..model import Case, Contender, Target
from ..peers import sphere
from ..targets import AGAINST_PEERS, FIRST_ROW, NEAR_FLOOR, time_ratio
from . import contenders as c

INTERSECTS = "ST_Intersects(a.geometry, b.geometry)"
TOUCHING = "ST_DWithin(b.geometry, a.geometry, 0)"

# The parts of a multipolygon have far tighter boxes than the whole, which saves a peer most of
# its tests. No point of these inputs lies in two parts of one row.
DUMPED = "SELECT id, unnest(ST_Dump(geometry)) AS part FROM b"
PARTS = f"(SELECT id, part['geom'] AS geometry FROM ({DUMPED})) b"


def pairs_sql(condition: str, right: str = "b") -> str:
    return f"{c.SELECT_IDS} FROM a JOIN {right} ON {condition}"


def point_polygon_case(
    title: str, a: Path, b: Path, sql_peers: list[Contender], *targets: Target
) -> Case:
    contenders = [
        c.ours("join", a, b, *c.select(c.PAIRS)),
        c.floor(a, b),
        *sql_peers,
        c.peer("GeoPandas", "intersects_xy on parts", "frames.points_in_polygons", left=a, right=b),
    ]
    all_targets = [*AGAINST_PEERS, FIRST_ROW, *targets]
    return Case(title, c.PAIRS, contenders, all_targets, times_first_row=True)


def points_in_polygons(inputs: Inputs) -> Iterator[Case]:
    a, b = inputs.points("a", 10_000_000), inputs.regions("counties")
    tables, plain = {"a": a, "b": b}, {"ST_Intersects": pairs_sql(INTERSECTS)}
    on_parts = {"ST_Intersects on parts": pairs_sql(INTERSECTS, PARTS)}
    sql_peers = [
        c.sedonadb(tables, plain | on_parts, ["execution_mode = 'prepare_build'"]),
        c.duckdb(tables, {"ST_DWithin 0": pairs_sql(TOUCHING)} | plain),
    ]
    title = f"{c.count(inputs, 10_000_000)} points in counties"
    yield point_polygon_case(title, a, b, sql_peers, NEAR_FLOOR)


def big_polygons(inputs: Inputs) -> Iterator[Case]:
    a, b = inputs.world_points(10_000_000), inputs.regions("countries")
    tables = {"a": a, "b": b}
    sql_peers = [
        c.sedonadb(tables, {"ST_Intersects on parts": pairs_sql(INTERSECTS, PARTS)}),
        c.duckdb(tables, {"ST_DWithin 0 on parts": pairs_sql(TOUCHING, PARTS)}),
    ]
    title = f"{c.count(inputs, 10_000_000)} uniform points in {b.stem}"
    yield point_polygon_case(title, a, b, sql_peers)


def quadrilateral_sets(inputs: Inputs) -> tuple[Path, Path, str]:
    a, b = (inputs.quadrilaterals(side, 2_000_000, 0.004) for side in "ab")
    rows = c.count(inputs, 2_000_000)
    return a, b, f"{rows} × {rows} quadrilaterals"


def polygons(inputs: Inputs) -> Iterator[Case]:
    a, b, title = quadrilateral_sets(inputs)
    tables = {"a": a, "b": b}
    contenders = [
        c.ours("join", a, b, *c.select(c.PAIRS)),
        c.floor(a, b),
        c.sedonadb(tables, {"ST_Intersects": pairs_sql(INTERSECTS)}),
        c.duckdb(tables, {"ST_DWithin 0": pairs_sql(TOUCHING)}),
        c.peer("GeoPandas", "sindex", "frames.intersects", left=a, right=b),
    ]
    yield Case(title, c.PAIRS, contenders, [*AGAINST_PEERS, FIRST_ROW], times_first_row=True)


def haversine_query(metres: float, condition: str) -> str:
    """Pairs that pass a planar condition, cut down to those within the distance on the sphere."""
    coordinates = (f"ST_{axis}({side}.geometry)" for side in "ab" for axis in "XY")
    distance = sphere.haversine_sql(*coordinates)
    pairs = f"{c.SELECT_IDS}, {distance} AS distance FROM a JOIN b ON {condition}"
    return f"SELECT * FROM ({pairs}) WHERE distance <= {metres}"


def sphere_sql_peers(tables: dict[str, Path], metres: float) -> list[Contender]:
    x, y, up = "ST_X(a.geometry)", "ST_Y(a.geometry)", sphere.padded_degrees(metres)
    across = f"{up} / cos(radians({y}))"
    circle = f"ST_DWithin(a.geometry, b.geometry, {across})"
    box = f"ST_MakeEnvelope({x} - {across}, {y} - {up}, {x} + {across}, {y} + {up})"
    in_box = f"ST_Intersects_Extent({box}, b.geometry)"
    return [
        c.sedonadb(tables, {"padded ST_DWithin, haversine": haversine_query(metres, circle)}),
        c.duckdb(tables, {"padded box, haversine": haversine_query(metres, in_box)}),
    ]


def within_case(
    title: str, a: Path, b: Path, distance: float, metres: bool, sql_peers: list[Contender]
) -> Case:
    on_sphere = ("join", a, b, "--distance", f"{distance:g}m", *c.select(c.MEASURED_PAIRS))
    job = {"left": a, "right": b, "distance": distance, "metres": metres}
    contenders = [
        c.ours(*(on_sphere if metres else c.within_call(a, b, distance))),
        c.floor(a, b),
        *sql_peers,
        c.peer("GeoPandas", "sindex, haversine" if metres else "sindex", "frames.within", **job),
        c.peer("SciPy", "cKDTree on chords" if metres else "cKDTree", "kdtree.within", **job),
    ]
    title = f"{title} within {distance:g}{'m' if metres else ''}"
    targets = [*AGAINST_PEERS, FIRST_ROW, NEAR_FLOOR]
    return Case(title, c.MEASURED_PAIRS, contenders, targets, times_first_row=True)


def within(inputs: Inputs) -> Iterator[Case]:
    a, b, title = c.point_sets(inputs)
    tables, degrees, metres = {"a": a, "b": b}, inputs.length(0.002), inputs.length(200)
    queries = {"ST_DWithin": c.within_sql(degrees)}
    planar_peers = [
        c.sedonadb(tables, queries, ["spatial_library = 'geo'"]),
        c.duckdb(tables, queries),
    ]
    yield within_case(title, a, b, degrees, False, planar_peers)
    yield within_case(title, a, b, metres, True, sphere_sql_peers(tables, metres))


def slot_index(inputs: Inputs) -> Iterator[Case]:
    a, b, title = quadrilateral_sets(inputs)
    indexed = b.with_suffix(".arrow")
    contenders = [
        c.ours("join", a, indexed, *c.select(c.PAIRS), "--algorithm", algorithm, name=algorithm)
        for algorithm in ("slot-index", "hash", "symmetric", "auto")
    ]
    yield Case(
        f"{title}, the right input indexed",
        c.PAIRS,
        contenders,
        [time_ratio("slot-index against hash", "slot-index", "hash", 1)],
        setup=[("index", b, "-o", indexed)],
    )
