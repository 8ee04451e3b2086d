"""A run's stores, read a few windows or shots at a time, in this process and without Dask."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.pipeline.results import StoredResults, survey_of
from dispdask.pipeline.settings import Settings, load_settings
from dispdask.pipeline.shots import ShotReader, ShotSource
from dispdask.storage.arrays import StoredArray, root_attributes
from dispdask.storage.folder import Folder
from dispdask.survey.schema import make_survey
from dispdask.survey.store import survey_attributes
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

    def __init__(self, out: Folder) -> None:
        self.settings: Settings = load_settings((out / "settings.toml").url, {})
        if (folder := survey_of(out)) is None:
            raise InputError(f"{out}: the run has not recorded its survey yet.")
        self.folder = folder
        self.attributes: dict[str, Any] = survey_attributes(self.folder)
        radial = self.settings.polarization.radial
        given = radial and root_attributes(Folder(radial[0])).get("dispdask_store")
        store = (Folder(radial[0]) if given else out / "radial.zarr") if radial else None
        self._source = ShotSource(self.folder, store, self.settings.preprocess, self.settings.polarization)
        names = ("source_x", "receiver_x", "live", "source_file", "amplitude")
        self._arrays = {name: StoredArray(self.folder, name) for name in names}
        self.count, self.channels, self.samples = self._arrays["amplitude"].shape

    @cached_property
    def source_x(self) -> np.ndarray:
        return self._arrays["source_x"][:]

    @cached_property
    def time(self) -> np.ndarray:
        return StoredArray(self.folder, "time")[:]

    @cached_property
    def _reader(self) -> ShotReader:
        return ShotReader(self._source)

    def geometry(self, shots: np.ndarray | None = None) -> xr.Dataset:
        """Of these shots, or of an even sample."""
        shots = sample(self.count, MOST_SHOTS) if shots is None else shots
        arrays = {name: self._arrays[name] for name in ("source_x", "receiver_x", "live", "source_file")}
        return xr.Dataset({name: (a.dims, a[shots]) for name, a in arrays.items()}, {"shot": shots})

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
        shots = self._reader.shot(index)
        time = shots.first_time + shots.dt * np.arange(shots.amplitude.shape[-1])
        geometry = {name: getattr(shots, name) for name in ("source_x", "receiver_x", "live", "start_time")}
        name = self._arrays["source_file"][index : index + 1]
        return make_survey(shots.amplitude, time, source_file=name, **geometry).assign_coords(shot=[index])

    def true_profile(self, position: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The tops and Vs of a synthetic line's model."""
        if not (model := self.attributes.get("true_model")):
            return None
        nearest = int(np.abs(np.array(model["position"]) - position).argmin())
        return np.array(model["top"][nearest]), np.array(model["vs"][nearest])
