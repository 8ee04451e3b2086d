"""The phase-shift transform (Park, Miller and Xia 1998)."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dispdask.kernels.compiled import compiled
from dispdask.kernels.gather import Gather, Image, safe_ratio
from dispdask.kernels.steering import folded_steering, mirror_of, spacing_key, spectra_at

_TRACE_BYTES = 800_000


def phase_shift(gathers: Sequence[Gather], frequency: np.ndarray, velocity: np.ndarray) -> list[Image]:
    """|mean over x of U / |U| exp(2 pi i f x / v)|. Gathers with the same spacings share one product."""
    alike = defaultdict(list)
    for index, gather in enumerate(gathers):
        alike[spacing_key(gather.offset), gather.dt, gather.traces.shape].append(index)
    images: dict[int, Image] = {}
    for members in alike.values():
        offset = gathers[members[0]].offset
        spectra = _spectra([gathers[index] for index in members], frequency)
        phases = np.ascontiguousarray(safe_ratio(spectra, np.abs(spectra) * np.float32(offset.size)))
        amplitude = np.empty((len(members), frequency.size, velocity.size), np.float32)
        folded = (
            mirror_of(offset)
            .fold(phases.reshape(offset.size, -1))[0]
            .T.reshape(frequency.size, 2 * len(members), -1)
        )
        for row, matrix in enumerate(folded_steering(offset, frequency, 1 / velocity)):
            _magnitudes(folded[row] @ matrix, amplitude, row)
        images.update(zip(members, map(Image, amplitude), strict=True))
    return [images[index] for index in range(len(gathers))]


def _spectra(alike: list[Gather], frequency: np.ndarray) -> np.ndarray:
    """(channel, frequency, gather). As many gathers as fit the cache are transformed in one product."""
    at_once = max(1, _TRACE_BYTES // alike[0].traces.nbytes)
    spectra = []
    for some in (alike[first : first + at_once] for first in range(0, len(alike), at_once)):
        traces, start = np.concatenate([g.traces for g in some]), np.concatenate([g.start for g in some])
        spectra.append(spectra_at(replace(some[0], traces=traces, start=start), frequency))
    return np.hstack(spectra).reshape(frequency.size, len(alike), -1).transpose(2, 0, 1)


@compiled
def _magnitudes(beams: np.ndarray, amplitude: np.ndarray, row: int) -> None:
    for gather in range(len(amplitude)):
        real, imag, out = beams[2 * gather], beams[2 * gather + 1], amplitude[gather, row]
        for k in range(out.size):
            out[k] = np.sqrt(real[k] ** 2 + imag[k] ** 2)
