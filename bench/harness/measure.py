"""Runs one form of a job once, in a process of its own."""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pyarrow.parquet as pq

from .answer import Columns, read_answer
from .model import Floor, Form, Peer, Pipeline, Run

LAUNCH = Path(__file__).with_name("launch.py")
OUTPUT, STATS = "out.parquet", "stats.json"

# A peer stops itself at the limit, counted from the end of its imports, which may take this long.
IMPORT_SECONDS = 60


def environment(scratch: Path) -> dict[str, str]:
    """Ours, less the variables that would hold a numerical library to fewer cores."""
    held_back = ("OPENBLAS_", "OMP_", "MKL_", "GOTO_", "NUMEXPR_", "VECLIB_")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(held_back)}
    return kept | {"TMPDIR": str(scratch), "PYTHONPATH": str(LAUNCH.parents[1])}


def pipeline_line(form: Pipeline) -> str:
    """The call as a user would type it in the data folder."""
    words = [re.sub("/.*/", "", str(word)) for word in form.arguments]
    ending = f"| head -n {form.lines}" if form.lines else f"-o {OUTPUT}"
    return f"pipeline {shlex.join(words)} {ending}"


@dataclass(frozen=True)
class Machine:
    binary: Path
    blocking: Path
    floor: Path
    cores: int
    # Outputs and spill files go to a new folder in this one for each run.
    scratch: Path

    def run(self, form: Form, columns: Columns, limit: float, rows: int = 0) -> Run:
        """Runs the whole job. The floor writes the given number of rows."""
        with tempfile.TemporaryDirectory(dir=self.scratch) as name:
            folder = Path(name)
            if isinstance(form, Floor):
                return self._launch(self._floor_command(form, columns, rows), folder, limit)
            if isinstance(form, Peer):
                run = self._peer(form, folder, limit, first_row_only=False)
            else:
                run = self._pipeline(form, folder, limit)
            if run.outcome == "done" and not (isinstance(form, Pipeline) and form.lines):
                run.answer = read_answer(folder / OUTPUT, columns)
            return run

    def first_row_seconds(self, form: Pipeline | Peer, limit: float) -> float | None:
        """Starts the job and stops it at its first row."""
        with tempfile.TemporaryDirectory(dir=self.scratch) as name:
            if isinstance(form, Peer):
                return self._peer(form, Path(name), limit, first_row_only=True).first_row_seconds
            header_and_row = Pipeline(form.arguments, lines=2)
            return self._pipeline(header_and_row, Path(name), limit).first_row_seconds

    def _pipeline(self, form: Pipeline, folder: Path, limit: float) -> Run:
        output = [] if form.lines else ["-o", OUTPUT]
        binary = self.blocking if form.blocking else self.binary
        command = [str(binary), *map(str, form.arguments), *output, "--stats", STATS]
        run = self._launch(command, folder, limit, form.lines)
        if run.outcome == "done" and (folder / STATS).exists():
            run.stats = json.loads((folder / STATS).read_text())
        return run

    def _peer(self, form: Peer, folder: Path, limit: float, first_row_only: bool) -> Run:
        job = {"output": OUTPUT, "report": STATS, "cores": self.cores, "limit": limit}
        call = [form.function, job | {"first_row_only": first_row_only}, form.arguments]
        command = [sys.executable, "-m", "harness.peers", json.dumps(call, default=str)]
        run = self._launch(command, folder, limit + IMPORT_SECONDS)
        if run.outcome == "timed out":
            run.seconds = limit
        elif run.outcome == "done":
            times = json.loads((folder / STATS).read_text())
            run.seconds, run.cpu_seconds, run.first_row_seconds = times
        return run

    def _floor_command(self, form: Floor, columns: Columns, rows: int) -> list[str]:
        command = [str(self.floor), *form.flags]
        if form.writes:
            sizes = [str(pq.read_metadata(path).num_rows) for path in form.inputs]
            ids = [sizes[i % len(sizes)] for i in range(len(columns.ids))]
            command += ["-o", OUTPUT, f"-rows={rows}", f"-ids={','.join(ids)}"]
            command += ["-distance"] * columns.distance
        return command + [str(path) for path in form.inputs]

    def _launch(self, command: list[str], folder: Path, limit: float, lines: int = 0) -> Run:
        launch = [sys.executable, "-I", "-S", str(LAUNCH), *map(str, (self.cores, limit, lines))]
        process = subprocess.run(
            launch + command, cwd=folder, env=environment(folder), capture_output=True, text=True
        )
        complaint = (process.stderr.strip().splitlines() or [""])[-1]
        if process.returncode:
            return Run("failed", 0, error=complaint)
        cost = json.loads(process.stdout)
        run = Run("done", cost["seconds"], cost["cpu_seconds"], cost["peak_bytes"])
        if cost["timed_out"]:
            run.outcome, run.seconds = "timed out", limit
        elif cost["exit_code"]:
            run.outcome, run.error = "failed", complaint or f"exit status {cost['exit_code']}"
        elif cost["lines"] < lines:
            run.outcome, run.error = "failed", f"gave {cost['lines']} lines of {lines}"
        elif lines:
            run.first_row_seconds = cost["lines_seconds"]
        return run
