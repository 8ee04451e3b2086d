"""Surface-wave dispersion of a layered earth, through disba, in SI units."""

import os
import tempfile
from dataclasses import dataclass
from functools import cache
from types import ModuleType

import numpy as np

# disba's default root step (km/s) jumps over modes of soft, near-surface models.
ROOT_STEP = 1e-4


@dataclass(frozen=True)
class Earth:
    """Layers from the top, in m, m/s and kg/m3. The last is the half-space, whose thickness is ignored."""

    thickness: np.ndarray
    vs: np.ndarray
    vp: np.ndarray
    density: np.ndarray

    def in_kilo_units(self) -> list[np.ndarray]:
        return [np.asarray(v, float) / 1000 for v in (self.thickness, self.vp, self.vs, self.density)]


@cache
def load_disba() -> ModuleType:
    """Import disba, which fails where numba has nowhere to cache what it compiles."""
    try:
        import disba
    except RuntimeError:
        import numba

        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="dispdask-")
        import disba
    return disba


def phase_velocity(earth: Earth, frequency: np.ndarray, mode: int = 0, wave: str = "rayleigh") -> np.ndarray:
    """Phase velocity (m/s) at each frequency (Hz); NaN where the mode does not exist or has no root."""
    disba = load_disba()
    period, back = np.unique(1 / np.asarray(frequency, float), return_inverse=True)
    velocity = np.full(period.size, np.nan)
    try:
        curve = disba.PhaseDispersion(*earth.in_kilo_units(), dc=ROOT_STEP)(period, mode=mode, wave=wave)
    except disba.DispersionError:
        return velocity[back]
    velocity[np.searchsorted(period, curve.period)] = 1000 * curve.velocity
    return velocity[back]
