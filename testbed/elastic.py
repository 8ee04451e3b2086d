"""Shot records over ground that changes along the line, by elastic finite differences.

P-SV waves on the staggered grid of Virieux (1986): of fourth order along the line, and of second order in
cells that grow with depth. It knows nothing of modes or layers, and so checks the inversion independently.
"""

import numba
import numpy as np

DX = 2 / 3  # m; five cells to the shortest wave that is picked
DEPTHS = 0.22 * (1.06 ** np.arange(64) - 1) / 0.06  # of the rows, to 140 m
ABSORBING = 36  # cells at each side, which widen outward
FLOOR = 45.0  # m; waves are absorbed below this
DAMPING = 2.5  # 1/s everywhere: a Q of 25 at 20 Hz


def shot_records(ground, receiver_x, source_x, *, peak=20.0, dt=0.002, samples=450):
    """Vertical velocity (shot, channel, time) from blows. `ground(x, z)` gives Vs, Vp and density."""
    first, last = min(*receiver_x, *source_x) - 4, max(*receiver_x, *source_x) + 4
    inner = first + DX * np.arange(round((last - first) / DX) + 1)
    outward = np.r_[np.arange(ABSORBING, 0, -1), 0 * inner, np.arange(1, ABSORBING + 1)] / ABSORBING
    x, width = np.pad(inner, ABSORBING, "edge"), DX * (1 + 6 * outward**2)
    edges = np.r_[0, (DEPTHS[1:] + DEPTHS[:-1]) / 2]
    mu, modulus, density = _averaged(ground, x, edges)
    shear, _, between = _averaged(ground, x, DEPTHS)
    height, gap = np.diff(edges)[:, None], np.diff(DEPTHS)[:, None]
    lame = modulus - 2 * mu
    modulus[0], lame[0] = modulus[0] - lame[0] ** 2 / modulus[0], 0  # the surface bears no load
    every = int(np.ceil(1.1 * dt * np.max(np.sqrt(modulus / density) * np.hypot(1.17 / DX, 1 / gap))))
    step = dt / every
    rate = (
        DAMPING
        + 130 * outward**2
        + 130 * np.clip((DEPTHS[:-1, None] - FLOOR) / (DEPTHS[-1] - FLOOR), 0, 1) ** 2
    )
    arrays = [step * modulus, step * lame, step * shear, step / density, step / between, np.exp(-step * rate)]
    arrays = [
        np.ascontiguousarray(a, np.float32) for a in (*arrays, 1 / width, 1 / height[:, 0], 1 / gap[:, 0])
    ]
    phase = (np.pi * peak * (step * np.arange(samples * every) - 1.2 / peak)) ** 2
    force = ((1 - 2 * phase) * np.exp(-phase)).astype(np.float32)

    def cell(at):
        return ABSORBING + np.round((np.asarray(at) - first) / DX).astype(int)

    return np.array([_propagate(*arrays, force, cell(at), every)[cell(receiver_x)] for at in source_x])


def _averaged(ground, x, edges):
    """The harmonic means of the shear and P-wave moduli, and the mean density, between these depths."""
    z = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(8) + 0.5) / 8
    vs, vp, density = ground(*np.broadcast_arrays(x, z[..., None]))
    return 1 / np.mean(1 / (density * vs**2), 1), 1 / np.mean(1 / (density * vp**2), 1), density.mean(1)


@numba.njit(fastmath=True, cache=True)
def _propagate(
    modulus, lame, shear, light_x, light_z, kept, per_x, per_height, per_gap, force, source, every
):
    rows, count = modulus.shape
    # A trace of motion everywhere keeps the numbers from becoming denormal, which is slow.
    vx, vz = np.full((rows + 2, count), 1e-18, np.float32), np.full((rows + 2, count), 1e-18, np.float32)
    xx, zz, xz = vx.copy(), vx.copy(), vx.copy()
    traces, a, b = np.zeros((count, force.size // every), np.float32), np.float32(9 / 8), np.float32(1 / 24)
    for n in range(force.size):
        if n % every == 0:
            traces[:, n // every] = vz[1]
        for j in range(rows):
            u, s, t, above, k, light = vx[j + 1], xx[j + 1], xz[j + 1], xz[j], kept[j], light_x[j]
            for m in range(count - 4):
                along = (a * (s[m + 3] - s[m + 2]) - b * (s[m + 4] - s[m + 1])) * per_x[m + 2]
                u[m + 2] = k[m + 2] * u[m + 2] + light[m + 2] * (
                    along + (t[m + 2] - above[m + 2]) * per_height[j]
                )
            w, s, below, light = vz[j + 1], zz[j + 1], zz[j + 2], light_z[j]
            for m in range(count - 4):
                along = (a * (t[m + 2] - t[m + 1]) - b * (t[m + 3] - t[m])) * per_x[m + 2]
                w[m + 2] = k[m + 2] * w[m + 2] + light[m + 2] * (
                    along + (below[m + 2] - s[m + 2]) * per_gap[j]
                )
        vz[1, source] += force[n]
        for j in range(rows):
            u, w, above, below, k = vx[j + 1], vz[j + 1], vz[j], vx[j + 2], kept[j]
            s, t, big, small = xx[j + 1], zz[j + 1], modulus[j], lame[j]
            down = per_height[j] if j else np.float32(0)
            for m in range(count - 4):
                along = (a * (u[m + 2] - u[m + 1]) - b * (u[m + 3] - u[m])) * per_x[m + 2]
                s[m + 2] = (
                    k[m + 2] * s[m + 2] + big[m + 2] * along + small[m + 2] * (w[m + 2] - above[m + 2]) * down
                )
            for m in range(count - 4):
                along = (a * (u[m + 2] - u[m + 1]) - b * (u[m + 3] - u[m])) * per_x[m + 2]
                t[m + 2] = (
                    k[m + 2] * t[m + 2] + small[m + 2] * along + big[m + 2] * (w[m + 2] - above[m + 2]) * down
                )
            t, mu = xz[j + 1], shear[j]
            for m in range(count - 4):
                along = (a * (w[m + 3] - w[m + 2]) - b * (w[m + 4] - w[m + 1])) * per_x[m + 2]
                t[m + 2] = k[m + 2] * t[m + 2] + mu[m + 2] * (along + (below[m + 2] - u[m + 2]) * per_gap[j])
    return traces
