"""Gives the tests our command and a DuckDB with its spatial extension."""

import os
import subprocess
from pathlib import Path

import duckdb
import pytest
from duckdb_extensions import import_extension

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def pipeline(tmp_path_factory):
    """Runs NEARJOIN_BINARY, or a fresh build, and returns its standard output."""
    binary = os.environ.get("NEARJOIN_BINARY")
    if not binary:
        binary = tmp_path_factory.mktemp("build") / "pipeline"
        subprocess.run(["go", "build", "-o", binary, "./cmd/pipeline"], cwd=ROOT, check=True)

    def run(*arguments, stdin=b""):
        done = subprocess.run([binary, *arguments], input=stdin, capture_output=True, timeout=120)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    return run


@pytest.fixture
def convert(pipeline):
    """Converts a file to a new one beside it with the given extension."""

    def run(source, extension, *flags):
        target = source.with_name(f"{source.stem}-converted.{extension}")
        pipeline("convert", source, "-o", target, *flags)
        return target

    return run


@pytest.fixture(scope="session")
def duck():
    connection = duckdb.connect()
    import_extension("spatial", con=connection)
    connection.execute("LOAD spatial; SET TimeZone = 'UTC'")
    return connection
