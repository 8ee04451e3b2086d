"""The phase-shift transform (Park, Miller and Xia 1998)."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dispdask.kernels.gather import Gather, Image, safe_ratio
from dispdask.kernels.steering import spacing_key, spectra_at, steering


def phase_shift(gathers: Sequence[Gather], frequency: np.ndarray, velocity: np.ndarray) -> list[Image]:
    """|mean over x of U / |U| exp(2 pi i f x / v)|. Gathers with the same spacings share one product."""
    alike = defaultdict(list)
    for index, gather in enumerate(gathers):
        alike[spacing_key(gather.offset)].append(index)
    images: dict[int, Image] = {}
    for members in alike.values():
        offset = gathers[members[0]].offset
        spectra = np.stack([spectra_at(gathers[index], frequency) for index in members], axis=1)
        phases = safe_ratio(spectra, np.abs(spectra) * np.float32(offset.size))
        amplitude = np.empty((len(members), frequency.size, velocity.size), np.float32)
        for row, matrix in enumerate(steering(offset, frequency, 1 / velocity)):
            np.abs(phases[row] @ matrix, out=amplitude[:, row])
        images.update(zip(members, map(Image, amplitude), strict=True))
    return [images[index] for index in range(len(gathers))]
