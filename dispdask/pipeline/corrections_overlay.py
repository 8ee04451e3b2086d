"""Corrections laid over a run's stored results, which stay as they were computed.

A corrected window shows a profile only if one was fitted to exactly its present picks.
"""

import io
from collections.abc import Callable, Iterable, Mapping
from typing import Any
from zipfile import BadZipFile

import numpy as np
import xarray as xr

from dispdask.curves.schema import CURVES, curve_coords
from dispdask.engine.ledger import Ledger, fingerprint
from dispdask.inversion.schema import SECTION
from dispdask.inversion.settings import InversionOptions
from dispdask.pipeline import corrections
from dispdask.pipeline.corrections import Correction, Edit
from dispdask.pipeline.corrections_edits import PICK_VARIABLES, Window, apply_edits, with_modes
from dispdask.storage.folder import Folder

NOT_INVERTED = "its picks were corrected, and it has not been inverted since"
# With other records, a window lies over the same ground if its automatic picks moved less than this share.
SAME_GROUND = 0.03
_FEWEST_SHARED = 3
_POSITIONS_NAMED = 10
_VARIABLES = CURVES | SECTION


def profile_bytes(section: xr.Dataset) -> bytes:
    """A section of one window, as a record."""
    content = io.BytesIO()
    arrays = {
        n: section[n].values.astype(str if v.dtype == "object" else v.dtype) for n, v in SECTION.items()
    }
    np.savez(content, allow_pickle=False, **arrays)
    return content.getvalue()


def read_profile(content: bytes | None) -> Window | None:
    """None if the record is missing or damaged."""
    try:
        with np.load(io.BytesIO(content or b"")) as profile:
            return {name: profile[name].astype(v.dtype)[0, ...] for name, v in SECTION.items()}
    except (BadZipFile, EOFError, KeyError, ValueError):
        return None


class Overlay:
    """`read(name, indices)` gives the stored rows of a variable."""

    def __init__(
        self,
        out: Folder,
        axes: Mapping[str, np.ndarray],
        read: Callable[[str, Any], np.ndarray],
        section: str | None,
        survey: Callable[[], str | None],
    ) -> None:
        self.out, self._axes, self._read, self._survey, self._section = out, axes, read, survey, section
        self.revisions = corrections.revisions(out)
        self.modes = axes["mode"].size
        self.edits: dict[int, tuple[Edit, ...]] = {}
        self.held: dict[int, tuple[Edit, ...]] = {}  # made on other records
        self.windows: dict[int, Window] = {}  # the corrected picks
        self.profiles: dict[int, Window] = {}
        self.notes: list[str] = []
        planned = Ledger(out / "work").plan().get("section") if section else None
        self.options = InversionOptions.of(planned["options"]) if planned else None
        if self.revisions:
            self._correct({key: c for key, c in corrections.load(out, self.revisions).items() if c.edits})
        if section and self.windows:
            self._find_profiles()

    def key(self, index: int) -> str:
        ends = (self._read(name, index).item() for name in ("window_start", "window_end"))
        return corrections.window_key(self._axes["position"][index], *ends)

    def _correct(self, saved: dict[str, Correction]) -> None:
        position, frequency = self._axes["position"], self._axes["frequency"]
        near = np.unique([np.abs(position - float(key.partition("_")[0])).argmin() for key in saved]).astype(
            int
        )
        stored = {name: self._read(name, near) for name in (*CURVES, "window_start", "window_end")}
        survey, unplaced = self._survey(), []
        for row, index in enumerate(near.tolist()):
            key = corrections.window_key(
                position[index], stored["window_start"][row], stored["window_end"][row]
            )
            if (correction := saved.pop(key, None)) is None:
                continue
            automatic = {name: stored[name][row, ...] for name in CURVES}
            if correction.survey != survey and not _agree(
                correction, frequency, automatic["phase_velocity"][0]
            ):
                self.held[index] = correction.edits
                continue
            self.edits[index] = correction.edits
            window, left_out = apply_edits(automatic, frequency, correction.edits)
            unplaced += [position[index]] if left_out else []
            if not all(np.array_equal(window[n], automatic[n], equal_nan=True) for n in PICK_VARIABLES):
                self.windows[index] = window
                self.modes = max(self.modes, len(window["phase_velocity"]))
        self._note(position[list(self.windows)], "The picks at {} were corrected by hand.")
        self._note(
            unplaced, "Hand picks at {} lie off this run's frequencies. They are kept, but not applied."
        )
        self._note(
            position[list(self.held)],
            "The corrections at {} were made on other records, whose curves differed. They are kept, but not "
            "applied unless you adopt them in the dashboard.",
        )
        self._note(
            [float(key.partition("_")[0]) for key in saved],
            "The corrections at {} belong to windows that this run does not have. They are kept, "
            "but not applied.",
        )

    def _note(self, positions: Iterable[float], text: str) -> None:
        if found := sorted(positions):
            more = f" and {len(found) - _POSITIONS_NAMED} more positions" if found[_POSITIONS_NAMED:] else ""
            self.notes.append(
                text.format(", ".join(f"{x:.10g}" for x in found[:_POSITIONS_NAMED]) + f" m{more}")
            )

    def profile_name(self, index: int) -> str:
        """A fingerprint of all that shapes a corrected window's own profile."""
        window = self.windows[index]
        picks = [window[name].tolist() for name in (*PICK_VARIABLES, "verdict", "reason")]
        options = self.options and self.options.model_copy(update={"smoothing": 0.0})
        return fingerprint(options, self._axes["frequency"].tolist(), picks)

    def smoothed_names(self) -> dict[int, str]:
        """The profiles that corrections reach through the smoothing along the line."""
        if not (self.options and self.options.smoothing):
            return {}
        position, reach = self._axes["position"], self.options.smoothing
        stamp = fingerprint(
            self._section, [(index, self.profile_name(index)) for index in sorted(self.windows)]
        )
        reached = (np.flatnonzero(np.abs(position - position[index]) <= reach) for index in self.windows)
        return {index: f"{stamp}-{index}" for some in reached for index in some.tolist()}

    def _find_profiles(self) -> None:
        records = corrections.corrected_profiles(self.out)
        for names in ({index: self.profile_name(index) for index in self.windows}, self.smoothed_names()):
            for index, content in zip(names, records.read(names.values()), strict=True):
                if profile := read_profile(content):
                    self.profiles[index] = profile

    def curves(self, index: int) -> xr.Dataset:
        """A corrected window, as the inversion takes it."""
        window = self.windows[index]
        coords = curve_coords(
            self._axes["position"][[index]], len(window["quality"]), self._axes["frequency"]
        )
        return xr.Dataset({name: (v.dims, window[name][None]) for name, v in CURVES.items()}, coords)

    def patches(self, name: str) -> dict[int, Any]:
        """The rows of a variable that differ from the stored ones."""
        if name in CURVES:
            return {index: window[name] for index, window in self.windows.items()}
        if name not in SECTION:
            return {}
        blank = NOT_INVERTED if name == "fit_reason" else SECTION[name].default
        return dict.fromkeys(self.windows, blank) | {index: row[name] for index, row in self.profiles.items()}

    def save(self, index: int, edits: tuple[Edit, ...]) -> None:
        """Make these the window's edits. Raises Conflict if someone has saved since this overlay was read."""
        velocity, key = self._read("phase_velocity", index)[0], self.key(index)
        automatic = np.c_[self._axes["frequency"], velocity][np.isfinite(velocity)].round(3).tolist()
        correction = Correction(edits=edits, survey=self._survey(), automatic=automatic)
        corrections.save(self.out, key, self.revisions.get(key, 0), correction)

    def invert(self, index: int) -> None:
        """Fit a corrected window, here and now, with the settings of the run's section."""
        from dispdask.inversion.section import invert_curves

        assert self.options
        profile = profile_bytes(invert_curves(self.curves(index), self.options))
        corrections.corrected_profiles(self.out).write(self.profile_name(index), profile)


def patched(
    values: np.ndarray, indices: Iterable[int], name: str, rows: dict[int, Any], modes: int
) -> np.ndarray:
    """Stored rows of a variable, with the overlay's in their place."""
    if name not in _VARIABLES:
        return values
    variable = _VARIABLES[name]
    by_mode = "mode" in variable.dims
    values = with_modes(values, modes, variable.default) if by_mode else values.copy()
    for place, index in enumerate(indices):
        if index in rows:
            row = np.asarray(rows[index])
            values[place] = with_modes(row, modes, variable.default) if by_mode and row.ndim else row[()]
    return values


def _agree(correction: Correction, frequency: np.ndarray, velocity: np.ndarray) -> bool:
    if not correction.automatic:
        return False
    at, before = np.array(correction.automatic).T
    ratio = velocity / np.interp(frequency, at, before, left=np.nan, right=np.nan)
    ratio = ratio[np.isfinite(ratio)]
    return ratio.size >= _FEWEST_SHARED and bool(np.median(np.abs(ratio - 1)) < SAME_GROUND)
