"""How a worker gets its shots from a survey store, pre-processed as the settings say and mended."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.line.graph import Rows, joined_rows
from dispdask.line.imaging import SAMPLES
from dispdask.line.repairs.corrections import corrected, without_delay
from dispdask.methods.geophone_signs import OPPOSITE
from dispdask.methods.polarization import split_survey, two_components
from dispdask.pipeline.settings import PolarizationOptions
from dispdask.storage.arrays import DamagedChunk
from dispdask.storage.folder import Folder
from dispdask.storage.records import Records, pack, unpack
from dispdask.survey.preprocess import conditioned, stack_blows
from dispdask.survey.settings import PreprocessOptions
from dispdask.survey.stored import StoredSurvey

_UNTOUCHED = PreprocessOptions.of({})
_SHOTS_A_FILE = 256


@dataclass(frozen=True)
class ShotSource:
    """All that decides a shot's samples."""

    survey: Folder
    radial: Folder | None
    preprocess: PreprocessOptions
    polarization: PolarizationOptions
    findings: Folder | None = None  # where `write_findings` has put what is to be done to each shot

    @property
    def shaping(self) -> list:
        """The settings that treat every shot alike. Which shots are left out shows in each window's own."""
        polarization = (
            self.polarization.model_dump(exclude={"radial", "check_signs"}) if self.radial else None
        )
        return [self.preprocess.model_dump(exclude={"exclude_shots"}), polarization]


def write_findings(folder: Folder, findings: Rows) -> None:
    """Arrays on `shot`: the repairs' changes, `radial_flipped`, and which traces' signs are `opposite`."""
    count = max(map(len, findings.values()), default=0)
    parts = {
        str(first // _SHOTS_A_FILE): slice(first, first + _SHOTS_A_FILE)
        for first in range(0, count, _SHOTS_A_FILE)
    }
    Records(folder).keep_only(parts)
    for name, rows in parts.items():
        folder.update(name, pack({key: values[rows] for key, values in findings.items()}))


class ShotReader:
    def __init__(self, source: ShotSource) -> None:
        self.source, self.stored = source, StoredSurvey(source.survey)

    @cached_property
    def _radial(self) -> StoredSurvey | None:
        return StoredSurvey(self.source.radial) if self.source.radial else None

    def shots(self, indices: np.ndarray) -> xr.Dataset:
        """A survey in memory, whose coordinate `shot` is these places in the store."""
        survey, found = self.stored.shots(indices, SAMPLES), self._findings(indices)
        if self._radial:
            survey = self._filtered(survey, found)
        survey = self._conditioned(survey)
        if not self.source.preprocess.stack_blows:
            return corrected(survey, found) if "flipped" in found else survey
        if "flipped" not in found:
            return stack_blows(survey)
        # Blows whose delays are rounded differently are still the same blow.
        survey = stack_blows(corrected(survey, without_delay(found)))
        delay = xr.DataArray(found["source_delay"], {"shot": indices}).sel(shot=survey["shot"])
        return survey.assign(start_time=survey["start_time"] - delay)

    def unfiltered(self, indices: np.ndarray) -> Rows:
        """The arrays of `shots`, but with no polarization filter and no stacking."""
        survey, found = self._conditioned(self.stored.shots(indices, SAMPLES)), self._findings(indices)
        survey = corrected(survey, found) if "flipped" in found else survey
        return {name: survey.variables[name].values for name in SAMPLES}

    def components(self, indices: np.ndarray) -> Rows:
        """What the check of the geophones' signs reads."""
        return two_components(*self._components(self.stored.shots(indices, SAMPLES), self._findings(indices)))

    def _findings(self, indices: np.ndarray) -> Rows:
        if (folder := self.source.findings) is None:
            return {}
        files, within = np.divmod(indices, _SHOTS_A_FILE)
        parts = []
        for rows in np.split(np.arange(indices.size), np.flatnonzero(np.diff(files)) + 1):
            if (found := unpack(folder.read(str(files[rows[0]])))) is None:
                raise DamagedChunk(folder.url, str(files[rows[0]]))
            parts.append({name: values[within[rows]] for name, values in found.items()})
        return joined_rows(parts)

    def _conditioned(self, survey: xr.Dataset) -> xr.Dataset:
        options = self.source.preprocess
        untouched = options.model_copy(update={"exclude_shots": (), "stack_blows": False}) == _UNTOUCHED
        return survey if untouched else conditioned(survey, options)

    def _components(self, vertical: xr.Dataset, found: Rows) -> tuple[xr.Dataset, xr.Dataset]:
        """Both components, with their sources where they were and their reversed traces put right."""
        assert self._radial
        radial = self._radial.shots(vertical["shot"].values, SAMPLES)
        moved = found.get("source_error", 0.0)
        return (
            _turned(vertical, self._reversed(found), moved),
            _turned(radial, found.get("radial_flipped", False), moved),
        )

    def _reversed(self, found: Rows) -> np.ndarray:
        number = np.arange(1, self.stored.sizes["channel"] + 1)
        return np.isin(number, self.source.preprocess.reverse_channels) ^ found.get("flipped", False)

    def _filtered(self, survey: xr.Dataset, found: Rows) -> xr.Dataset:
        """The part that is kept, with the signs and sources as recorded, since those are mended later."""
        sense, sign = (
            self.source.polarization,
            OPPOSITE * found.get("opposite", np.zeros(survey["live"].shape, int)),
        )
        parts = split_survey(
            *self._components(survey, found),
            sign,
            vertical_up=sense.vertical_up,
            radial_positive=sense.radial_positive,
        )
        return _turned(getattr(parts, sense.keep), self._reversed(found), 0.0).assign(
            source_x=survey["source_x"]
        )


def _turned(survey: xr.Dataset, flipped: ArrayLike, moved: ArrayLike) -> xr.Dataset:
    sign = np.where(flipped, np.float32(-1), np.float32(1))[..., None]
    return survey.assign(amplitude=survey["amplitude"] * sign, source_x=survey["source_x"] + moved)
