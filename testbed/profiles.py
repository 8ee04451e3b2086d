"""Layered earths with known answers, and curves such as a picker would give for them."""

import numpy as np

from dispdask.curves.schema import empty_curves
from dispdask.kernels.layered import Earth, phase_velocity

KINDS = ("rising", "soft layer", "stiff top", "rock", "soil on rock", "short and noisy")


def earth_of(thickness, vs, poisson=0.35, density=1900.0):
    vs = np.asarray(vs, float)
    vp = vs * np.sqrt((2 - 2 * np.asarray(poisson)) / (1 - 2 * np.asarray(poisson)))
    return Earth(np.r_[thickness, 0.0], vs, vp, density * np.ones(len(vs)))


def true_time(earth, depth):
    """Vertical shear-wave time to each depth, by summing thin slices."""
    edges = np.linspace(0, np.max(depth), 20_001)
    layer = np.searchsorted(np.cumsum(earth.thickness[:-1]), (edges[1:] + edges[:-1]) / 2)
    return np.interp(depth, edges, np.r_[0, np.cumsum(np.diff(edges) / earth.vs[layer])])


def true_average(earth, depth):
    return depth / true_time(earth, depth)


def curves_of(earths, *, modes=1, wavelengths=(2, 40), error=0.01, rng=None, wave="rayleigh", frequency=None):
    """Windows 4 m apart. With `rng`, noise of that relative error, correlated over a quarter of an octave."""
    frequency = np.arange(4.0, 81.0) if frequency is None else frequency
    curves = empty_curves(4.0 * np.arange(len(earths)), modes, frequency)
    curves["verdict"].values[:] = "good"
    apart = np.subtract.outer(np.log(frequency), np.log(frequency))
    mixing = np.linalg.cholesky(0.8 * np.exp(-0.5 * (apart / 0.08) ** 2) + 0.2 * np.eye(len(frequency)))
    for index, earth in enumerate(earths):
        for mode in range(modes):
            velocity = phase_velocity(earth, frequency, mode, wave)
            length = velocity / frequency
            velocity[(length < wavelengths[0]) | (length > wavelengths[1])] = np.nan
            if mode:
                velocity[velocity > 0.95 * earth.vs[-1]] = np.nan
            noise = 0 if rng is None else mixing @ rng.normal(size=len(frequency))
            curves["phase_velocity"].values[index, mode] = velocity * (1 + error * noise)
            curves["phase_velocity_std"].values[index, mode] = error * velocity
    return curves


def random_case(kind, rng, modes=1):
    """An earth whose Poisson's ratio and density are not those that the inversion assumes, and its curves."""
    count = rng.integers(3, 7)
    thickness = np.diff(np.r_[0, np.sort(rng.uniform(0, 18, count - 1)) + 1.5 * np.arange(1, count)])
    vs = rng.uniform(90, 300) * np.cumprod(np.r_[1, rng.uniform(1.05, 1.6, count - 1)])
    wavelengths, error = (2, rng.uniform(24, 70)), rng.uniform(0.005, 0.03)
    frequency = np.arange(4.0, 81.0)
    if kind == "soft layer":
        layer = rng.integers(1, count - 1)
        vs[layer] = vs[layer - 1] * rng.uniform(0.6, 0.9)
    elif kind == "stiff top":
        thickness[0] = rng.uniform(0.5, 4)
        vs[0] = vs[1] * rng.uniform(1.1, 1.6)
        vs[-1] = max(vs[-1], 1.05 * vs[0])
    elif kind == "rock":
        vs = rng.uniform(600, 1200) * (vs / vs[0]) ** 0.6
        frequency = np.arange(10.0, 201.0, 2)
    elif kind == "soil on rock":
        vs[-1] = max(vs[-2] * 1.5, rng.uniform(800, 1800))
    elif kind == "short and noisy":
        shortest = rng.uniform(4, 10)
        wavelengths, error = (shortest, shortest * rng.uniform(2, 4)), rng.uniform(0.03, 0.05)
    earth = earth_of(thickness, vs, rng.uniform(0.25, 0.42, count), np.sort(rng.uniform(1700, 2100, count)))
    return earth, curves_of(
        [earth], modes=modes, wavelengths=wavelengths, error=error, rng=rng, frequency=frequency
    )


def layer_errors(earth, window):
    """Each layer's error in ln(Vs) against the truth averaged over it, and its stated relative deviation."""
    top, bottom, vs, vs_std = (
        window[name].values.astype(float) for name in ("top", "bottom", "vs", "vs_std")
    )
    times = true_time(earth, np.r_[top, bottom[-1]])
    return np.log(vs * np.diff(times) / (bottom - top)), vs_std / vs


def line_a_earth(truth, position):
    """The local layered model of the simulated line, from its table of truth."""
    row = {name: np.interp(position, truth["position_m"], truth[name]) for name in truth}
    vs, vp = (np.array([row[f"{wave}{layer}_m_s"] for layer in (1, 2, 3)]) for wave in ("vs", "vp"))
    thickness = np.array([row["bottom1_m"], row["bottom2_m"] - row["bottom1_m"], 0])
    return Earth(thickness, vs, vp, np.array([1800.0, 1900.0, 2000.0]))


def line_curves(earth_at, position, frequency, lengths=(24, 48, 96), error=0.01):
    """Curves as from automatic windows: the mean slowness over the shortest window that holds the wave."""
    x = np.arange(position[0] - lengths[-1] / 2, position[-1] + lengths[-1] / 2 + 1, 4.0)
    slowness = np.array([1 / phase_velocity(earth_at(at), frequency) for at in x])
    curves = empty_curves(position, 1, frequency).assign_attrs(window="auto")
    curves["verdict"].values[:] = "good"
    for index, centre in enumerate(position):
        for length in reversed(lengths):
            weight = np.maximum(0, 1 - (2 * (x - centre) / length) ** 2)
            velocity = weight.sum() / (weight @ slowness)
            held = velocity / frequency < 0.75 * length
            values = velocity, error * velocity, centre - length / 2, centre + length / 2
            for name, value in zip(
                ("phase_velocity", "phase_velocity_std", "stretch_start", "stretch_end"), values, strict=True
            ):
                curves[name].values[index, 0, held] = np.broadcast_to(value, held.shape)[held]
    return curves
