"""Geometry and its CRS survive between GeoPandas or DuckDB and us."""

import json

import geopandas
import pandas as pd
import pyarrow as pa
import pyproj
import pytest
import shapely

SHAPES = [
    "POINT (1.0000000000000002 -2)",
    "POINT Z (1 2 3)",
    "LINESTRING (0 0, 1 1, 2 0)",
    "POLYGON ((0 0, 9 0, 9 9, 0 9, 0 0), (1 1, 1 2, 2 2, 1 1))",
    "MULTIPOINT ((0 0), (1 1))",
    "MULTILINESTRING ((0 0, 1 1), (2 2, 3 3))",
    "MULTIPOLYGON (((0 0, 1 0, 1 1, 0 0)), ((5 5, 6 5, 6 6, 5 5)))",
    "GEOMETRYCOLLECTION (POINT (0 0), LINESTRING (0 0, 1 1))",
    None,
]
FLAT_SINGLE_TYPES = [SHAPES[0], *SHAPES[2:7]]


def frame(shapes=SHAPES, crs="EPSG:4326"):
    geometry = geopandas.GeoSeries.from_wkt(shapes, crs=crs)
    return geopandas.GeoDataFrame({"n": range(len(shapes))}, geometry=geometry)


def write(shapes, path):
    if path.suffix == ".parquet":
        shapes.to_parquet(path)
    elif path.suffix == ".arrow":
        shapes.to_feather(path)
    elif path.suffix == ".arrows":
        write_stream(pa.table(shapes.to_arrow(index=False)), path)
    else:
        shapes.to_file(path, COORDINATE_PRECISION=17)
    return path


def write_stream(table, path):
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table)


def read(path):
    if path.suffix == ".arrows":
        return geopandas.GeoDataFrame.from_arrow(pa.ipc.open_stream(path).read_all())
    readers = {".parquet": geopandas.read_parquet, ".arrow": geopandas.read_feather}
    return readers.get(path.suffix, geopandas.read_file)(path)


def assert_same_shapes(shapes, expected):
    assert list(shapely.to_wkb(list(shapes))) == list(shapely.to_wkb(list(expected)))


def assert_same(shapes, expected):
    assert list(shapes["n"]) == list(expected["n"])
    assert_same_shapes(shapes.geometry, expected.geometry)
    if expected.crs is None:
        assert shapes.crs is None
    else:
        assert shapes.crs.equals(expected.crs, ignore_axis_order=True), shapes.crs


EXTENSIONS = ["parquet", "arrow", "arrows", "geojson"]


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:5070"])
@pytest.mark.parametrize("target", EXTENSIONS)
@pytest.mark.parametrize("source", EXTENSIONS)
def test_geopandas_gets_back_its_shapes_and_crs(convert, tmp_path, source, target, crs):
    path = write(frame(crs=crs), tmp_path / f"in.{source}")
    assert_same(read(convert(path, target)), read(path))


@pytest.mark.parametrize("crs", [None, "+proj=laea +lat_0=50 +lon_0=7 +ellps=GRS80"])
@pytest.mark.parametrize("target", ["parquet", "arrow", "arrows"])
def test_a_crs_without_a_code_is_kept(convert, tmp_path, target, crs):
    shapes = frame([*SHAPES, "POLYGON EMPTY", "POINT EMPTY"], crs)
    assert_same(read(convert(write(shapes, tmp_path / "in.parquet"), target)), shapes)


@pytest.mark.parametrize("shape", FLAT_SINGLE_TYPES)
def test_we_read_geoarrow_encodings(convert, tmp_path, shape):
    shapes = frame([shape, None, shape])
    shapes.to_parquet(tmp_path / "native.parquet", geometry_encoding="geoarrow")
    interleaved = pa.table(shapes.to_arrow(geometry_encoding="geoarrow", interleaved=True))
    write_stream(interleaved, tmp_path / "interleaved.arrows")
    for name in ("native.parquet", "interleaved.arrows"):
        for target in ("parquet", "arrow"):
            assert_same(read(convert(tmp_path / name, target)), shapes)


def test_wkt_in_csv_both_ways(convert, tmp_path):
    shapes = frame(crs="EPSG:3857")
    ours = pd.read_csv(convert(write(shapes, tmp_path / "in.parquet"), "csv"))
    assert_same_shapes(geopandas.GeoSeries.from_wkt(ours["geometry"]), shapes.geometry)

    shapes.to_wkt(rounding_precision=-1).to_csv(tmp_path / "theirs.csv", index=False)
    assert_same(read(convert(tmp_path / "theirs.csv", "parquet", "--crs", "EPSG:3857")), shapes)


def duck_shapes(duck, source, column):
    rows = duck.sql(f"SELECT ST_AsWKB({column}), ST_CRS({column}) FROM {source} ORDER BY n")
    wkb, systems = zip(*rows.fetchall(), strict=True)
    crs = systems[0]
    crs = pyproj.CRS(json.loads(crs) if crs.startswith("{") else crs)
    return geopandas.GeoDataFrame({"n": range(len(wkb))}, geometry=shapely.from_wkb(wkb), crs=crs)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:5070"])
@pytest.mark.parametrize("source", ["parquet", "geojson"])
def test_duckdb_reads_our_shapes_and_crs(convert, duck, tmp_path, source, crs):
    path = write(frame(crs=crs), tmp_path / f"in.{source}")
    expected = read(path)
    assert_same(duck_shapes(duck, f"'{convert(path, 'parquet')}'", "geometry"), expected)
    assert_same(duck_shapes(duck, f"ST_Read('{convert(path, 'geojson')}')", "geom"), expected)
    stream = pa.ipc.open_stream(convert(path, "arrows")).read_all()
    duck.register("stream", stream)
    assert_same(duck_shapes(duck, "stream", "geometry"), expected)


@pytest.mark.parametrize("crs", ["OGC:CRS84", "EPSG:5070"])
@pytest.mark.parametrize("version", ["V1", "V2", "BOTH", "NONE"])
def test_we_read_duckdbs_shapes_and_crs(convert, duck, tmp_path, version, crs):
    path = tmp_path / "in.parquet"
    duck.register("shapes", pa.table({"n": range(len(SHAPES)), "wkt": SHAPES}))
    query = f"SELECT n, ST_SetCRS(ST_GeomFromText(wkt), '{crs}') AS geometry FROM shapes"
    duck.execute(f"COPY ({query}) TO '{path}' (GEOPARQUET_VERSION '{version}')")
    assert_same(read(convert(path, "parquet")), frame(crs=crs))
