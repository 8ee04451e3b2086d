"""How a worker gets its shots from a survey store, pre-processed as the settings say."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from dispdask.line.imaging import SAMPLES
from dispdask.pipeline.settings import PolarizationOptions
from dispdask.storage.folder import Folder
from dispdask.survey.preprocess import conditioned, stack_blows
from dispdask.survey.settings import PreprocessOptions
from dispdask.survey.stored import StoredSurvey

_UNTOUCHED = PreprocessOptions.of({})


@dataclass(frozen=True)
class ShotSource:
    """All that decides a shot's samples."""

    survey: Folder
    radial: Folder | None
    preprocess: PreprocessOptions
    polarization: PolarizationOptions

    @property
    def shaping(self) -> list:
        """The settings that treat every shot alike. Which shots are left out shows in each window's own."""
        polarization = self.polarization.model_dump(exclude={"radial"}) if self.radial else None
        return [self.preprocess.model_dump(exclude={"exclude_shots"}), polarization]


class ShotReader:
    def __init__(self, source: ShotSource) -> None:
        self.source, self.stored = source, StoredSurvey(source.survey)

    @cached_property
    def _radial(self) -> StoredSurvey | None:
        return StoredSurvey(self.source.radial) if self.source.radial else None

    def shots(self, indices: np.ndarray) -> xr.Dataset:
        """A survey in memory, whose coordinate `shot` is these places in the store."""
        survey, options = self.stored.shots(indices, SAMPLES), self.source.preprocess
        if self._radial:
            from dispdask.methods.polarization import polarization_filter

            sense = self.source.polarization
            parts = polarization_filter(
                survey,
                self._radial.shots(indices, SAMPLES),
                vertical_up=sense.vertical_up,
                radial_positive=sense.radial_positive,
            )
            survey = getattr(parts, sense.keep)
        if options.model_copy(update={"exclude_shots": (), "stack_blows": False}) != _UNTOUCHED:
            survey = conditioned(survey, options)
        return stack_blows(survey) if options.stack_blows else survey
