"""The Rayleigh wave that a spread records over a stack of layers, whichever mode carries it.

It is the peak over wavenumber of the surface's response to a vertical force, blurred as a spread blurs it:
mode 0 where that dominates, a climb through the modes over a soft layer, and a leaky wave in a stiff crust.
The idea is the effective curve of Tokimatsu et al. (1992). Stacks are as in `modes`.
"""

import numpy as np

from dispdask.kernels.response import surface_response

# A spread a few wavelengths long blurs the wavenumbers that it records by about this share.
BLUR = 0.07
# Where the wave is sought, in blurs of ln(velocity) from the guess.
_SOUGHT = np.arange(-3.0, 4.0)
# A peak far from the guess must be clearly the stronger, as body waves also make broad ones.
_HEEDED = np.exp(-((_SOUGHT / _SOUGHT[-1]) ** 2))
_CLOSE = np.array([-0.5, 0.0, 0.5])


def recorded_velocities(
    stacks: np.ndarray, frequency: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `modal_velocities`, for the strongest wave within about a fifth of `guess`.

    At a complex wavenumber each wave is a Lorentzian, so the response's inverse is a parabola.
    """
    velocity, slope = np.full(guess.shape, np.nan), np.zeros((*guess.shape, *stacks.shape[1:]))
    waves = (guess > 0).any(axis=0)
    if not waves.any():
        return velocity, slope
    wanted, omega = guess[:, waves] > 0, 2 * np.pi * frequency[waves]
    guess = np.where(wanted, guess[:, waves], np.nanmax(guess))
    with np.errstate(all="ignore"):
        power, _ = _power(stacks, omega, guess, _SOUGHT, slopes=False)
        best = np.clip((power.T * _HEEDED).argmax(axis=2).T, 1, len(_SOUGHT) - 2)
        shift, _ = _vertex(np.take_along_axis(power, best + np.arange(-1, 2)[:, None, None], 0))
        centre = guess * np.exp(BLUR * (_SOUGHT[best] + shift))
        power, by_layer = _power(stacks, omega, centre, _CLOSE, slopes=True)
        shift, by_power = _vertex(power)
        spacing = BLUR * _CLOSE[-1]
        velocity[:, waves] = np.where(wanted, centre * np.exp(spacing * shift), np.nan)
        slope[:, waves] = np.einsum("vcw,clpvw->cwlp", spacing * wanted * by_power, by_layer)
    return velocity, np.nan_to_num(slope, copy=False)


def _power(
    stacks: np.ndarray, omega: np.ndarray, centre: np.ndarray, blurs: np.ndarray, slopes: bool
) -> tuple[np.ndarray, np.ndarray]:
    """As (blur, stack, wave), and its slopes as (stack, layer, property, blur, wave)."""
    velocity = centre[:, None] * np.exp(BLUR * (blurs[:, None] - 1j))
    flat = (len(stacks), -1)
    flexibility, slope = surface_response(
        stacks, (omega / velocity).reshape(flat), velocity.reshape(flat), slopes
    )
    power = -flexibility.imag.reshape(velocity.shape).swapaxes(0, 1)
    return power, -slope.imag.reshape(*stacks.shape, blurs.size if slopes else 0, omega.size)


def _vertex(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The peak of three evenly spaced values, in spacings from the middle one, and its slope by each."""
    lower, middle, upper = 1 / np.maximum(power, 1e-3 * np.abs(power).max(axis=0))
    # Where there is no peak among the three, this bend puts it at the higher end.
    bend = np.maximum(lower - 2 * middle + upper, np.abs(lower - upper) / 2 + 1e-3 * middle)
    shift = (lower - upper) / (2 * bend)
    return shift, -np.array(
        [(0.5 - shift) * lower**2, 2 * shift * middle**2, (-0.5 - shift) * upper**2]
    ) / bend
