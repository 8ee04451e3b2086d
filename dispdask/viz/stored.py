"""A run's stores, read a few windows or shots at a time, in this process and without Dask."""

import csv
import io
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from dispdask.errors import DispdaskError, InputError
from dispdask.line.lines import GEOMETRY, line_numbers, on_line, select_line
from dispdask.methods.shots import first_after_trigger
from dispdask.pipeline.settings import Settings, load_settings
from dispdask.pipeline.shots import ShotReader, ShotSource
from dispdask.results.output import REPAIRS_CSV, Output
from dispdask.results.stored import StoredResults
from dispdask.storage.folder import Folder
from dispdask.survey.schema import as_survey
from dispdask.survey.stored import is_survey_store, survey_attributes
from dispdask.viz.plots.records import MOST_SHOTS
from dispdask.viz.plots.scene import MOST_COLUMNS, Limits, sample
from dispdask.viz.site.site import VARIABLES, Site

_MAP = ("source_map_x", "source_map_y", "receiver_map_x", "receiver_map_y")
# Shots that are drawn on the map, and that are searched on each line for a window's gathers.
_MOST_MAPPED, _NEAREST = 300, 60


def along_the_line(
    results: StoredResults, names: Iterable[str], line: int, sight: Limits | None = None
) -> xr.Dataset:
    """Those of the named variables that the run has, for an even sample of a line or of the part in sight."""
    rows = np.flatnonzero(results.line == line)
    if sight:
        first, last = np.searchsorted(results.position[rows], sight)
        rows = rows[max(0, first - 1) : last + 1]
    return results.rows(rows[sample(rows.size, MOST_COLUMNS)], [n for n in names if n in results.variables])


def has_records(results: StoredResults) -> bool:
    return bool(results.attributes.get("survey"))


def line_count(results: StoredResults) -> int:
    return np.unique(results.line).size


def site_of(results: StoredResults, shots: "StoredShots | None") -> Site:
    names = [name for name in VARIABLES if name in results.variables]
    repairs = (results.out.read(REPAIRS_CSV) or b"").decode(errors="replace")
    return Site(
        results.rows(np.arange(results.position.size), names).assign_attrs(results.attributes),
        shots.stored.shots(sample(shots.count, _MOST_MAPPED), (*GEOMETRY, *_MAP)) if shots else None,
        shots.attributes.get("true_model") if shots else None,
        list(csv.DictReader(io.StringIO(repairs, newline=""))),
    )


def shots_of(out: Output) -> "tuple[StoredShots | None, str]":
    """The run's survey, or else why it cannot be shown. Curves from a table or from noise have none."""
    try:
        return StoredShots(out) if out.imaged_survey() else None, ""
    except (DispdaskError, OSError) as error:
        return None, f"The records are not shown. {error}"


class StoredShots:
    """The survey of a run."""

    def __init__(self, out: Output) -> None:
        self.settings: Settings = load_settings(out.settings.url, {})
        if (folder := out.imaged_survey()) is None:
            raise InputError(f"{out}: the run has not recorded its survey yet.")
        self.folder = folder
        self.attributes: dict[str, Any] = survey_attributes(self.folder)
        radial = self.settings.polarization.radial
        store = (Folder(radial[0]) if is_survey_store(radial[0]) else out.radial) if radial else None
        findings = out.findings if out.findings.names() else None
        self._reader = ShotReader(
            ShotSource(folder, store, self.settings.preprocess, self.settings.polarization, findings)
        )
        self.stored = self._reader.stored
        self.count, self.channels, self.samples = self.stored.sizes.values()

    @cached_property
    def source_x(self) -> np.ndarray:
        return self.stored.values("source_x")

    @property
    def time(self) -> np.ndarray:
        return self.stored.time

    def geometry(self, line: int, shots: np.ndarray | None = None) -> xr.Dataset:
        """As seen from one line: of these shots, or of an even sample."""
        shots = sample(self.count, MOST_SHOTS) if shots is None else shots
        survey = self.stored.shots(shots, (*GEOMETRY, "live", "source_file"))
        seen = on_line(line, *(survey[name].values for name in GEOMETRY))
        return survey.assign(
            source_x=("shot", seen.source_x),
            receiver_x=(survey["live"].dims, seen.receiver_x),
            live=survey["live"] & np.isfinite(seen.offset),
        )

    def near(self, window: xr.Dataset, lines: int = 1) -> xr.Dataset:
        """The geometry of the shots nearest to a window that recorded in it, nearest first."""
        start, end = float(window["window_start"]), float(window["window_end"])
        distance = np.abs(self.source_x - (start + end) / 2)
        near = self.geometry(
            int(window["line"]), np.sort(np.argsort(distance, kind="stable")[: _NEAREST * lines])
        )
        x, source = near["receiver_x"].values, near["source_x"].values
        inside = ((x >= start) & (x <= end) & near["live"].values).sum(axis=1)
        # A source among the receivers splits them, so those beside the window come first.
        order = np.lexsort(
            (
                np.abs(source - (start + end) / 2),
                (source > start) & (source < end),
                inside < 0.7 * inside.max(),
            )
        )
        return near.isel(shot=order[: max(1, np.count_nonzero(inside))])

    def shot(self, index: int, line: int) -> xr.Dataset:
        """A survey of one shot on this line, or else on its first, pre-processed as in the run."""
        shot = self._reader.shots(np.array([index]))
        shot = shot.assign(self.stored.shots(np.array([index]), ["source_file"]))
        shot = as_survey(shot.isel(time=slice(first_after_trigger(self.time), None)))
        lines = line_numbers(shot["receiver_x"].values, shot["receiver_line"].values)
        shot = select_line(shot, line if line in lines else lines[0]) if lines else shot
        return shot.assign_coords(channel=np.arange(self.channels))

    def true_profile(self, position: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The tops and Vs of a synthetic line's model."""
        if not (model := self.attributes.get("true_model")):
            return None
        nearest = int(np.abs(np.array(model["position"]) - position).argmin())
        return np.array(model["top"][nearest]), np.array(model["vs"][nearest])
