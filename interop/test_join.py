"""The output of a join opens in GeoPandas and DuckDB, and has the rows that they find."""

import geopandas
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import shapely

CRS = "EPSG:5070"


@pytest.fixture
def inputs(tmp_path):
    random = np.random.default_rng(1)
    points = geopandas.GeoDataFrame(
        {"shop": range(500), "kind": pd.Categorical(random.choice(["a", "b", None], 500))},
        geometry=shapely.points(random.uniform(0, 100, (500, 2))),
        crs=CRS,
    )
    points.loc[0, "geometry"] = None
    zones = geopandas.GeoDataFrame(
        {"zone": range(40), "tags": [[f"tag {n}"] * (n % 3) for n in range(40)]},
        geometry=shapely.buffer(shapely.points(random.uniform(0, 100, (40, 2))), 8),
        crs=CRS,
    )
    points.to_parquet(tmp_path / "points.parquet")
    zones.to_feather(tmp_path / "zones.arrow")
    return points, zones, ["join", tmp_path / "points.parquet", tmp_path / "zones.arrow"]


def rows(frame):
    """Each row's values, in a set order and with one spelling of null."""
    ordered = frame.sort_values(["shop", "zone"])
    return [
        (row.shop, None if pd.isna(row.kind) else row.kind, row.geometry)
        + (() if pd.isna(row.zone) else (row.zone, list(row.tags)))
        for row in ordered.itertuples()
    ]


@pytest.mark.parametrize("how", ["inner", "left"])
@pytest.mark.parametrize(
    ("extension", "read"),
    [
        ("parquet", geopandas.read_parquet),
        ("arrow", geopandas.read_feather),
        ("geojson", geopandas.read_file),
    ],
)
def test_geopandas_reads_the_rows_of_its_own_sjoin(
    pipeline, inputs, tmp_path, extension, read, how
):
    points, zones, call = inputs
    output = tmp_path / f"out.{extension}"
    pipeline(*call, "--how", how, "-o", output)
    joined = read(output)
    assert joined.crs == CRS
    assert len(joined) > 100
    assert rows(joined) == rows(points.sjoin(zones, how=how))


def test_both_geometries_are_geometry_to_others(pipeline, inputs, duck, tmp_path):
    output = tmp_path / "out.parquet"
    columns = "geometry,geometry_right,distance"
    pipeline(*inputs[2], "--distance", "3", "--select", columns, "-o", output)

    joined = geopandas.read_parquet(output)
    assert joined["geometry_right"].crs == CRS
    apart = joined.geometry.distance(joined["geometry_right"])
    np.testing.assert_allclose(joined["distance"], apart, atol=1e-9)

    agreeing = "abs(ST_Distance(geometry, geometry_right) - distance) < 1e-9"
    assert len(duck.read_parquet(str(output)).filter(agreeing)) == len(joined) > 100


def test_an_empty_result_opens(pipeline, inputs, duck, tmp_path):
    output = tmp_path / "out.parquet"
    pipeline(*inputs[2], "--predicate", "equals", "-o", output)
    assert pq.read_table(output).column_names == ["shop", "kind", "geometry", "zone", "tags"]
    assert geopandas.read_parquet(output).crs == CRS
    assert len(duck.read_parquet(str(output))) == 0
