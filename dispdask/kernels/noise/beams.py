"""The wavenumber of the noise that crosses a 2D array, in each segment: Capon (1969) and SPAC (Aki 1957)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, j0

from dispdask.kernels.gather import safe_ratio

# A band reaches this share of its frequency to either side, and at most this many bins.
BAND, MOST_BINS = 0.05, 20
# Added to the diagonal of a coherence matrix, which few bins leave singular.
LOADING = 0.02
# The chance that incoherent noise passes for a wave in one segment at one frequency.
FALSE_ALARM = 0.05
# SPAC's fit must stand this many standard deviations above that of incoherent noise, for the same chance.
SPAC_LEVEL = 2.8
# The least wavenumber, in half-widths of the main lobe. Under one, waves from different sides merge into
# one that is too fast.
RESOLVED = 1.25
# Side lobes of the first power let other waves pull the beam, and those of the second are aliases.
SIDE_LOBE, ALIAS = 0.5, 0.8
# Shorter waves than the aperture over this change their phase across the array within one band.
MOST_WAVES = 10
# The search goes this far past the greatest wavenumber, so that a wave just beyond it is seen to be so.
SEARCHED = 1.25
# Cells of the search to a cycle across the aperture, and how many of the best are refined.
_CELLS, _CANDIDATES = 4, 8


class Limits(NamedTuple):
    """What a 2D layout resolves, from its response to a plane wave. Wavenumbers are in cycles/m."""

    aperture: float  # m
    half_width: float  # of the main lobe at half power, in its widest direction
    least: float
    greatest: float


def half_width(places: np.ndarray) -> float:
    """The main lobe is nearly a Gaussian, whose width follows from the stations' narrowest spread."""
    spread = np.sqrt(max(np.linalg.eigvalsh(np.cov(places.T, bias=True))[0], 1e-12))
    return float(np.sqrt(np.log(2)) / (2 * np.pi * spread))


def limits_of(places: np.ndarray) -> Limits:
    """For stations at (station, 2), in m."""
    distances = np.hypot(*_separations(places).T)
    aperture, lobe = float(distances.max()), half_width(places)
    k = np.arange(1, 2 * MOST_WAVES * 24) / (24 * aperture)
    angle = np.linspace(0, np.pi, 360, endpoint=False)
    along = (places - places.mean(axis=0)) @ np.array([np.cos(angle), np.sin(angle)])
    response = np.array([np.abs(np.exp(2j * np.pi * one * along).mean(axis=0)) ** 2 for one in k])
    outside = np.logical_or.accumulate(np.diff(response, axis=0, prepend=1) > 0)
    lobes = np.where(outside, response, 0).max(axis=1)
    # An alias at K makes waves beyond K / 2 ambiguous, and the search must stop short of those too.
    greatest = min(
        k[lobes > SIDE_LOBE].min(initial=np.inf),
        k[lobes > ALIAS].min(initial=np.inf) / 2,
        1 / distances.min(),
        MOST_WAVES / aperture,
    )
    return Limits(aperture, lobe, RESOLVED * lobe, float(greatest))


def band_of(frequency: float, step: float) -> slice:
    centre, reach = round(frequency / step), int(np.clip(round(BAND * frequency / step), 1, MOST_BINS))
    return slice(centre - reach, centre + reach + 1)


def coherence_matrices(spectra: np.ndarray) -> np.ndarray:
    """(segment, station, station) from one band's (station, segment, bin).

    Each station is scaled by its power in the band, and then each bin by its power over the stations, so
    that neither a loud station nor the spectrum's slope counts. Both are linear, and so keep waves apart.
    """
    band = spectra.swapaxes(0, 1).astype(complex)
    for axis in (2, 1, 2):
        band = safe_ratio(band, np.sqrt(np.mean(np.abs(band) ** 2, axis=axis, keepdims=True)))
    return band @ band.conj().swapaxes(1, 2) / band.shape[2]


class Search:
    """The wavenumbers that an array is searched over, which serve every frequency."""

    def __init__(self, places: np.ndarray, limits: Limits) -> None:
        self.pairs, self.apart = np.triu_indices(len(places), 1), 2 * np.pi * _separations(places)
        self.step, self.radius = 1 / (_CELLS * limits.aperture), SEARCHED * limits.greatest
        axis = self.step * np.arange(-int(self.radius / self.step), int(self.radius / self.step) + 1)
        cells = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
        size = np.hypot(*cells.T)
        self.cells = cells[np.argsort(size, kind="stable")[: (size <= self.radius).sum()]]
        phase = (self.cells @ self.apart.T).astype(np.float32)
        self.steering = np.hstack([np.cos(phase), np.sin(phase)])
        self.lobes = max((self.radius / limits.half_width) ** 2, 1)
        self.rings = self.step / 16 * np.arange(1, int(16 * self.radius / self.step))
        self.bessel = j0(np.outer(np.hypot(*self.apart.T), self.rings))

    def capon(self, matrices: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
        """Each segment's k that maximises 1 / (a^H R^-1 a), with a = exp(-2 pi i k . x), and whether the
        plain beam there is more coherent than noise would be. Waves travel along k."""
        inverse = np.linalg.inv(matrices + LOADING * np.eye(matrices.shape[1]))[:, *self.pairs]
        coarse = np.hstack([inverse.real, inverse.imag]).astype(np.float32) @ self.steering.T
        count = min(_CANDIDATES, len(self.cells))
        k = self.cells[np.argpartition(coarse, count - 1, axis=1)[:, :count]]
        # Capon's peaks are too sharp for any grid, but Newton's method finds them in its reciprocal.
        ax, ay = self.apart.T
        curvatures = np.stack([ax * ax, ax * ay, ay * ay], axis=1)
        for _ in range(4):
            terms = inverse[:, None] * self._turned(k)
            slope = terms.imag @ self.apart
            xx, xy, yy = np.moveaxis(-terms.real @ curvatures, -1, 0)
            determinant = xx * yy - xy * xy
            bowl = (determinant > 0) & (xx > 0)
            move = np.stack(
                [yy * slope[..., 0] - xy * slope[..., 1], xx * slope[..., 1] - xy * slope[..., 0]], -1
            )
            k = k - np.clip(move / np.where(bowl, determinant, np.inf)[..., None], -self.step, self.step)
        depth = (inverse[:, None] * self._turned(k)).real.sum(axis=2)
        # Of a wave and its exact alias, the longer.
        depth += 1e-4 * np.hypot(k[..., 0], k[..., 1]) / self.step
        best = k[np.arange(len(k)), depth.argmin(axis=1)]
        stations = np.einsum("sii->s", matrices).real
        beam = 1 + 2 * safe_ratio((matrices[:, *self.pairs] * self._turned(best)).real.sum(axis=1), stations)
        # In incoherent noise a beam's power, summed over the bins, has a gamma distribution.
        return best, beam * bins > gammainccinv(bins, FALSE_ALARM / self.lobes)

    def spac(self, matrices: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
        """Each segment's |k| for which a multiple of J0(2 pi k r) best fits the pairs' real coherence, and
        whether it fits better than noise would."""
        real = matrices[:, *self.pairs].real
        fit = safe_ratio(real @ self.bessel, np.sqrt((real != 0) @ self.bessel**2))
        return self.rings[fit.argmax(axis=1)], fit.max(axis=1) * np.sqrt(2 * bins) > SPAC_LEVEL

    def _turned(self, k: np.ndarray) -> np.ndarray:
        phase = (k @ self.apart.T).astype(np.float32)
        return np.cos(phase) - 1j * np.sin(phase)


def search_of(places: np.ndarray) -> Search:
    return _search(np.ascontiguousarray(places, float).tobytes())


@lru_cache(maxsize=2)
def _search(key: bytes) -> Search:
    places = np.frombuffer(key).reshape(-1, 2)
    return Search(places, limits_of(places))


def _separations(places: np.ndarray) -> np.ndarray:
    first, second = np.triu_indices(len(places), 1)
    return places[second] - places[first]
