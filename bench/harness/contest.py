"""Decides which runs a case gets, and checks that their rows agree."""

import statistics
import subprocess
import sys
from dataclasses import dataclass

from .answer import Answer
from .measure import Machine
from .model import OURS, Case, Contender, Floor, Form, Peer, Pipeline, Result, Results, Run

# A peer this many times slower than the fastest cannot be the one to beat, so it runs once.
HOPELESS = 3


@dataclass
class Contest:
    case: Case
    machine: Machine
    runs: int
    limit: float
    # The size of the first answer, which is how many rows the floor writes.
    rows: int | None = None

    def hold(self, contenders: list[Contender]) -> Results:
        for arguments in self.case.setup:
            # If this fails, so do the runs that need it, and the table says so.
            subprocess.run([self.machine.binary, *arguments], check=False)
        results = {c.name: self._try_forms(c) for c in contenders if self._can_run(c)}
        repeated = self._worth_repeating(results)
        # Taking turns spreads a noisy minute over all of them.
        for _ in range(0 if self.case.single_run else self.runs - 1):
            for result in repeated:
                if result.done:
                    result.runs.append(self._run(result.contender, result.form, self.limit))
        if self.case.times_first_row:
            for result in results.values():
                result.first_row_seconds = self._first_row_seconds(result)
        check_agreement(results)
        return results

    def _can_run(self, contender: Contender) -> bool:
        form = contender.forms[0]
        return not (isinstance(form, Floor) and form.writes and self.rows is None)

    def _run(self, contender: Contender, form: Form, limit: float) -> Run:
        run = self.machine.run(form, self.case.columns, limit, self.rows or 0)
        if self.rows is None and run.answer:
            self.rows = run.answer.rows
        name = f"{contender.name} ({form.label})" if form.label else contender.name
        print(f"  {name}: {run.outcome}, {run.seconds:.3f} s {run.error}", file=sys.stderr)
        return run

    def _try_forms(self, contender: Contender) -> Result:
        """Runs each form once, for no longer than the best before it took."""
        result = Result(contender, contender.forms[0], [], {})
        for form in contender.forms:
            limit = result.seconds if result.runs and result.done else self.limit
            run = result.trials[form.label] = self._run(contender, form, limit)
            if not result.runs or result.failed or run.outcome == "done":
                result.form, result.runs = form, [run]
        return result

    def _worth_repeating(self, results: Results) -> list[Result]:
        peers = [r for r in results.values() if r.contender.is_peer and r.done]
        for peer in peers:
            if self.runs > 1 and peer.seconds > HOPELESS * min(p.seconds for p in peers):
                peer.note = f"run once: over {HOPELESS}× the fastest peer"
        return [result for result in results.values() if not result.note]

    def _first_row_seconds(self, result: Result) -> float | None:
        form = result.form
        if not result.done:
            return None
        if isinstance(form, Pipeline) and result.contender.name == OURS:
            times = [self.machine.first_row_seconds(form, self.limit) for _ in result.runs]
        elif isinstance(form, Peer) and form.streams:
            times = [self.machine.first_row_seconds(form, self.limit)]
        else:
            times = [run.first_row_seconds for run in result.runs]
        known = [seconds for seconds in times if seconds is not None]
        return statistics.median(known) if known else None


def check_agreement(results: Results) -> None:
    """Compares every finished run, of any form, with the first answer to the same question."""
    first: dict[str, Answer] = {}
    for result in results.values():
        for run in [*result.runs, *result.trials.values()]:
            if run.answer:
                expected = first.setdefault(result.contender.question, run.answer)
                result.agrees &= run.answer.agrees(expected)
