"""How a worker gets its shots from a survey store, pre-processed as the settings say."""

from collections import OrderedDict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from dispdask.methods.shots import Shots, shots_of
from dispdask.pipeline.settings import PolarizationOptions
from dispdask.storage.arrays import StoredArray
from dispdask.storage.folder import Folder
from dispdask.survey.schema import make_survey
from dispdask.survey.settings import PreprocessOptions

_CACHE_BYTES = 48 << 20
_SMALL = ("source_x", "receiver_x", "receiver_z", "live", "start_time")
_UNTOUCHED = PreprocessOptions.of({})


@dataclass(frozen=True)
class ShotSource:
    """All that decides a shot's samples."""

    survey: Folder
    radial: Folder | None
    preprocess: PreprocessOptions
    polarization: PolarizationOptions


class StoredSurvey:
    """A store read a chunk of shots at a time, with the latest chunks kept."""

    def __init__(self, folder: Folder) -> None:
        self.arrays = {name: StoredArray(folder, name) for name in ("amplitude", *_SMALL)}
        self.time = StoredArray(folder, "time")[:]
        self._chunks: OrderedDict[tuple[str, int], np.ndarray] = OrderedDict()

    def row(self, name: str, shot: int) -> np.ndarray:
        array = self.arrays[name]
        number, row = divmod(shot, array.chunks[0])
        if (name, number) not in self._chunks:
            while self._chunks and sum(chunk.nbytes for chunk in self._chunks.values()) > _CACHE_BYTES:
                self._chunks.popitem(last=False)
            self._chunks[name, number] = array[shot - row : shot - row + array.chunks[0]]
        self._chunks.move_to_end((name, number))
        return self._chunks[name, number][row : row + 1]

    def labelled(self, shot: int) -> xr.Dataset:
        return make_survey(
            self.row("amplitude", shot), self.time, **{name: self.row(name, shot) for name in _SMALL}
        )


class ShotReader:
    def __init__(self, source: ShotSource) -> None:
        self.source, self.stored = source, StoredSurvey(source.survey)
        self._processed: OrderedDict[int, Shots] = OrderedDict()
        neutral = source.preprocess.model_copy(update={"exclude_shots": (), "stack_blows": False})
        self._conditions = neutral != _UNTOUCHED

    @cached_property
    def _radial(self) -> StoredSurvey | None:
        return StoredSurvey(self.source.radial) if self.source.radial else None

    def shot(self, index: int) -> Shots:
        """One shot, as shot 0 of the result."""
        if not (self._conditions or self._radial):
            return Shots.of([self.stored.row(name, index) for name in Shots._fields[:5]], self.stored.time)
        if index not in self._processed:
            self._processed[index] = shots = shots_of(self._process(index))
            if len(self._processed) > max(1, _CACHE_BYTES // shots.amplitude.nbytes):
                self._processed.popitem(last=False)
        return self._processed[index]

    def _process(self, index: int) -> xr.Dataset:
        from dispdask.survey.preprocess import conditioned

        survey = self.stored.labelled(index)
        if self._radial:
            from dispdask.methods.polarization import polarization_filter

            options = self.source.polarization
            parts = polarization_filter(
                survey,
                self._radial.labelled(index),
                vertical_up=options.vertical_up,
                radial_positive=options.radial_positive,
            )
            survey = getattr(parts, options.keep)
        return conditioned(survey, self.source.preprocess) if self._conditions else survey

    def blows(self, indices: np.ndarray) -> list[list[int]]:
        """The groups that are imaged as one: repeated blows if they are stacked, else each shot alone."""
        shots = indices.tolist()
        if not (self.source.preprocess.stack_blows and shots):
            return [[shot] for shot in shots]
        from dispdask.survey.preprocess import blow_groups

        geometry = (
            np.concatenate([self.stored.row(name, s) for s in shots])
            for name in ("source_x", "receiver_x", "start_time")
        )
        return [[shots[member] for member in group] for group in blow_groups(*geometry)]

    def stacked(self, group: list[int]) -> Shots:
        first = self.shot(group[0])
        if len(group) == 1:
            return first
        total, count = np.zeros_like(first.amplitude), np.zeros(first.live.shape, np.float32)
        for shots in map(self.shot, group):
            total += shots.amplitude * shots.live[..., None]
            count += shots.live
        return first._replace(amplitude=total / np.maximum(count, 1)[..., None], live=count > 0)
