"""Images from the noise on a 2D array. Each segment votes for one velocity at each frequency."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.kernels.noise import beams
from dispdask.kernels.noise.segments import segment_spectra
from dispdask.methods.grid import DEFAULT_VELOCITIES, PASSBAND, frequency_axis
from dispdask.noise.graph import Graph, reader, summed
from dispdask.noise.layout import is_line, map_attributes, on_the_map
from dispdask.noise.segments import Segments, fitting
from dispdask.noise.settings import NoiseOptions
from dispdask.survey.noise import Setting, noise_of

# Raised when the votes change, so that a stored run redoes them.
VERSION = 1
# The segment (s) of an array up to this aperture (m). It doubles with the aperture.
SEGMENT, APERTURE = 30.0, 150.0
# A band of three bins is a fifth of its frequency at this many periods to a segment.
FEWEST_PERIODS = 15
# The cost grows with the square of the stations, and more than these gain little.
MOST_STATIONS = 48
# A segment counts when this share of the stations is good in it, and their lobe is at most this much wider.
QUORUM, WIDER = 0.6, 1.4
# Votes that differ by more than this share are for different waves.
_OTHER_WAVE = 0.25
VELOCITY = np.geomspace(*DEFAULT_VELOCITIES, 600)
AZIMUTH = np.arange(0.0, 360, 10)
# Half power of a line's response lies at this wavenumber times its length.
LINE_HALF_WIDTH = 0.443


class Votes(NamedTuple):
    """Sums over segments. Those of other times add."""

    votes: np.ndarray  # (frequency, velocity)
    directions: np.ndarray  # (frequency, azimuth)
    coherence: np.ndarray  # (frequency, station): its real coherence with the others, on average
    mismatch: np.ndarray  # (frequency, 2): the logarithm of the votes over Capon's, and their count
    good: np.ndarray  # (station,): its segments
    segments: np.ndarray  # (): those with enough stations


def noise_frequencies(fmin: float, fmax: float) -> np.ndarray:
    """The shots' usual steps from 4 Hz up, and eight to the octave below that."""
    low = np.concatenate([2.0**octave * (1 + np.arange(8) / 8) for octave in range(-6, 2)])
    axis = np.append(low, frequency_axis(4.0, max(fmax, 16.0)))
    return axis[(axis >= fmin * (1 - 1e-9)) & (axis <= fmax)]


@dataclass(frozen=True)
class Array:
    """How an array's noise is imaged."""

    order: np.ndarray  # the record's channels that are used
    places: np.ndarray  # (station, 2)
    segments: Segments
    frequency: np.ndarray
    limits: beams.Limits
    method: str
    names: np.ndarray
    origin: tuple[float, float] | None

    @classmethod
    def of(cls, setting: Setting, options: NoiseOptions) -> "Array":
        names, places, timing, usual_run, _, origin = setting
        if is_line(places[:, 0], places[:, 1]):
            raise InputError(
                f"The {len(places)} stations lie along a line, which cannot tell a wave's direction. "
                "Make virtual shots of them with correlate."
            )
        if len(np.unique(places[:, :2], axis=0)) < len(places):
            raise InputError("Two stations are at the same position. Give each its own, or leave one out.")
        order = _chosen(places[:, :2])
        limits = beams.limits_of(places[order, :2])
        doublings = max(0, np.ceil(np.log2(limits.aperture / APERTURE)))
        segments = Segments.of(options.segment or fitting(SEGMENT * 2**doublings, usual_run), *timing)
        frequency = noise_frequencies(
            max(FEWEST_PERIODS * segments.step, limits.least * VELOCITY[0]),
            min(options.fmax, PASSBAND / 2 / segments.dt, limits.greatest * VELOCITY[-1]),
        )
        if frequency.size < 3:
            raise InputError(
                f"Segments of {segments.seconds:g} s, sampled at {1 / segments.dt:g} Hz, hold no frequency "
                f"that an array of {limits.aperture:.0f} m resolves. Give longer records, or raise fmax."
            )
        return cls(
            order, places[order, :2], segments, frequency, limits, options.method, names[order], origin
        )

    @property
    def widths(self) -> tuple[int, ...]:
        """Of those sums that have a row for each frequency."""
        return VELOCITY.size, AZIMUTH.size, len(self.order), 2

    def sums(self, traces: np.ndarray, starts: np.ndarray) -> Votes:
        spectra, good = segment_spectra(traces, starts, self.segments.length)
        counted = np.array([self._is_enough(mask) for mask in good.T])
        frequency, search = self.frequency, beams.search_of(self.places - self.places[0])
        rows = [np.zeros((frequency.size, n), np.float32) for n in self.widths]
        sums = Votes._make([*rows, good.sum(axis=1), np.array(counted.sum())])
        spectra = spectra[:, counted]
        for row, f in enumerate(frequency if counted.any() else ()):
            band = beams.band_of(f, self.segments.step)
            matrices, bins = beams.coherence_matrices(spectra[..., band]), band.stop - band.start
            sums.coherence[row] = (matrices.real.sum(axis=2) - good.T[counted]).sum(axis=0) / (len(good) - 1)
            k, coherent = search.capon(matrices, bins)
            size = np.hypot(*k.T)
            resolved = coherent & (size >= self.limits.least) & (size <= self.limits.greatest)
            towards = np.degrees(np.arctan2(-k[resolved, 0], -k[resolved, 1]))
            np.add.at(sums.directions[row], np.rint(towards / AZIMUTH[1]).astype(int) % AZIMUTH.size, 1)
            if self.method == "spac":
                beamed, (size, coherent) = size, search.spac(matrices, bins)
                ratio = np.log(beamed[resolved & coherent] / size[resolved & coherent])
                sums.mismatch[row] = np.clip(ratio, -_OTHER_WAVE, _OTHER_WAVE).sum(), ratio.size
            centre = self.segments.step * (band.start + band.stop - 1) / 2
            _vote(sums.votes[row], centre / np.maximum(size[coherent], 1e-12))
        return sums

    def _is_enough(self, good: np.ndarray) -> bool:
        enough = good.sum() >= max(3, QUORUM * good.size)
        return bool(enough and beams.half_width(self.places[good]) <= WIDER * self.limits.half_width)

    def image(self, votes: Any, segments: Any) -> Any:
        """What a line with the array's resolution would show, if each vote were a shot of one plane wave."""
        length = LINE_HALF_WIDTH / self.limits.half_width
        image = np.zeros(votes.shape, np.float32)
        for row, counts, f in zip(image, votes, self.frequency, strict=True):
            cast = counts > 0
            row[:] = counts[cast] @ np.sinc(length * f * (1 / VELOCITY - 1 / VELOCITY[cast, None])) ** 2
        return np.sqrt(image / max(int(segments), 1))

    def labelled(self, sums: Votes, image: Any) -> xr.Dataset:
        cells = ("frequency", "velocity")
        data = {
            "image": (cells, image, {"units": "1"}),
            "votes": (cells, sums.votes, {"units": "1", "long_name": "segments that peak here"}),
            "directions": (
                ("frequency", "azimuth"),
                sums.directions,
                {"units": "1", "long_name": "segments"},
            ),
            "coherence": (
                ("frequency", "station"),
                sums.coherence / np.maximum(sums.good, 1),
                {"units": "1"},
            ),
            "mismatch": (
                "frequency",
                sums.mismatch[:, 0] / np.maximum(sums.mismatch[:, 1], 1),
                {"units": "1"},
            ),
            "good_segments": ("station", sums.good, {"units": "1"}),
            "segments": ((), sums.segments, {"units": "1"}),
        }
        coords = {
            "frequency": ("frequency", self.frequency, {"units": "Hz"}),
            "velocity": ("velocity", VELOCITY, {"units": "m/s", "long_name": "phase velocity"}),
            "azimuth": (
                "azimuth",
                AZIMUTH,
                {"units": "degrees", "long_name": "from which, clockwise from y"},
            ),
            "station": ("station", np.asarray(self.names, object)),
            "x": ("station", self.places[:, 0], {"units": "m"}),
            "y": ("station", self.places[:, 1], {"units": "m"}),
        }
        centre = on_the_map(self.places.mean(axis=0, keepdims=True), self.origin)[0].tolist()
        attrs = map_attributes(self.origin) | {
            "map_x": centre[0],
            "map_y": centre[1],
            "method": self.method,
            "segment": self.segments.seconds,
            "aperture": self.limits.aperture,
            "half_width": self.limits.half_width,
            "min_wavelength": 1 / self.limits.greatest,
            "max_wavelength": 1 / self.limits.least,
        }
        return xr.Dataset(data, coords, attrs)


def _vote(votes: np.ndarray, velocity: np.ndarray) -> None:
    """Each vote is shared between two cells, which keeps its place between them."""
    at = np.log(velocity / VELOCITY[0]) / np.log(VELOCITY[1] / VELOCITY[0])
    at = at[(at >= 0) & (at < VELOCITY.size - 1)]
    np.add.at(votes, at.astype(int), 1 - at % 1)
    np.add.at(votes, at.astype(int) + 1, at % 1)


def _chosen(places: np.ndarray) -> np.ndarray:
    """All stations, or a core for the short waves and, for the long ones, those that spread widest."""
    if len(places) <= MOST_STATIONS:
        return np.arange(len(places))
    points = places[:, 0] + 1j * places[:, 1]
    chosen = np.argsort(np.abs(points - points.mean()), kind="stable")[: MOST_STATIONS // 3].tolist()
    while len(chosen) < MOST_STATIONS:
        chosen.append(int(np.abs(points[:, None] - points[chosen]).min(axis=1).argmax()))
    return np.sort(chosen)


def array_image(
    noise: xr.DataArray, method: str = "capon", *, segment: float | None = None, fmax: float = 100.0
) -> xr.Dataset:
    """Image the noise on a 2D array over frequency and phase velocity, for `pick`.

    At each frequency, each segment in which the stations are coherent votes for one velocity. Segments
    with a gap, a transient or no signal are left out, station by station.

    Parameters
    ----------
    noise
        (channel, time), from `read_noise`. Of more than 48 stations, 48 are chosen.
    method
        "capon" takes the highest peak of Capon's beam. "spac" fits J0 to the coherence of all pairs, which
        assumes that the noise, or the pairs, point every way.
    segment
        The segments' length (s). By default 30 s, more for an array over 150 m across, and less where the
        records are short.
    fmax
        The highest frequency (Hz).

    Returns
    -------
    xarray.Dataset
        Lazy if `noise` is. `votes` and `image` (the votes, as wide as the array's response) are on
        (frequency, velocity). `directions` counts the segments whose noise comes from each `azimuth`.
        The attributes `min_wavelength` and `max_wavelength` (m) are the array's limits.

    References
    ----------
    Capon (1969), Proc. IEEE 57, 1408-1418. Aki (1957), Bull. Earthq. Res. Inst. 35, 415-456.

    Examples
    --------
    >>> ring = 20 * np.exp(2j * np.pi * np.arange(7) / 7)
    >>> ground = dd.synthetic.earth([10], [200, 400])
    >>> noise = dd.synthetic.ambient_noise(ground, x=ring.real, y=ring.imag, azimuth=60, duration=120)
    >>> float(dd.array_image(noise, fmax=12).directions.sum("frequency").idxmax())
    60.0
    """
    options = NoiseOptions.of({"segment": segment, "fmax": fmax, "method": method})
    samples, setting = noise_of(noise)
    array = Array.of(setting, options)
    segments = array.segments
    batches = [batch for block in segments.blocks() for batch in segments.batches(block, len(array.order))]
    if not hasattr(samples, "dask"):
        sums = summed(array.sums, reader(samples, array.order), segments, batches)
        return array.labelled(sums, array.image(sums.votes, sums.segments))
    graph = Graph("array-image", samples, array.places, array.order, segments, options.model_dump())
    total, rows = graph.summed(array.sums, array.order, segments, batches), (array.frequency.size,)
    sizes = [(rows, (n,)) for n in array.widths]
    kinds = zip([*sizes, ((len(array.order),),), ((1,),)], [np.float32] * 4 + [int] * 2, strict=True)
    fields = {
        name: ([(partial(_field, index), total)], *kind)
        for index, (name, kind) in enumerate(zip(Votes._fields, kinds, strict=True))
    }
    lazy = graph.arrays(fields | {"image": ([(partial(_image, array), total)], sizes[0], np.float32)})
    image = lazy.pop("image")
    return array.labelled(Votes(**lazy | {"segments": lazy["segments"][0]}), image)


def _field(index: int, sums: Votes) -> np.ndarray:
    return np.atleast_1d(sums[index])


def _image(array: Array, sums: Votes) -> np.ndarray:
    return array.image(sums.votes, sums.segments)
