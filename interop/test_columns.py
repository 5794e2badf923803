"""Ordinary columns keep their values between pyarrow or DuckDB and us."""

import datetime as dt
from decimal import Decimal

import pyarrow as pa
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet as pq
import pytest

MOMENTS = [dt.datetime(2024, 2, 29, 12, 30, 1, 500), None, dt.datetime(1969, 1, 1)]
FLAT = pa.table(
    {
        # Our CSV reader leaves out a row of nothing but separators, as spreadsheets write them.
        "n": [1, 2, 3],
        "big": [9007199254740993, None, -(2**62)],
        "real": [0.1, None, -1.5e300],
        "flag": [True, None, False],
        "text": ['a "quote", a comma\nand a line', None, "Zürich 🌍"],
    }
)
TYPED = pa.table(
    {
        **dict(zip(FLAT.column_names, FLAT.columns, strict=True)),
        "small": pa.array([-128, None, 127], pa.int8()),
        "unsigned": pa.array([2**64 - 1, None, 0], pa.uint64()),
        "single": pa.array([0.1, None, float("inf")], pa.float32()),
        "bytes": [b"\x00\xff", None, b""],
        "large": pa.array(["x", None, ""], pa.large_string()),
        "price": pa.array([Decimal("12.30"), None, Decimal("-0.01")], pa.decimal128(12, 2)),
        "day": [dt.date(2024, 2, 29), None, dt.date(1900, 1, 1)],
        "clock": [dt.time(23, 59, 59, 1), None, dt.time(0)],
        "naive": pa.array(MOMENTS, pa.timestamp("us")),
        "zoned": pa.array(MOMENTS, pa.timestamp("us", "Europe/Paris")),
        "kind": pa.array(["shop", None, "shop"]).dictionary_encode(),
        "list": [[1, None, 3], None, []],
        "vector": pa.array([[1, 2], [3, 4], [5, 6]], pa.list_(pa.float32(), 2)),
        "struct": [{"n": 1, "tags": ["a", None]}, None, {"n": None, "tags": None}],
        "nested": [[{"k": "a"}, None], None, [{"k": None}]],
        "map": pa.array([[("a", 1), ("b", None)], None, []], pa.map_(pa.string(), pa.int64())),
    }
)


def write(table, path, **options):
    if path.suffix == ".parquet":
        pq.write_table(table, path, row_group_size=2, **options)
        return
    new = pa.ipc.new_file if path.suffix == ".arrow" else pa.ipc.new_stream
    with new(path, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, max_chunksize=2)


def read(path):
    opened = {".arrow": pa.ipc.open_file, ".arrows": pa.ipc.open_stream}.get(path.suffix)
    table = opened(path).read_all() if opened else pq.read_table(path)
    table.validate(full=True)
    return table


def assert_same(table, expected):
    assert table.schema.types == expected.schema.types
    assert table.to_pydict() == expected.to_pydict()


@pytest.mark.parametrize("target", ["parquet", "arrow", "arrows"])
@pytest.mark.parametrize("source", ["parquet", "arrow", "arrows"])
@pytest.mark.parametrize("rows", [0, 3])
def test_pyarrow_gets_back_its_types_and_values(convert, tmp_path, source, target, rows):
    path = tmp_path / f"in.{source}"
    write(TYPED.slice(0, rows), path)
    assert_same(read(convert(path, target)), TYPED.slice(0, rows))


@pytest.mark.parametrize(
    ("extension", "options"),
    [
        *(("parquet", {"compression": name}) for name in ("none", "zstd", "gzip", "brotli", "lz4")),
        ("parquet", {"data_page_version": "2.0", "write_page_checksum": True}),
        ("parquet", {"use_dictionary": False, "use_byte_stream_split": ["real", "single"]}),
        ("arrow", {"compression": "lz4"}),
        ("arrows", {"compression": "zstd"}),
    ],
    ids=str,
)
def test_we_read_pyarrows_encodings(convert, tmp_path, extension, options):
    path = tmp_path / f"in.{extension}"
    write(TYPED, path, **options)
    assert_same(read(convert(path, "arrows")), TYPED)


def test_arrow_stream_through_pipes(pipeline, tmp_path):
    write(TYPED, tmp_path / "in.arrows")
    stream = (tmp_path / "in.arrows").read_bytes()
    output = pipeline("convert", "-", "--format", "arrows", stdin=stream)
    assert_same(pa.ipc.open_stream(output).read_all(), TYPED)


def test_duckdb_reads_our_parquet_as_it_reads_pyarrows(convert, duck, tmp_path):
    path = tmp_path / "in.parquet"
    write(TYPED, path)
    ours, theirs = (duck.read_parquet(str(p)) for p in (convert(path, "parquet"), path))
    assert_same(ours.to_arrow_table(), theirs.to_arrow_table())


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_we_read_duckdbs_parquet_as_pyarrow_does(convert, duck, tmp_path, version):
    path = tmp_path / "in.parquet"
    duck.register("typed", TYPED)
    duck.execute(f"COPY typed TO '{path}' (PARQUET_VERSION {version})")
    assert read(convert(path, "arrow")).to_pydict() == read(path).to_pydict()


def test_duckdb_filters_by_our_statistics(convert, duck, tmp_path):
    path = tmp_path / "in.arrow"
    write(TYPED, path)
    rows = duck.read_parquet(str(convert(path, "parquet")))
    for condition in ("unsigned > 1e19", "price < 0", "text > 'a'", "day < '1950-01-01'"):
        assert len(rows.filter(condition)) == 1, condition


@pytest.mark.parametrize("extension", ["csv", "jsonl"])
def test_pyarrow_and_duckdb_read_our_text(convert, duck, tmp_path, extension):
    write(FLAT, tmp_path / "in.arrow")
    path = convert(tmp_path / "in.arrow", extension)
    assert duck.sql(f"FROM '{path}'").to_arrow_table().to_pydict() == FLAT.to_pydict()
    if extension == "csv":
        nulls = pyarrow.csv.ConvertOptions(strings_can_be_null=True)
        assert_same(pyarrow.csv.read_csv(path, convert_options=nulls), FLAT)
    else:
        assert_same(pyarrow.json.read_json(path), FLAT)


@pytest.mark.parametrize("extension", ["csv", "jsonl"])
def test_duckdbs_text_comes_back_with_its_values(convert, duck, tmp_path, extension):
    path = tmp_path / f"in.{extension}"
    duck.register("flat", FLAT)
    duck.execute(f"COPY flat TO '{path}'")
    # A text column whose spelling a number would lose stays text, so compare after a cast.
    assert_same(read(convert(path, "arrow")).cast(FLAT.schema), FLAT)
