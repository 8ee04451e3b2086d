"""Corrections laid over a run's stored results, which stay as they were computed.

A corrected window shows a profile only if one was fitted to exactly its present picks.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from dispdask.curves.schema import CURVES, LONG_WAVES, curve_coords
from dispdask.inversion.schema import SECTION
from dispdask.inversion.settings import InversionOptions
from dispdask.line.schema import ENDS, PLACE
from dispdask.line.settings import AUTO
from dispdask.line.steps import Step, dependence, step_attributes, take_steps
from dispdask.results import version_one
from dispdask.results.corrections import files
from dispdask.results.corrections.edits import PICK_VARIABLES, WindowValues, apply_edits, with_modes
from dispdask.results.corrections.files import Correction, Edit, Place
from dispdask.results.output import Output
from dispdask.storage.records import fingerprint, pack, unpack

NOT_INVERTED = "its picks were corrected, and it has not been inverted since"
# With other records, a window lies over the same ground if its automatic picks moved less than this share.
SAME_GROUND = 0.03
# A spread whose end channels have died, or come alive, is the same while it keeps this share of its length.
SAME_SPREAD = 0.8
_FEWEST_SHARED = 3
_POSITIONS_NAMED = 10
_VARIABLES = CURVES | SECTION
# Of the inversions, by their first step, in stores that do not say which version made their section.
_UNSTATED_VERSIONS = {"inversion": 4, "even-pieces": 6}


class Overlay:
    """`read(name, indices)` gives the stored rows of a variable."""

    def __init__(
        self,
        out: Output,
        root: dict[str, Any],
        axes: dict[str, np.ndarray],
        line: np.ndarray,
        read: Callable[[str, np.ndarray], np.ndarray],
    ) -> None:
        self.out, self._root, self._axes, self._line, self._read = out, root, axes, line, read
        self.revisions = files.revisions(out)
        self.modes = axes["mode"].size
        self.edits: dict[int, tuple[Edit, ...]] = {}
        self.held: dict[int, tuple[Edit, ...]] = {}  # made on other records
        self.windows: dict[int, WindowValues] = {}  # the corrected picks
        self.profiles: dict[int, WindowValues] = {}
        self.notes: list[str] = []
        self._keys: dict[int, str] = {}
        inverted = root.get("inversion") if "section" in root["complete"] else None
        self.options = InversionOptions.of(inverted["options"]) if inverted else None
        if self.revisions:
            self._correct(files.load(out, self.revisions))
        if self.options and self.windows:
            self._find_profiles()

    def _place(self, index: int) -> Place:
        position = float(self._axes["position"][index])
        # An automatic window's longest length changes as the line grows.
        automatic = self._root.get("window") == AUTO
        ends = [position if automatic else self._read(name, np.array([index])).item() for name in ENDS]
        return Place(position, ends[0], ends[1], int(self._line[index]))

    def key(self, index: int) -> str:
        """The name of a window's files."""
        return self._keys.get(index) or self._place(index).key

    def _index_of(self, key: str) -> int | None:
        place = Place.of(key)
        index = int(
            np.where(
                self._line == place.line, np.abs(self._axes["position"] - place.position), np.inf
            ).argmin()
        )
        found = self._place(index)
        shared = min(found.end, place.end) - max(found.start, place.start)
        spanned = max(found.end, place.end) - min(found.start, place.start)
        same_spread = (
            not self._root.get("window") and found.line == place.line and shared > SAME_SPREAD * spanned
        )
        return index if found.key == key or (same_spread and found.key not in self.revisions) else None

    def _correct(self, saved: dict[str, Correction]) -> None:
        position, frequency = self._axes["position"], self._axes["frequency"]
        unplaced, homeless = [], []
        for key, correction in saved.items():
            if (index := self._index_of(key)) is None or self._keys.setdefault(index, key) != key:
                homeless += [Place.of(key).position] if correction.edits else []
                continue
            if not correction.edits:
                continue
            automatic = {name: self._read(name, np.array([index]))[0, ...] for name in CURVES}
            same_records = correction.survey in self._root.get("revisions", [])
            if not (same_records or _agree(correction, frequency, automatic["phase_velocity"][0])):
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
            homeless,
            "The corrections at {} belong to windows that this run does not have. They are kept, "
            "but not applied.",
        )

    def _note(self, positions: Iterable[float], text: str) -> None:
        if found := sorted(positions):
            more = f" and {len(found) - _POSITIONS_NAMED} more positions" if found[_POSITIONS_NAMED:] else ""
            self.notes.append(
                text.format(", ".join(f"{x:.10g}" for x in found[:_POSITIONS_NAMED]) + f" m{more}")
            )

    @cached_property
    def _steps(self) -> list[Step]:
        from dispdask.inversion.section import inversion_steps

        assert self.options
        return inversion_steps(self.options, self._root.get("window"))

    @cached_property
    def _drawn_from(self) -> np.ndarray:
        return dependence(self._steps, self._line, self._axes["position"])

    @cached_property
    def _profile_names(self) -> dict[int, str]:
        """For each profile that a correction reaches, a fingerprint of all that shapes it."""
        # By the version that made the section, so that they outlast an upgrade for as long as that does.
        version = self._root["inversion"].get("version") or _UNSTATED_VERSIONS[self._steps[0].name]
        steps = [replace(step, version=version).identity for step in self._steps]
        corrected = np.array(sorted(self.windows))
        picks = [
            fingerprint(
                {name: values for name, values in self.windows[index].items() if name not in LONG_WAVES}
            )
            for index in corrected.tolist()
        ]
        first, stop = np.searchsorted(corrected, self._drawn_from)
        names = {}
        for index in np.flatnonzero(stop > first).tolist():
            alone = np.diff(self._drawn_from[:, index]) == 1
            others = (
                None
                if alone
                else (self._root["complete"]["section"], index, corrected[first[index] : stop[index]])
            )
            names[index] = fingerprint(
                steps, self._axes["frequency"], picks[first[index] : stop[index]], others
            )
        return names

    def _find_profiles(self) -> None:
        records, names = files.corrected_profiles(self.out), self._profile_names
        found = {}
        if self._root["inversion"].get("format_version") == 1:
            found = version_one.corrected_profiles(records, self._root, self._axes, self.windows)
        for index, content in zip(names, records.read(names.values()), strict=True):
            found |= {index: profile} if (profile := unpack(content)) else {}
        self.profiles = {
            index: {name: np.asarray(row.get(name, v.default), v.dtype) for name, v in SECTION.items()}
            for index, row in found.items()
        }

    def unfitted(self) -> list[list[int]]:
        """Runs of windows that corrections reach, and that have no profile for them yet."""
        wanted = np.array(
            sorted(self._profile_names.keys() - self.profiles.keys() if self.windows else []), int
        )
        start, stop = self._drawn_from[:, wanted] if wanted.size else (wanted, wanted)
        return [
            run.tolist() for run in np.split(wanted, np.flatnonzero(start[1:] >= stop[:-1]) + 1) if run.size
        ]

    def invert(self, index: int) -> None:
        """Fit a corrected window and the neighbours that it reaches, here and now."""
        start, stop = self._drawn_from
        self.fit(np.flatnonzero((start <= index) & (index < stop)).tolist())

    def fit(self, indices: list[int]) -> None:
        """Keep these windows' profiles with the corrections, from the steps of the run's section."""
        rows = np.arange(self._drawn_from[0, indices].min(), self._drawn_from[1, indices].max())
        data = {
            name: (
                v.dims,
                patched(self._read(name, rows), rows.tolist(), name, self.patches(name), self.modes),
            )
            for name, v in (CURVES | PLACE).items()
        }
        coords = curve_coords(self._axes["position"][rows], self.modes, self._axes["frequency"])
        section = take_steps(self._steps, xr.Dataset(data, coords, step_attributes(self._root)))
        for index in indices:
            profile = {name: section[name].values[index - rows[0], ...] for name in SECTION}
            files.corrected_profiles(self.out).write(self._profile_names[index], pack(profile))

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
        velocity, key = self._read("phase_velocity", np.array([index]))[0, 0], self.key(index)
        automatic = np.c_[self._axes["frequency"], velocity][np.isfinite(velocity)].round(3).tolist()
        survey = next(reversed(self._root.get("revisions", [])), None)
        correction = Correction(edits=edits, survey=survey, automatic=automatic)
        files.save(self.out, key, self.revisions.get(key, 0), correction)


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
