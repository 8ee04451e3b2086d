"""KiK-net files made from a synthetic layer: 100 m of 400 m/s."""

import numpy as np

from dispdask.synthetics.pairs import borehole_layer

_HEADER = """Origin Time       2020/01/02 03:04:00
Lat.              36.000
Long.             138.000
Depth. (km)       5
Mag.              4.0
Station Code      {station}
Station Lat.      36.1000
Station Long.     138.1000
Station Height(m) {height}
Record Time       2020/01/02 03:04:20
Sampling Freq(Hz) 100Hz
Duration Time(s)  40
Dir.              {direction}
Scale Factor      2000(gal)/8388608
Max. Acc. (gal)   1.000
Last Correction   2020/01/02 03:04:05
Memo.
"""


def write_event(folder, station="TEST01", related=True):
    folder.mkdir(exist_ok=True)
    for sensor, digit, height, first in (("downhole", 1, -80, 1), ("surface", 2, 20, 4)):
        records = borehole_layer(depth=100, vs=400, band=(1, 15), seed=0 if related else digit)
        for row, component in enumerate(("NS", "EW")):
            counts = np.rint(1e4 * records[sensor].values[row, :4000]).astype(int).reshape(-1, 8)
            lines = "".join("".join(f"{count:8d} " for count in line) + "\n" for line in counts)
            header = _HEADER.format(station=station, height=height, direction=first + row)
            (folder / f"{station[-6:].strip('<>/')}.{component}{digit}").write_text(header + lines)
    return folder
