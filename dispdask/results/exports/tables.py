"""The text of curves.csv, vs.csv and site.csv, a block of windows at a time."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.inversion.schema import SITE
from dispdask.io.tables.csv_text import as_text

# Values of one variable held at once: a few MB of numbers, and some tens of MB as text.
BLOCK_VALUES = 200_000

_PICK_COLUMNS = {
    "phase_velocity": "velocity_m_s",
    "phase_velocity_std": "velocity_std_m_s",
    "quality": "quality",
    "group_velocity": "group_velocity_m_s",
    "label_uncertain": "label_uncertain",
    "verdict": "verdict",
}
_PLACE_COLUMNS = {"line": "line", "map_x": "map_x_m", "map_y": "map_y_m"}
_STRETCH_COLUMNS = {"stretch_start": "stretch_start_m", "stretch_end": "stretch_end_m"}
_ORIGIN_COLUMNS = {"from_noise": "origin"}
_WORDS = {"from_noise": np.array(["shots", "noise"], object)}
_LAYER_COLUMNS = {
    "top": "top_m",
    "bottom": "bottom_m",
    "vs": "vs_m_s",
    "vs_std": "vs_std_m_s",
    "resolved": "resolved",
    "resolved_depth": "resolved_depth_m",
    "misfit": "misfit",
    "vs30": "vs30_m_s",
    "vs30_extrapolated": "vs30_extrapolated",
}
SITE_COLUMNS = {
    "line": "line",
    "position": "position_m",
    "map_x": "map_x_m",
    "map_y": "map_y_m",
    "elevation": "elevation_m",
    "resolved_depth": "resolved_depth_m",
    "bedrock": "bedrock_m",
    "bedrock_std": "bedrock_std_m",
    "vs30": "vs30_m_s",
    "vs30_std": "vs30_std_m_s",
    "vs30_low": "vs30_low_m_s",
    "vs30_high": "vs30_high_m_s",
    "vs30_guessed": "vs30_guessed",
    "bedrock_deeper_than": "bedrock_deeper_than_m",
    "bedrock_chance": "bedrock_chance",
    "site_period": "site_period_s",
    "site_period_std": "site_period_std_s",
    **{name: name for name in SITE if name.startswith(("ec8_", "asce_"))},
    "fit_reason": "remark",
}


def curves_csv(results: xr.Dataset) -> Iterator[str]:
    """The header, then whole lines: one for each pick."""
    yield (
        ",".join(
            [
                "position_m",
                "mode",
                "frequency_hz",
                *_PICK_COLUMNS.values(),
                *_PLACE_COLUMNS.values(),
                *_STRETCH_COLUMNS.values(),
                *_ORIGIN_COLUMNS.values(),
            ]
        )
        + "\n"
    )
    dims = ("position", "mode", "frequency")
    yield from _rows(
        results,
        "phase_velocity",
        dims,
        [*dims, *_PICK_COLUMNS, *_PLACE_COLUMNS, *_STRETCH_COLUMNS, *_ORIGIN_COLUMNS],
    )


def vs_csv(results: xr.Dataset) -> Iterator[str]:
    """The header, then whole lines: one for each layer of each fitted window."""
    yield ",".join(["position_m", *_LAYER_COLUMNS.values(), *_PLACE_COLUMNS.values()]) + "\n"
    yield from _rows(results, "vs", ("position", "layer"), ["position", *_LAYER_COLUMNS, *_PLACE_COLUMNS])


def site_csv(results: xr.Dataset) -> Iterator[str]:
    """The header, then whole lines: one for each position, whether or not it has a profile."""
    yield ",".join(SITE_COLUMNS.values()) + "\n"
    if "line" not in results.variables:
        results = results.assign_coords(line=("position", np.ones(results.sizes["position"], int)))
    yield from _rows(results, "fitted", ("position",), list(SITE_COLUMNS))


def damping_csv(results: xr.Dataset) -> Iterator[str]:
    """The header, then whole lines: one for each frequency at which a window has a damping ratio."""
    values = ["damping_ratio", "damping_ratio_std"]
    yield ",".join(["position_m", "frequency_hz", *values, *_PLACE_COLUMNS.values()]) + "\n"
    dims = ("position", "frequency")
    yield from _rows(results, "damping_ratio", dims, [*dims, *values, *_PLACE_COLUMNS])


def position_blocks(results: xr.Dataset, names: Sequence[str]) -> Iterator[xr.Dataset]:
    """Those of the named variables that exist, loaded in runs of positions. The first must exist."""
    if names[0] not in results:
        raise InputError(f"The results hold no {names[0]}. Run the step that gives it, then export.")
    chosen = results[[name for name in names if name in results]]
    count = chosen.sizes["position"]
    step = max(1, BLOCK_VALUES * count // max(1, chosen[names[0]].size))
    for start in range(0, count, step):
        yield chosen.isel(position=slice(start, start + step)).compute()


def _rows(results: xr.Dataset, key: str, dims: tuple[str, ...], columns: list[str]) -> Iterator[str]:
    for block in position_blocks(results, [key, *(name for name in columns if name not in (key, *dims))]):
        kept = np.isfinite(block[key].transpose(*dims).values)
        if not kept.any():
            continue
        for name in _WORDS.keys() & block.variables.keys():
            block[name] = block[name].copy(data=_WORDS[name][block[name].values.astype(int)])
        sizes = dict(zip(dims, kept.shape, strict=True))
        cells = [
            _cells(block[name].variable.set_dims(sizes).transpose(*dims).values[kept])
            if name in block.variables
            else [""] * int(kept.sum())
            for name in columns
        ]
        yield "".join(",".join(row) + "\n" for row in zip(*cells, strict=True))


def _cells(values: np.ndarray) -> Iterable[str]:
    if values.dtype.kind in "biu":
        return map(str, values.astype(int).tolist())
    if values.dtype.kind == "f":
        # Coordinates are double and may be map positions; measurements are single.
        form = ".12g" if values.dtype == np.float64 else ".7g"
        return [format(value, form) if value - value == 0 else "" for value in values.tolist()]
    quoted = {text: _quoted(str(text)) for text in set(values.tolist())}
    return [quoted[text] for text in values.tolist()]


def _quoted(text: str) -> str:
    text = as_text(text)
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',"\r\n') else text
