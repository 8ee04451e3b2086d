"""A run's stores, read a few windows or shots at a time, in this process and without Dask."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.methods.shots import first_after_trigger
from dispdask.pipeline.settings import Settings, load_settings
from dispdask.pipeline.shots import ShotReader, ShotSource
from dispdask.results.output import Output
from dispdask.results.stored import StoredResults
from dispdask.storage.folder import Folder
from dispdask.survey.schema import as_survey
from dispdask.survey.stored import is_survey_store, survey_attributes
from dispdask.viz.plots.records import MOST_SHOTS
from dispdask.viz.plots.scene import MOST_COLUMNS, sample


def along_the_line(
    results: StoredResults, names: Iterable[str], rows: np.ndarray | None = None
) -> xr.Dataset:
    """Those of the named variables that the run has, for these windows or an even sample."""
    chosen = sample(results.position.size, MOST_COLUMNS) if rows is None else rows
    return results.rows(chosen, [name for name in names if name in results.variables])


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

    def geometry(self, shots: np.ndarray | None = None) -> xr.Dataset:
        """Of these shots, or of an even sample."""
        shots = sample(self.count, MOST_SHOTS) if shots is None else shots
        return self.stored.shots(shots, ("source_x", "receiver_x", "live", "source_file"))

    def near(self, start: float, end: float, most: int = 60) -> xr.Dataset:
        """The geometry of the shots nearest to a stretch of the line that recorded in it, nearest first."""
        shots = np.sort(np.argsort(np.abs(self.source_x - (start + end) / 2), kind="stable")[:most])
        near = self.geometry(shots)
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

    def shot(self, index: int) -> xr.Dataset:
        """A survey of one shot, pre-processed as in the run."""
        shot = self._reader.shots(np.array([index]))
        shot = shot.assign(self.stored.shots(np.array([index]), ["source_file"]))
        return as_survey(shot.isel(time=slice(first_after_trigger(self.time), None))).assign_coords(
            channel=np.arange(self.channels)
        )

    def true_profile(self, position: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The tops and Vs of a synthetic line's model."""
        if not (model := self.attributes.get("true_model")):
            return None
        nearest = int(np.abs(np.array(model["position"]) - position).argmin())
        return np.array(model["top"][nearest]), np.array(model["vs"][nearest])
