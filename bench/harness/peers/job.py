"""The clock and the output of a peer's run."""

import json
import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray


@dataclass
class Job:
    output: str
    report: str
    cores: int
    limit: float
    first_row_only: bool
    _start: float = 0
    _cpu_start: float = 0
    _first_row: float | None = None

    def start(self) -> None:
        """Starts the clock. The alarm has no handler, so it ends even a call into native code."""
        pa.set_cpu_count(self.cores)
        pa.table({"warm": [0]})["warm"].to_numpy()  # pyarrow puts off some imports until first use
        signal.setitimer(signal.ITIMER_REAL, self.limit)
        self._start, self._cpu_start = time.perf_counter(), time.process_time()

    def first_row(self) -> None:
        self._first_row = time.perf_counter() - self._start

    def finish(self) -> NoReturn:
        """Stops the clock and the process, so the peer is not charged for freeing its memory."""
        seconds, cpu = time.perf_counter() - self._start, time.process_time() - self._cpu_start
        signal.setitimer(signal.ITIMER_REAL, 0)
        Path(self.report).write_text(json.dumps([seconds, cpu, self._first_row]))
        os._exit(0)

    def write(self, **columns: NDArray[Any]) -> NoReturn:
        """Finishes a job whose rows are all in memory. Dictionaries would only slow it down."""
        self.first_row()
        pq.write_table(pa.table(columns), self.output, use_dictionary=False)
        self.finish()
