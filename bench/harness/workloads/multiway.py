"""The workload of `pipeline multijoin`."""

from collections.abc import Iterator

from ..answer import Columns
from ..inputs import Inputs
from ..model import Case
from ..targets import AGAINST_PEERS
from . import contenders as c

ROWS, WIDTH = 500_000, 0.004
NAMES = "abcd"
TUPLES = Columns(ids=tuple(f"{name}_id" for name in NAMES))

# Each of the first three edges brings in one more input; a fourth closes a cycle.
GRAPHS = {
    "chain": ("ab", "bc", "cd"),
    "star": ("ab", "ac", "ad"),
    "cycle": ("ab", "bc", "cd", "da"),
}
INTERSECTS = "ST_Intersects({}.geometry, {}.geometry)"
TOUCHING = "ST_DWithin({}.geometry, {}.geometry, 0)"


def query(edges: tuple[str, ...], condition: str) -> str:
    ids = ", ".join(f"{name}.id AS {name}_id" for name in NAMES)
    joins = " ".join(f"JOIN {edge[1]} ON {condition.format(*edge)}" for edge in edges[:3])
    if len(edges) == 3:
        return f"SELECT {ids} FROM a {joins}"
    # The limit keeps the closing edge a filter. As a second condition it can cost the index.
    closed = f"SELECT {ids}, {condition.format(*edges[3])} AS closed FROM a {joins} LIMIT {2**62}"
    return f"SELECT {', '.join(TUPLES.ids)} FROM ({closed}) WHERE closed"


def multiway(inputs: Inputs) -> Iterator[Case]:
    tables = {name: inputs.quadrilaterals(name, ROWS, WIDTH) for name in NAMES}
    named = [f"{name}={path}" for name, path in tables.items()]
    for shape, edges in GRAPHS.items():
        on = [word for edge in edges for word in ("--on", " intersects ".join(edge))]
        contenders = [
            c.ours("multijoin", *named, *on, *c.select(TUPLES)),
            c.floor(*tables.values()),
            c.sedonadb(tables, {"ST_Intersects": query(edges, INTERSECTS)}),
            c.duckdb(tables, {"ST_DWithin 0": query(edges, TOUCHING)}),
        ]
        title = f"A {shape} of 4 × {c.count(inputs, ROWS)} quadrilaterals"
        yield Case(title, TUPLES, contenders, AGAINST_PEERS, times_first_row=True)
