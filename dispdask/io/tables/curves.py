"""A table of dispersion curves with a row for each pick: curves.csv, edited or not, or another program's."""

import numpy as np

from dispdask.errors import InputError
from dispdask.io.tables.cells import is_blank, numbers_in
from dispdask.io.tables.columns import Column, Table, table_in, table_sheets

_VELOCITIES = "velocity phasevelocity vel v c vr vph vphase rayleighvelocity"
_ERRORS = "std stdev stddev sd sigma error err uncertainty"
_COLUMNS = {
    "position": Column("position pos x distance chainage midpoint xmid station", "length"),
    "line": Column("line lineno linenumber"),
    "mode": Column("mode modenumber modeno"),
    "frequency": Column("frequency freq f", "frequency"),
    "period": Column("period t", "time"),
    "wavelength": Column("wavelength lambda", "length"),
    "phase_velocity": Column(_VELOCITIES, "speed"),
    "slowness": Column("slowness", "slowness"),
    "phase_velocity_std": Column(
        " ".join(v + e for v in ("", *_VELOCITIES.split()) for e in _ERRORS.split()), "speed"
    ),
    "quality": Column("quality"),
    "group_velocity": Column("groupvelocity", "speed"),
    "label_uncertain": Column("labeluncertain", "text"),
    "verdict": Column("verdict", "text"),
    "stretch_start": Column("stretchstart", "length"),
    "stretch_end": Column("stretchend", "length"),
    "from_noise": Column("origin", "text"),
    "map_x": Column("mapx mapxm easting eastingm"),
    "map_y": Column("mapy mapym northing northingm"),
    "elevation": Column("elevation elev", "length"),
}
_EXAMPLE = (
    "position_m, mode, frequency_hz, velocity_m_s, velocity_std_m_s; only frequency and velocity are needed"
)
_VERDICTS = ("good", "doubtful", "unusable")
_NO = ("0", "0.0", "0,0", "false", "no", "n", "falsch", "faux", "falso")
# No surface wave is slower or faster (m/s). The lower catches km/s, slowness and swapped columns.
_VELOCITY_RANGE = (15.0, 6000.0)
_HIGHEST_MODE = 20


def read_picks(url: str, decimal: str | None = None) -> dict[str, np.ndarray]:
    """Each column as an array in SI units, or its default. A row with no velocity is left out."""
    with table_sheets(url) as sheets:
        table = table_in(sheets, _COLUMNS, decimal)
        picks = _headed(table) if table else _bare(sheets, decimal)
        count = len(picks["row"])
        defaults = {"position": 0, "line": 1, "mode": 0, "label_uncertain": False, "verdict": "good"}
        defaults["from_noise"] = False
        picks = {name: np.full(count, defaults.get(name, np.nan)) for name in _COLUMNS} | picks
        picks = {name: values[~np.isnan(picks["phase_velocity"])] for name, values in picks.items()}
        _check(picks)
        return picks


def _headed(table: Table) -> dict[str, np.ndarray]:
    picks = {name: np.array(table.numbers(name)) for name in table.cells if _COLUMNS[name].kind != "text"}
    with np.errstate(divide="ignore", invalid="ignore"):
        if "phase_velocity" not in picks and "slowness" in picks:
            picks["phase_velocity"] = 1 / picks["slowness"]
            picks.pop("phase_velocity_std", None)  # programs differ in what the error of a slowness is
        if "frequency" not in picks and "period" in picks:
            picks["frequency"] = 1 / picks["period"]
        if "frequency" not in picks and {"wavelength", "phase_velocity"} <= set(picks):
            picks["frequency"] = picks["phase_velocity"] / picks["wavelength"]
    if missing := [name for name in ("frequency", "phase_velocity") if name not in picks]:
        raise InputError(f"no column is the {missing[0].replace('_', ' ')}. Head them {_EXAMPLE}")
    # An error with no unit of its own has the velocity's.
    if "phase_velocity_std" in picks and table.scales["phase_velocity_std"] == 1:
        picks["phase_velocity_std"] *= table.scales["phase_velocity"]
    for name in {"position", "line", "mode"} & set(picks):
        # A value written once, as in merged cells, holds for the rows below it.
        written = np.where(np.isnan(picks[name]), 0, np.arange(len(table.lines)))
        picks[name] = picks[name][np.maximum.accumulate(written)]
    doubts, verdicts = (
        [text.casefold() for text in table.texts(name)] for name in ("label_uncertain", "verdict")
    )
    picks["label_uncertain"] = np.array([not is_blank(text) and text not in _NO for text in doubts])
    picks["from_noise"] = np.array([text.casefold() == "noise" for text in table.texts("from_noise")])
    picks["verdict"] = np.array([text if text in _VERDICTS else "good" for text in verdicts], object)
    return picks | {"row": np.array([f"line {line}" for line in table.lines])}


def _bare(sheets: list[list[str]], decimal: str | None) -> dict[str, np.ndarray]:
    """One curve with no headings: frequency, velocity and perhaps its standard deviation."""
    numbers = next(filter(None, (numbers_in(lines, decimal, 2) for lines in sheets)), None)
    if numbers is None or numbers.values.shape[1] not in (2, 3) or all(numbers.headings):
        raise InputError(f"no line names the columns of a table of curves. Head them {_EXAMPLE}")
    if numbers.damage:
        raise InputError(numbers.damage)
    picks = dict(zip(("frequency", "phase_velocity", "phase_velocity_std"), numbers.values.T, strict=False))
    if np.nanmedian(picks["frequency"]) > np.nanmedian(picks["phase_velocity"]):
        raise InputError(f"its first two columns do not look like Hz and m/s. Head them {_EXAMPLE}")
    return picks | {"row": np.array([f"row {row}" for row in range(1, len(numbers.values) + 1)])}


def _check(picks: dict[str, np.ndarray]) -> None:
    velocity, frequency, mode, line = (
        picks[name] for name in ("phase_velocity", "frequency", "mode", "line")
    )
    if not velocity.size:
        raise InputError("the table has no row with a velocity")
    keys = np.c_[line, picks["position"], mode, frequency]
    repeated = np.ones(len(keys), bool)
    repeated[np.unique(np.c_[keys, velocity], axis=0, return_index=True)[1]] = False
    again = np.ones(len(keys), bool)
    again[np.unique(keys, axis=0, return_index=True)[1]] = False
    low, high = _VELOCITY_RANGE
    units = f"the velocity is outside {low:g}-{high:g} m/s. Put its unit in the heading"
    for wrong, cause in (
        (np.isnan(picks["position"]), "the position is missing"),
        (~((frequency > 0) & np.isfinite(frequency)), "the frequency must be above 0"),
        (~((low < velocity) & (velocity < high)), units),
        (picks["phase_velocity_std"] < 0, "the standard deviation is negative"),
        (~np.isin(mode, np.arange(_HIGHEST_MODE + 1)), "modes are whole numbers, from 0 for the fundamental"),
        (~((line >= 1) & (line % 1 == 0)), "lines are whole numbers, from 1"),
        (again & ~repeated, "it gives a second velocity for this position, mode and frequency. Remove one"),
    ):  # fmt: skip
        if wrong.any():
            raise InputError(f"{picks['row'][wrong.argmax()]}: {cause}")
    if mode.min() > 0:
        raise InputError("no pick is of mode 0. Count the modes from 0, which is the fundamental")
