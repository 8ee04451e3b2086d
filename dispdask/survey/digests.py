"""A digest of each shot's content, by which a run knows what has changed."""

import hashlib
from typing import NamedTuple

import numpy as np

from dispdask.storage.records import fingerprint
from dispdask.survey.schema import SURVEY
from dispdask.survey.stored import HEADERS, StoredSurvey

DIGEST = np.dtype("S16")
# File names and clock times are labels: a record that is renamed images alike.
_NUMBERS = tuple(name for name in HEADERS if np.dtype(SURVEY[name].dtype).kind in "bif")


def row_digests(*arrays: np.ndarray) -> np.ndarray:
    """One for each index of the arrays' first dimension."""
    rows = [np.ascontiguousarray(array).reshape(len(array), -1) for array in arrays]
    digests = np.empty(len(arrays[0]), DIGEST)
    for index in range(len(digests)):
        digest = hashlib.sha256()
        for array in rows:
            digest.update(repr(array[index].tolist()).encode() if array.dtype == object else array[index])
        digests[index] = digest.hexdigest()[:16]
    return digests


class Digests(NamedTuple):
    shots: np.ndarray  # of each shot's samples and geometry
    records: str  # of all samples and positions, which every format version has alike


def survey_digests(survey: StoredSurvey, samples: np.ndarray) -> Digests:
    """`samples` are the `row_digests` of its amplitudes."""
    shots, placed = [], []
    for part in survey.headers():
        own = samples[part["shot"].values]
        shots.append(row_digests(own, *(part[name].values for name in _NUMBERS)))
        placed.append(row_digests(own, *(part[name].values.round(2) for name in ("source_x", "receiver_x"))))
    return Digests(np.concatenate(shots), fingerprint(np.concatenate(placed)))
