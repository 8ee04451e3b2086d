"""The site table as points on a map: GeoPackage and GeoJSON."""

import csv
import json
import re
import sqlite3
import struct
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from dispdask.errors import DispdaskWarning
from dispdask.io.units import METRES_PER, WGS84
from dispdask.results.exports.ground import is_mapped
from dispdask.results.exports.tables import SITE_COLUMNS, site_csv

_SQL_TYPES: dict[type, str] = {int: "INTEGER", float: "REAL", str: "TEXT"}
_WGS84_TEXT = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)
# The identifier of a system that has no EPSG code, above all those that do.
_OWN_SYSTEM = 1_000_000
# The tables that the OGC GeoPackage standard, version 1.2, requires of a file of features.
_GEOPACKAGE = """
PRAGMA application_id = 0x47504B47;
PRAGMA user_version = 10200;
CREATE TABLE gpkg_spatial_ref_sys (
  srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY, organization TEXT NOT NULL,
  organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL, description TEXT);
CREATE TABLE gpkg_contents (
  table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL, identifier TEXT UNIQUE,
  description TEXT DEFAULT '', last_change DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
  min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE,
  srs_id INTEGER REFERENCES gpkg_spatial_ref_sys(srs_id));
CREATE TABLE gpkg_geometry_columns (
  table_name TEXT NOT NULL UNIQUE REFERENCES gpkg_contents(table_name), column_name TEXT NOT NULL,
  geometry_type_name TEXT NOT NULL, srs_id INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys(srs_id),
  z TINYINT NOT NULL, m TINYINT NOT NULL, PRIMARY KEY (table_name, column_name));
"""


class Points(NamedTuple):
    columns: dict[str, type]
    rows: list[dict[str, Any]]
    places: list[tuple[float, float] | None]
    crs: str  # an EPSG code, or text that GDAL understands


def _points(results: xr.Dataset) -> Points:
    """The rows of site.csv itself, so that the map cannot disagree with it."""
    kinds = {"f": float, "i": int, "b": int}
    types = {
        column: kinds.get(results[name].dtype.kind, str) if name in results.variables else float
        for name, column in SITE_COLUMNS.items()
    }
    table = csv.DictReader("".join(site_csv(results)).splitlines(keepends=True))
    rows = [{name: types[name](cell) if cell else None for name, cell in row.items()} for row in table]
    crs, units = results.attrs.get("crs", ""), results.attrs.get("map_units", "m")
    if is_mapped(results):
        places = [(row["map_x_m"], row["map_y_m"]) if row["map_x_m"] is not None else None for row in rows]
        remark = "The map coordinates have no reference system. Name it with --crs, or assign it in your GIS."
    else:
        crs, units, places = "", "m", [(row["position_m"], 0.0) for row in rows]
        remark = "The survey has no map coordinates, so x is the position along the line and y is 0."
    if not crs:
        warnings.warn(remark, DispdaskWarning, stacklevel=4)
    local = f'LOCAL_CS["Site",UNIT["{"metre" if units == "m" else units}",{METRES_PER.get(units, 1.0)}]]'
    return Points(types, rows, places, crs or local)  # type: ignore[arg-type]


def write_geojson(results: xr.Dataset, folder: Path) -> None:
    points = _points(results)
    code = _epsg_code(points.crs)
    name = f"urn:ogc:def:crs:EPSG::{code}" if code else points.crs
    # Without this member of the 2008 specification, readers would take metres for degrees.
    crs = {} if points.crs == WGS84 else {"crs": {"type": "name", "properties": {"name": name}}}
    features = [
        {"type": "Feature", "geometry": place and {"type": "Point", "coordinates": place}, "properties": row}
        for row, place in zip(points.rows, points.places, strict=True)
    ]
    collection = {"type": "FeatureCollection", "name": "site", **crs, "features": features}
    (folder / "site.geojson").write_bytes(json.dumps(collection).encode() + b"\n")


def write_geopackage(results: xr.Dataset, folder: Path) -> None:
    points = _points(results)
    code = _epsg_code(points.crs)
    system = code or _OWN_SYSTEM
    systems = [
        ("Undefined Cartesian", -1, "NONE", -1, "undefined"),
        ("Undefined geographic", 0, "NONE", 0, "undefined"),
        ("WGS 84", 4326, "EPSG", 4326, _WGS84_TEXT),
        # Readers look an EPSG code up themselves, and want well-known text for any other system.
        (points.crs[:80], system, "EPSG" if code else "NONE", system, "undefined" if code else points.crs),
    ]
    x, y = zip(*filter(None, points.places), strict=True)
    columns = ", ".join(f'"{name}" {_SQL_TYPES[kind]}' for name, kind in points.columns.items())
    with closing(sqlite3.connect(folder / "site.gpkg")) as database, database:
        database.executescript(_GEOPACKAGE)
        database.executemany(
            "INSERT OR IGNORE INTO gpkg_spatial_ref_sys VALUES (?, ?, ?, ?, ?, NULL)", systems
        )
        database.execute(
            "INSERT INTO gpkg_contents "
            "(table_name, data_type, identifier, min_x, min_y, max_x, max_y, srs_id) "
            "VALUES ('site', 'features', 'site', ?, ?, ?, ?, ?)",
            (min(x), min(y), max(x), max(y), system),
        )
        database.execute(
            "INSERT INTO gpkg_geometry_columns VALUES ('site', 'geom', 'POINT', ?, 0, 0)", (system,)
        )
        database.execute(
            f"CREATE TABLE site (fid INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, geom POINT, {columns})"
        )
        database.executemany(
            f"INSERT INTO site VALUES (NULL, ?{', ?' * len(points.columns)})",
            (
                (place and _geometry(system, *place), *row.values())
                for row, place in zip(points.rows, points.places, strict=True)
            ),
        )


def _geometry(system: int, x: float, y: float) -> bytes:
    """The GeoPackage header, little-endian and with no envelope, then a well-known binary point."""
    return struct.pack("<2sBBi", b"GP", 0, 1, system) + struct.pack("<BIdd", 1, 1, x, y)


def _epsg_code(crs: str) -> int | None:
    code = re.fullmatch(r"EPSG:(\d+)", crs)
    return int(code[1]) if code else None
