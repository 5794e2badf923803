# One join, written to two files.
memory: 512MiB
sources:
  airports: {path: ../../cmd/pipeline/data/airports.csv}
  counties: {path: ../../cmd/pipeline/data/counties.geojson}
stages:
  located:
    join: {left: airports, right: counties, predicate: within}
  texan:
    filter: {input: located, where: 'state == "TX"'}
sinks:
  everything: {input: located, path: ${OUT}/located.parquet}
  texas: {input: texan, path: ${OUT}/texas.csv, select: [iata, county]}
