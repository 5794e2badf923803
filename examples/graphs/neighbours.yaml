# Airports at most 50 km apart across the border of Texas, and the county of
# the Texan one: a diamond, then a join that feeds a join.
sources:
  airports: {path: ../../cmd/pipeline/data/airports.csv}
  counties: {path: ../../cmd/pipeline/data/counties.geojson}
stages:
  inside:
    filter: {input: airports, where: state == "TX"}
  outside:
    filter: {input: airports, where: state != "TX"}
  near:
    join: {left: inside, right: outside, distance: 50km}
  located:
    join: {left: near, right: counties}
  named:
    select:
      input: located
      columns: [iata_left as texan, county, iata_right as neighbour, round(distance / 1000) as km]
sinks:
  pairs: {input: named}
