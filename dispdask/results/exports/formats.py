"""Results in the formats of other programs."""

import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from dispdask.errors import DispdaskWarning, InputError
from dispdask.extras import require
from dispdask.results.exports import maps, picks, sections
from dispdask.results.exports.folder import publish
from dispdask.results.exports.ground import by_line
from dispdask.results.exports.picks import Curve, Files
from dispdask.results.exports.tables import position_blocks

_WRITERS: dict[str, Callable[[str, list[Curve], str], Files]] = {
    "dinver": picks.dinver,
    "dinver2": picks.dinver2,
    "swprepost": picks.swprepost,
    "swprocess": picks.swprocess,
    "surf96": picks.surf96,
    "pvc": picks.pvc,
}
_SECTION_WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    "gpkg": maps.write_geopackage,
    "geojson": maps.write_geojson,
    "vtk": sections.write_vtk,
    "grid": sections.write_grid,
}
# These are drawn in viz/, which lies above this package.
FIGURE_FORMATS = ("svg", "pdf")
SECTION_FORMATS = ("netcdf", *_SECTION_WRITERS, *FIGURE_FORMATS)
FORMATS = (*_WRITERS, *SECTION_FORMATS)


def write_export(results: xr.Dataset, format: str, folder: str, *, wave: str = "rayleigh") -> list[str]:
    """Write `results` into `folder`, in place of any earlier export of this format. Returns the paths.

    `netcdf` holds every variable that it is given. The curves' formats hold the picks of usable windows.
    """
    if format not in FORMATS:
        raise InputError(f"Unknown format {format!r}. Choose one of {', '.join(FORMATS)}.")
    if wave not in ("rayleigh", "love"):
        raise InputError(f"Unknown wave {wave!r}. Choose rayleigh or love.")

    def write(staged: Path) -> None:
        if format == "netcdf":
            _write_netcdf(results, staged / "section.nc", wave)
        elif format in _SECTION_WRITERS:
            _SECTION_WRITERS[format](results, staged)
        else:
            for position, curves in _windows(results):
                for name, text in _WRITERS[format](position, curves, wave):
                    (staged / name).write_bytes(text.encode())

    return exported(write, format, folder)


def exported(write: Callable[[Path], None], format: str, folder: str) -> list[str]:
    """Everything is written aside first, so that a refusal leaves the folder as it was."""
    with tempfile.TemporaryDirectory(prefix="dispdask-export-") as scratch:
        write(staged := Path(scratch))
        if not any(staged.iterdir()):
            raise InputError(
                "No usable window has a pick, so there is nothing to export. The report says why."
            )
        return publish(staged, format, os.fspath(folder))


def _windows(results: xr.Dataset) -> Iterator[tuple[str, list[Curve]]]:
    """Each window's name and curves, with a warning for what the formats cannot carry."""
    lines = {number: _position_names(line["position"].values) for number, line in by_line(results)}
    names = (name + f"_L{number}" * (len(lines) > 1) for number, own in lines.items() for name in own)
    left_out = uncertain = 0
    variables = ["phase_velocity", "phase_velocity_std", "label_uncertain", "verdict"]
    for block in position_blocks(results, variables):
        block = block.sortby("frequency").transpose("position", "mode", "frequency")
        frequency, velocity = block["frequency"].values.astype(float), block["phase_velocity"].values
        std = block["phase_velocity_std"].values if "phase_velocity_std" in block else np.nan * velocity
        kept = np.isfinite(velocity) & (std > 0) & (std < velocity) & (frequency > 0)
        if "verdict" in block:
            kept[block["verdict"].values == "unusable"] = False
        left_out += int((np.isfinite(velocity) & ~kept).sum())
        if "label_uncertain" in block:
            uncertain += int((block["label_uncertain"].values[kept] == 1).sum())
        for index in range(len(velocity)):
            name = next(names)
            curves = [
                Curve(int(mode), frequency[own], _decimal(v[own]), _decimal(s[own]))
                for mode, own, v, s in zip(
                    block["mode"].values, kept[index], velocity[index], std[index], strict=True
                )
                if own.any()
            ]
            if curves:
                yield name, curves
    if left_out:
        message = (
            f"{left_out} picks were not exported: their window is unusable, or they have no valid error."
        )
        warnings.warn(message, DispdaskWarning, stacklevel=3)
    if uncertain:
        message = f"{uncertain} exported picks may belong to another mode. See label_uncertain in curves.csv."
        warnings.warn(message, DispdaskWarning, stacklevel=3)


def _decimal(values: np.ndarray) -> np.ndarray:
    """Single precision widened by way of its shortest decimal, so that 201.3 is not 201.3000030517578."""
    return values.astype(str).astype(float)


def _position_names(position: np.ndarray) -> list[str]:
    """Metres with two decimals, or with as many more as tell the windows apart."""
    for decimals in range(2, 18):
        names = [f"{value:z.{decimals}f}" for value in position.tolist()]
        if len(set(names)) == len(names):
            return names
    values, counts = np.unique(position, return_counts=True)
    raise InputError(
        f"Several windows lie at {values[counts.argmax()]:g} m, and files are named by position. "
        "Export them one at a time, to separate folders."
    )


def _write_netcdf(results: xr.Dataset, path: Path, wave: str) -> None:
    import dask

    for module in ("h5netcdf", "h5py"):
        require(module, extra="netcdf", purpose="The netcdf format")
    # A store's chunks and codecs mean nothing to NetCDF, and neither do NumPy's variable-length strings.
    plain = results.drop_encoding()
    for name, variable in plain.variables.items():
        if variable.dtype.kind in "OT":
            plain[name] = variable.copy(data=np.array(variable.values.tolist(), object))
    scalars = {key: value for key, value in results.attrs.items() if type(value) in (str, int, float)}
    plain.attrs = {**scalars, "source": "dispdask", "wave": wave}
    encoding = {
        name: {"zlib": True} for name, v in plain.data_vars.items() if v.dtype.kind == "f" and v.ndim > 1
    }
    # A cluster's workers cannot reach this machine's temporary folder.
    with dask.config.set(scheduler="synchronous"):
        plain.to_netcdf(path, engine="h5netcdf", encoding=encoding)
