"""SedonaDB."""

from pathlib import Path

import pyarrow as pa
import sedonadb

from .job import Job


def query(job: Job, tables: dict[str, str], sql: str, setting: str, memory: int | None) -> None:
    context = sedonadb.connect()
    context.options.memory_limit = memory or "unlimited"
    context.options.temp_dir = str(Path.cwd())
    context.sql(f"SET datafusion.execution.target_partitions = {job.cores}").execute()
    if setting:
        context.sql(f"SET sedona.spatial_join.{setting}").execute()
    for name, path in tables.items():
        context.read_parquet(path).to_view(name)
    plan = pa.table(context.sql(f"EXPLAIN {sql}"))["plan"][-1].as_py()
    if plan.count("SpatialJoinExec") < len(tables) - 1:
        raise SystemExit("SedonaDB's plan has a join that is not a SpatialJoinExec")

    job.start()
    if job.first_row_only:
        batches = pa.RecordBatchReader.from_stream(context.sql(sql))
        next((batch for batch in batches if len(batch)), None)
        job.first_row()
    else:
        options = {"dictionary_enabled": "false"}
        context.sql(sql).to_parquet(job.output, compression="snappy", options=options)
    job.finish()
