"""GDAL and meshio read the exports back, in the right places and with the right values."""

import io
import os
import shutil
import subprocess

import meshio
import numpy as np
import pandas as pd
import pytest

from dispdask.errors import DispdaskWarning
from dispdask.results.exports.formats import write_export
from dispdask.results.exports.tables import site_csv
from testbed.crossing import EAST, NORTH, section


def gdal(*command):
    if not shutil.which(command[0]):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("GDAL's programs are not on PATH")
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True)
    assert not done.stderr
    return done.stdout


def points(path, *flags):
    text = gdal("ogr2ogr", "-f", "CSV", "/vsistdout/", path, "-lco", "GEOMETRY=AS_XY", *flags)
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("format", ["gpkg", "geojson"])
def test_gdal_reads_the_site_table_where_it_lies(format, tmp_path):
    (path,) = write_export(section(), format, tmp_path)
    found, table = points(path), pd.read_csv(io.StringIO("".join(site_csv(section()))))
    pd.testing.assert_frame_equal(found[table.columns], table, check_dtype=False)
    assert found.loc[1, ["X", "Y", "bedrock_m", "ec8_class"]].tolist() == [EAST - 10, NORTH, 7, "E"]
    # Zone 33's middle is 15 degrees east.
    crossing = points(path, "-t_srs", "EPSG:4326").loc[2]
    assert pytest.approx((15.157, 45.264), abs=0.002) == (crossing.X, crossing.Y)


@pytest.mark.parametrize("format", ["gpkg", "geojson"])
def test_metres_without_a_system_are_not_taken_for_degrees(format, tmp_path):
    unnamed = section().assign_attrs(crs="")
    for results, remark, x in (
        (unnamed, "no reference system", EAST - 10),
        (unnamed.drop_vars(["map_x", "map_y"]), "no map coordinates", 10),
    ):
        with pytest.warns(DispdaskWarning, match=remark):
            (path,) = write_export(results, format, tmp_path)
        assert "ENGCRS" in gdal("ogrinfo", "-so", "-al", path)
        assert points(path).X[1] == x


def test_meshio_reads_each_resolved_layer_under_its_ground(tmp_path):
    mesh = meshio.read(*write_export(section(), "vtk", tmp_path))
    corners = mesh.points[mesh.cells_dict["quad"]]
    cells = pd.DataFrame({name: values[0].ravel() for name, values in mesh.cell_data.items()})
    assert len(cells) == 4 * 3 + 5 * 2
    (rock,) = cells.query("line == 1 and position_m == 10 and vs_m_s == 713").index
    # The ground is at 100.5 and 101.5 m, the rock 7 m down, and 12 m are resolved.
    expected = [[-15, 0, 93.5], [-15, 0, 88.5], [-5, 0, 89.5], [-5, 0, 94.5]]
    np.testing.assert_allclose(corners[rock] - [EAST, NORTH, 0], expected, atol=1e-4)
    second = corners[cells.line == 2] - [EAST, NORTH, 0]
    np.testing.assert_allclose(
        [second.min(axis=(0, 1)), second.max(axis=(0, 1))], [[0, -25, 90], [0, 25, 102]]
    )


def test_degrees_become_metres_in_three_dimensions(tmp_path):
    results = section()
    results = results.assign_coords(
        map_x=15 + (results.map_x - EAST) / 55_597, map_y=60 + (results.map_y - NORTH) / 111_195
    )
    with pytest.warns(DispdaskWarning, match="m east and north of"):
        (path,) = write_export(results.assign_attrs(map_units="degrees"), "vtk", tmp_path)
    np.testing.assert_allclose(np.ptp(meshio.read(path).points, axis=0)[:2], [40, 50], rtol=1e-3)


def test_the_grid_follows_the_ground_and_is_a_raster_to_gdal(tmp_path):
    first, _ = write_export(section(), "grid", tmp_path)
    x, z, _ = np.loadtxt(first).T
    depth = 100 + x / 10 - z
    assert set(x) == {0, 10, 20, 30} and 0 < depth.min() < 0.2 and 11.8 < depth.max() <= 12
    for x, z, vs in ((10, 100.5, 163), (10, 94.2, 213), (10, 93.8, 713), (30, 93.8, 733)):
        assert float(gdal("gdallocationinfo", "-valonly", "-geoloc", first, x, z)) == vs


def test_curves_of_several_lines_get_their_own_files(tmp_path):
    results = section()
    results["phase_velocity"][:], results["phase_velocity_std"][:] = 200, 2
    names = {os.path.basename(path) for path in write_export(results, "surf96", tmp_path)}
    assert len(names) == 10 and {"x20.00_L1.surf96", "x20.00_L2.surf96"} <= names
