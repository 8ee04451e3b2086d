"""Tables of boreholes and of curves, as people write them."""

import numpy as np
import pytest

import dispdask as dd
from dispdask.inversion.given import read_curves
from dispdask.io.tables.boreholes import read_boreholes


@pytest.fixture
def table(tmp_path):
    def written(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return str(tmp_path / "table.csv")

    return written


@pytest.mark.parametrize(
    "text",
    [
        "name,position_m,bedrock_m\nB1,30,7.62\nB2,61,>15.24\n",
        "Site 4\r\n\r\nHole;Chainage (m);Depth to rock (m);Driller\r\nB1;30;7,62;Jo\r\nB2;61;> 15,24;\r\n",
        "BH\tx\tRockhead\n\tm\tft\nB1\t30\t25\nB2\t61\t>50\n",
    ],
)
def test_depths_to_rock(table, text):
    first, second = read_boreholes(table(text, "utf-16"))
    assert (first["name"], first["position"], first["bedrock"]) == ("B1", 30, pytest.approx(7.62))
    assert second["deeper_than"] == pytest.approx(15.24) and "bedrock" not in second


@pytest.mark.parametrize(
    "text",
    [
        "name,easting,northing,top_m,bottom_m,vs_m_s\nB1,500,900,0,2,150\n,,,2,4,250\n",
        "name,x,y,depth (m),Vs (km/s)\nB1,500,900,3,0.25\nB1,500,900,1,0.15\n",
        "map_x,map_y,base,vs\n500,900,2,150\n500,900,4,250\n",
    ],
)
def test_logs(table, text):
    (hole,) = read_boreholes(table(text))
    assert (hole["map_x"], hole["map_y"], hole["log"]) == (500, 900, [(0, 2, 150), (2, 4, 250)])


@pytest.mark.parametrize(
    "text",
    [
        "frequency_hz,velocity_m_s,velocity_std_m_s\n10,250,5\n20,200,4\n",
        "Period (s);Phase velocity (km/s);Error\n0,05;0,2;0,004\n0,1;0,25;0,005\n",
        "wavelength_m c sigma\n25 250 5\n10 200 4\n",
        "#rayleigh 0,,\n10,250,5\n20,200,4\n",
    ],
)
def test_a_curve(table, text):
    curve = read_curves(table(text)).squeeze()
    found = [curve[name] for name in ("frequency", "phase_velocity", "phase_velocity_std")]
    np.testing.assert_allclose(found, [[10, 20], [250, 200], [5, 4]], rtol=1e-6)


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_boreholes, "name,bedrock\nB1,3\n", "where the boreholes are"),
        (read_boreholes, "name,position,bedrock\nB1,3,-4\n", "line 2: the depth to rock is -4"),
        (read_boreholes, "name,position,bedrock\nB1,3,4\nB1,3,5\n", "line 3: B1 has two values of bedrock"),
        (read_boreholes, "position,top,bottom,vs\n3,0,4,0.2\n", "line 2: no ground has a Vs of 0.2"),
        (read_boreholes, "position,top,bottom,vs\n3,0,4,200\n3,3,6,300\n", "line 3: .* overlaps"),
        (read_curves, "position,frequency\n3,10\n", "no column is the phase velocity"),
        (read_curves, "frequency,velocity\n10,0.25\n", "line 2: the velocity is outside"),
        (read_curves, "frequency,velocity\n10,250\n10,300\n", "line 3: it gives a second velocity"),
        (read_curves, "mode,frequency,velocity\n1,10,250\n", "Count the modes from 0"),
        (read_curves, "frequency,velocity\n10,fast\n", "line 2: 'fast' is not a number"),
        (read_curves, "250,20\n200,30\n", "do not look like Hz and m/s"),
    ],
)
def test_mistakes_are_named(table, read, text, cause):
    with pytest.raises(dd.InputError, match=f"table.csv: .*{cause}"):
        read(table(text))
