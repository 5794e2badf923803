"""DuckDB with its spatial extension."""

import duckdb
from duckdb_extensions import import_extension

from .job import Job


def query(job: Job, tables: dict[str, str], sql: str) -> None:
    connection = duckdb.connect(config={"threads": job.cores, "preserve_insertion_order": False})
    import_extension("spatial", con=connection)
    connection.execute("LOAD spatial; SET enable_progress_bar = false")
    for name, path in tables.items():
        connection.read_parquet(path).create_view(name)
    plan = connection.execute(f"EXPLAIN {sql}").fetchall()[0][1]
    if plan.count("SPATIAL_JOIN") < len(tables) - 1:
        raise SystemExit("DuckDB's plan has a join that is not a SPATIAL_JOIN")

    job.start()
    if job.first_row_only:
        # Otherwise a megabyte of rows is gathered before the first is handed over.
        connection.execute("SET streaming_buffer_size = '1KB'")
        connection.execute(sql).fetchone()
        job.first_row()
    else:
        connection.execute(f"COPY ({sql}) TO '{job.output}' (FORMAT parquet, COMPRESSION snappy)")
    job.finish()
