"""The compiled loops of the double correction's two passes (Roueff et al. 2005, equations 25-28)."""

from math import floor

import numpy as np

from dispdask.kernels.compiled import compiled
from dispdask.kernels.lanes import LANES, load, repeated, store, zeros
from dispdask.kernels.voice_ridge import cubic_weights, value_at

# The second pass confirms a winner by finding this share of its power.
_CONFIRMED = 0.97
# Delays between two looks at what a peak has to beat.
_DELAYS_A_LOOK = 4


@compiled
def scan(
    voice: np.ndarray,
    column: np.ndarray,
    carrier: np.ndarray,
    row: np.ndarray,
    side: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
    allowed: np.ndarray,
    delays: np.ndarray,
    shifts: np.ndarray,
    count: int,
    pixels_per_step: float,
    pixels: int,
) -> np.ndarray:
    """Stack `count` steps of a (real or imaginary, channel, time) voice from (delay, channel) columns.

    Traces are folded as by `Mirror`. `shifts` is (sign, size): opposite shifts share their two products.
    """
    out = np.zeros((3, pixels), np.float32)
    # Cosines' real and imaginary parts, then the sines'. Each shift's stack follows the last in one long row.
    steps, size = LANES * (count // LANES + 1), len(sines) * count
    folded = np.empty((4, cosines.shape[1], steps), np.float32)
    power, to_beat = np.empty((2, size + LANES), np.float32), np.empty((len(sines), count), np.float32)
    peaked, marked = np.zeros(8 * (size // 8 + 1), np.uint8), np.empty(size + 8, np.int64)
    for d in range(delays.size):
        _delay_and_fold(voice, column[d], carrier[d], row, side, folded)
        _stack_powers(folded.reshape(-1, steps), cosines, sines, count, power)
        if d % _DELAYS_A_LOOK == 0:
            _least_nearby(out[0], pixels_per_step, to_beat)
        for half in range(2):
            own = power[half, :size]
            _mark_peaks(own, to_beat.ravel(), peaked)
            _keep_peaks(
                own, peaked, marked, count, pixels_per_step, allowed[d, half], delays[d], shifts[half], out
            )
    return out


@compiled
def _stack_powers(
    folded: np.ndarray, cosines: np.ndarray, sines: np.ndarray, count: int, out: np.ndarray
) -> None:
    """|cosine sums + sine sums|^2 at `count` steps of each shift, and with the sines' sign changed."""
    (shifts, rows), steps = cosines.shape, folded.shape[1]
    plane = rows * steps
    for s in range(shifts):
        # The last lanes run over into the next shift's, which are written after them.
        for i in range(0, count, LANES):
            even_real = even_imag = odd_real = odd_imag = zeros()
            for j in range(rows):
                cosine, sine, at = (
                    repeated(cosines, s * rows + j),
                    repeated(sines, s * rows + j),
                    j * steps + i,
                )
                even_real = even_real + cosine * load(folded, at)
                even_imag = even_imag + cosine * load(folded, at + plane)
                odd_real = odd_real + sine * load(folded, at + 2 * plane)
                odd_imag = odd_imag + sine * load(folded, at + 3 * plane)
            real, imag = even_real + odd_real, even_imag + odd_imag
            store(out, s * count + i, real * real + imag * imag)
            real, imag = even_real - odd_real, even_imag - odd_imag
            store(out, out.shape[1] + s * count + i, real * real + imag * imag)


@compiled
def _delay_and_fold(
    voice: np.ndarray,
    column: np.ndarray,
    carrier: np.ndarray,
    row: np.ndarray,
    side: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each trace's voice from its column on, times its carrier; zero where it has ended."""
    delayed = np.empty((2, out.shape[2]), np.float32)
    out.reshape(out.size).fill(0)
    for c in range(row.size):
        whole = floor(column[c])
        weights = cubic_weights(column[c] - whole)
        w0, w1 = np.float32(weights[0]), np.float32(weights[1])
        w2, w3 = np.float32(weights[2]), np.float32(weights[3])
        low, high = max(0, 1 - whole), min(out.shape[2], voice.shape[2] - 2 - whole)
        cos, sin, x, y = (
            carrier[c].real,
            carrier[c].imag,
            voice[0, c, low + whole - 1 :],
            voice[1, c, low + whole - 1 :],
        )
        real, imag, sign = delayed[0], delayed[1], side[c]
        for i in range(high - low):
            real[i] = w0 * x[i] + w1 * x[i + 1] + w2 * x[i + 2] + w3 * x[i + 3]
        for i in range(high - low):
            imag[i] = w0 * y[i] + w1 * y[i + 1] + w2 * y[i + 2] + w3 * y[i + 3]
        a, b, e, g = out[0, row[c], low:], out[1, row[c], low:], out[2, row[c], low:], out[3, row[c], low:]
        for i in range(high - low):
            u, v = real[i] * cos - imag[i] * sin, real[i] * sin + imag[i] * cos
            a[i] += u
            b[i] += v
            e[i] -= sign * v
            g[i] += sign * u


@compiled
def _least_nearby(held: np.ndarray, pixels_per_step: float, out: np.ndarray) -> None:
    """In each row, for each step: the least power held by a pixel in which a peak at that step could fall."""
    count = out.shape[1]
    for at in range(count):
        first, last = int((at - 0.5) * pixels_per_step + 0.4), int((at + 0.5) * pixels_per_step + 0.6)
        least = np.float32(np.inf)
        for pixel in range(max(first, 0), min(last + 1, held.size) if at < count - 2 else 0):
            least = min(least, held[pixel])
        out[0, at] = least
    first_row = out[0]
    for s in range(1, len(out)):
        row = out[s]
        for at in range(row.size):
            row[at] = first_row[at]


@compiled
def _mark_peaks(power: np.ndarray, to_beat: np.ndarray, peaked: np.ndarray) -> None:
    """A parabola rises at most an eighth of |rise - fall| above the highest of its three points."""
    for i in range(power.size - 2):
        rise, fall = power[i + 1] - power[i], power[i + 1] - power[i + 2]
        highest = power[i + 1] + np.float32(1 / 8) * abs(rise - fall)
        peaked[i] = (rise > 0) & (fall >= 0) & (highest > to_beat[i])


@compiled
def _keep_peaks(
    power: np.ndarray,
    peaked: np.ndarray,
    marked: np.ndarray,
    count: int,
    pixels_per_step: float,
    allowed: np.ndarray,
    delay: int,
    shifts: np.ndarray,
    out: np.ndarray,
) -> None:
    """Offer each marked peak, placed by a parabola, to its pixel. Marks are looked for eight at a time."""
    eights, found, s = peaked.view(np.uint64), np.uint64(0), 0
    for n in range(eights.size):
        if eights[n]:
            for i in range(8 * n, 8 * n + 8):
                marked[found] = i
                found += np.uint64(peaked[np.uint64(i)])
    for mark in range(found):
        i = marked[mark]
        while i >= (s + 1) * count:
            s += 1
        rise, fall = power[i + 1] - power[i], power[i + 1] - power[i + 2]
        part = np.float32(0.5) * (rise - fall) / (rise + fall)
        pixel = int((i - s * count + part) * pixels_per_step + 1.5) - 1
        peak = power[i + 1] + np.float32(0.25) * (rise - fall) * part
        if allowed[s] and 0 <= pixel < out.shape[1] and peak > out[0, pixel]:
            out[0, pixel], out[1, pixel], out[2, pixel] = peak, delay, shifts[s]


@compiled
def refine(
    voice: np.ndarray,
    column: np.ndarray,
    pixel_width: float,
    moveout: np.ndarray,
    carrier: np.ndarray,
    turn: np.ndarray,
    delay_phase: np.ndarray,
    shift: np.ndarray,
    low: float,
    width: float,
    winners: np.ndarray,
    neighbours: int,
    stride: int,
) -> np.ndarray:
    """Eq. 28 near each winner: power, delay index, shift index, and the phase gained over two pixels.

    In double precision, since a low voice hardly changes from one pixel to the next.
    """
    pixels = winners.shape[1]
    out = np.zeros((4, pixels))
    count = min(shift.size, 2 * stride + 3)
    sliced, gain = np.empty((6, len(voice))), np.zeros(pixels, np.complex128)
    for visit in range(5 * pixels):
        # After each pixel's own winner, sweeps go forward and back, offering it a neighbour's correction.
        sweep, t = divmod(visit, pixels)
        t, beside = (t, max(t - 1, 0)) if sweep % 2 else (pixels - 1 - t, min(pixels - t, pixels - 1))
        if sweep == 0:
            power, centre, middle = winners[0, t], int(winners[1, t]), int(winners[2, t])
        elif sweep <= 2:
            # A winner that its own pixel did not confirm may have been rounded into the wrong one.
            power, centre, middle = winners[0, beside], int(winners[1, beside]), int(winners[2, beside])
            if out[0, beside] > _CONFIRMED * power:
                continue
        else:
            # A ridge that moves fast with the phase shift slips through the first pass.
            power, centre, middle = out[0, beside], int(out[1, beside]), int(out[2, beside])
            if abs(centre - winners[1, t]) <= neighbours and abs(middle - winners[2, t]) <= stride // 2:
                continue
        if power <= out[0, t]:
            continue
        first = min(max(0, middle - count // 2), shift.size - count)
        for d in range(max(0, centre - neighbours), min(len(moveout), centre + neighbours + 1)):
            for c in range(len(voice)):
                at = column[c] + t * pixel_width - moveout[d, c]
                for n in range(3):
                    value = value_at(voice, c, at + (n - 1) * pixel_width) * carrier[d, c]
                    sliced[2 * n, c], sliced[2 * n + 1, c] = value.real, value.imag
            for s in range(first, first + count):
                x0 = y0 = x1 = y1 = x2 = y2 = 0.0
                for c in range(len(voice)):
                    cos, sin = turn[0, s, c], turn[1, s, c]
                    x0 += sliced[0, c] * cos - sliced[1, c] * sin
                    y0 += sliced[0, c] * sin + sliced[1, c] * cos
                    x1 += sliced[2, c] * cos - sliced[3, c] * sin
                    y1 += sliced[2, c] * sin + sliced[3, c] * cos
                    x2 += sliced[4, c] * cos - sliced[5, c] * sin
                    y2 += sliced[4, c] * sin + sliced[5, c] * cos
                power = x1 * x1 + y1 * y1
                on_ridge = x0 * x0 + y0 * y0 < power >= x2 * x2 + y2 * y2
                lag = shift[s] + delay_phase[d]
                if (
                    on_ridge
                    and power > out[0, t]
                    and (width >= 2 * np.pi or (lag - low) % (2 * np.pi) <= width)
                ):
                    out[0, t], out[1, t], out[2, t] = power, d, s
                    gain[t] = complex(x2, y2) * complex(x0, -y0)
    for t in range(pixels):
        out[3, t] = np.arctan2(gain[t].imag, gain[t].real)
    return out
