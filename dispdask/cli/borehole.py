"""`dispdask borehole`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from cyclopts import Parameter

from dispdask.errors import InputError


def borehole(
    *files: str,
    out: Annotated[str, Parameter(name=["--out", "-o"])],
    depth: float | None = None,
    band: tuple[float, float] | None = None,
    bands: int = 6,
    vmax: float = 4000.0,
    window: float = 10.0,
    skip: float = 0.0,
) -> int:
    """Shear velocity between a KiK-net station's borehole and surface sensors.

    Parameters
    ----------
    files
        KiK-net ASCII files, folders or tar archives, of one event or many. They are paired by their headers.
    out
        Folder for velocity.csv, dispersion.csv, fit.csv and report.html.
    depth
        Depth (m) of the borehole sensor. It overrides the headers.
    band
        Lowest and highest frequency (Hz). By default, those that hold 97% of the surface record's energy.
    bands
        How many wavelet bands to split it into.
    vmax
        No faster arrival (m/s) is sought.
    window
        Length (s) of the sliding window.
    skip
        Time (s) to leave out at the start of the records.
    """
    if not out.strip():
        raise InputError("--out is empty. Give a folder for the results.")
    from dispdask.io.formats.kiknet import read_pairs
    from dispdask.results.exports.folder import publish

    pairs = read_pairs(files)

    from dispdask.methods.borehole import borehole as analyse
    from dispdask.viz.report.borehole import summary, write_report

    results = [
        analyse(pair, depth=depth, band=band, bands=bands, vmax=vmax, window=window, skip=skip)
        for pair in pairs
    ]
    with TemporaryDirectory() as staged:
        write_report(results, Path(staged))
        written = publish(Path(staged), "borehole", out)
    for result in results:
        print(*summary(result), sep="\n")
    print("Wrote", ", ".join(written))
    return 3 if any(result.site_reason.item() for result in results) else 0
