"""The curve that a spread would record over a layered earth, from the full wavefield and with no modes.

The stiffness matrices of Kausel and Roesset (1981), built here from each layer's four plane waves.
"""

import numpy as np
from scipy.special import j0

DAMPING = 0.02


def surface_response(earth, frequency, wavenumber):
    """Vertical displacement under a unit vertical load of each wavenumber (rad/m)."""
    k, omega, count = wavenumber + 0j, 2 * np.pi * frequency, len(earth.vs)
    stiffness = np.zeros((len(k), 2 * count, 2 * count), complex)
    for layer in range(count):
        vp, vs = (v[layer] * (1 + 1j * DAMPING) for v in (earth.vp, earth.vs))
        p, s = np.sqrt(k**2 - (omega / vp) ** 2), np.sqrt(k**2 - (omega / vs) ** 2)
        mu, both = earth.density[layer] * vs**2, k**2 + s**2
        # Rows: the two displacements and the two tractions. Columns: P and S, decaying downward.
        rows = [[k, s], [-p, -k], [-2 * mu * k * p, -mu * both], [mu * both, 2 * mu * k * s]]
        down = np.moveaxis(np.array(rows), -1, 0)
        if layer == count - 1:
            motion, force = down[:, :2], -down[:, 2:]
        else:
            up = down * np.array([1, -1, -1, 1])[:, None]
            decay = np.exp(-np.c_[p, s] * earth.thickness[layer])[:, None]
            top, bottom = np.concatenate([down, up * decay], 2), np.concatenate([down * decay, up], 2)
            motion = np.concatenate([top[:, :2], bottom[:, :2]], 1)
            force = np.concatenate([-top[:, 2:], bottom[:, 2:]], 1)
        own = slice(2 * layer, 2 * layer + motion.shape[1])
        stiffness[:, own, own] += force @ np.linalg.inv(motion)
    return np.linalg.inv(stiffness)[:, 1, 1]


def apparent_velocity(earth, frequency, offset):
    """The peak of the phase-shift image at each frequency."""
    trial = np.geomspace(0.7 * earth.vs.min(), 1.1 * earth.vs.max(), 600)
    picks = []
    for f in frequency:
        slowest = 2 * np.pi * f / earth.vs.min()
        k = np.linspace(0, 4 * slowest, 2400)[1:]
        taper = np.exp(-((k / (2.5 * slowest)) ** 8))
        field = j0(np.outer(offset, k)) @ (k * taper * surface_response(earth, f, k))
        image = np.abs(np.exp(2j * np.pi * f * np.outer(1 / trial, offset)) @ (field / np.abs(field)))
        picks.append(trial[image.argmax()])
    return np.array(picks)
