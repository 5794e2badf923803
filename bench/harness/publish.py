"""Keeps each workload's results in a folder, and in the marked sections of a page."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from . import report
from .model import Case, Results
from .workloads import FILE_WORKLOADS


def with_section(page: str, name: str, text: str) -> str:
    """The page with new text between <!-- name --> and <!-- /name -->, added if it lacks them."""
    section = f"<!-- {name} -->\n{text}\n<!-- /{name} -->"
    marked = re.compile(f"<!-- {re.escape(name)} -->.*?<!-- /{re.escape(name)} -->", re.DOTALL)
    if marked.search(page):
        return marked.sub(lambda _: section, page)
    return f"{page.rstrip()}\n\n### {name}\n\n{section}\n"


@dataclass(frozen=True)
class Publisher:
    folder: Path
    page: Path | None
    setting: dict[str, str]

    @property
    def setting_text(self) -> str:
        return "\n".join(f"- {name}: {text}" for name, text in self.setting.items())

    def publish(self, workload: str, finished: list[tuple[Case, Results]]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        cases = [report.record(case, results) for case, results in finished]
        record = {"workload": workload, "setting": self.setting, "cases": cases}
        (self.folder / f"{workload}.json").write_text(json.dumps(record, indent=1, default=str))
        self._write("setting", self.setting_text)
        if rows := self._summary_rows():
            self._write("summary", report.table(report.SUMMARY_HEADER, rows))
        self._write(workload, "\n\n".join(report.markdown(*case) for case in finished))

    def _summary_rows(self) -> list[list[str]]:
        """The headline of every file workload in the folder, those of earlier calls included."""
        paths = [self.folder / f"{workload}.json" for workload in FILE_WORKLOADS]
        records = [json.loads(path.read_text()) for path in paths if path.exists()]
        return [
            case["summary"] for record in records for case in record["cases"] if case["summary"]
        ]

    def _write(self, name: str, text: str) -> None:
        (self.folder / f"{name}.md").write_text(text + "\n", encoding="utf-8")
        if self.page:
            page = with_section(self.page.read_text(encoding="utf-8"), name, text)
            self.page.write_text(page, encoding="utf-8")
