"""The harness tells right rows from wrong ones, and measures the child and not itself."""

import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harness.answer import Columns, read_answer
from harness.measure import Machine
from harness.model import Pipeline
from harness.publish import with_section

ROWS = [(1, 7, 0.5), (2, 8, 0.25), (3, 9, 0.125)]


@pytest.mark.parametrize(
    ("rows", "tied_ids", "agrees"),
    [
        (ROWS[::-1], 0, True),
        (ROWS[:2], 0, False),
        ([(1, 8, 0.5), (2, 7, 0.25), ROWS[2]], 0, False),
        ([(7, 1, 0.5), *ROWS[1:]], 0, False),
        ([(1, 7, 0.501), *ROWS[1:]], 0, False),
        ([(1, 6, 0.5), *ROWS[1:]], 1, True),
        ([(1, 6, 0.5 + 1e-9), *ROWS[1:]], 1, False),
        ([(0, 7, 0.5), *ROWS[1:]], 1, False),
    ],
)
def test_agreement(tmp_path, rows, tied_ids, agrees):
    columns = Columns(distance=True, tied_ids=tied_ids)

    def answer(rows):
        pq.write_table(pa.table(list(zip(*rows, strict=True)), columns.names), tmp_path / "rows")
        return read_answer(tmp_path / "rows", columns)

    assert answer(rows).agrees(answer(ROWS)) == agrees


def run_python(tmp_path, code, limit=60):
    machine = Machine(Path(sys.executable), Path(), Path(), 1, tmp_path)
    return machine.run(Pipeline(["-c", code], lines=1), Columns(), limit)


def test_peak_memory_is_the_childs_own(tmp_path):
    held = b"x" * (200 << 20)
    assert run_python(tmp_path, "print()").peak_bytes < len(held) / 4
    assert run_python(tmp_path, "held = b'x' * (100 << 20); print()").peak_bytes > 100 << 20


def test_a_run_that_hangs_or_fails_is_not_done(tmp_path):
    assert run_python(tmp_path, "import signal; signal.pause()", 0.1).outcome == "timed out"
    assert run_python(tmp_path, "raise SystemExit('broken')").error == "broken"
    assert run_python(tmp_path, "pass").outcome == "failed"


def test_a_section_is_added_and_then_replaced():
    page = with_section(with_section("Method\n", "a", "old"), "a-b", "other")
    assert with_section(page, "a", r"new \1") == page.replace("old", r"new \1")
