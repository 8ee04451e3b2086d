"""Virtual shots: each channel of a line as a source, from its correlations with its neighbours."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.kernels.noise.cross_spectra import CrossSpectra, correlations, cross_spectra
from dispdask.methods.grid import PASSBAND
from dispdask.noise.graph import Graph, reader, summed
from dispdask.noise.layout import along_line, map_attributes, on_the_map
from dispdask.noise.segments import Segments, fitting
from dispdask.noise.settings import CHANNEL_BLOCK, NoiseOptions
from dispdask.survey.noise import Setting, noise_of
from dispdask.survey.schema import make_survey

# Raised when the sums change, so that a stored run redoes them.
VERSION = 1
# Pairs reach this far (m), which is about the longest wave that is then picked, within these many channels.
REACH, NEIGHBOURS = 100.0, (48, 128)
# The shortest segment, s. It is doubled until its half holds the farthest pair's arrival at this speed (m/s).
SEGMENT, SLOWEST = 4.0, 120.0
# A pair is used when its stations are this near, as a share or in spacings, to their distance along the line.
STRAIGHT, SCATTER = 0.005, 0.1
# Sources within the reach of pairs. Nearer ones would repeat each other's noise.
SOURCES_IN_REACH = 12
# A line of up to this many times the reach of its pairs can give one curve.
SHORT = 1.25
# A block's sums (64 MB) and a chunk of virtual shots (16 MB).
_BLOCK_VALUES, _CHUNK_VALUES = 2**24, 2**22


@dataclass(frozen=True)
class Line:
    """How a line's noise is correlated. Channels are counted along the line."""

    order: np.ndarray  # the record's channel for each
    position: np.ndarray  # m
    places: np.ndarray  # (channel, 3)
    segments: Segments
    neighbours: int
    bins: int
    spacing: float  # m
    origin: tuple[float, float] | None

    @classmethod
    def of(cls, setting: Setting, options: NoiseOptions) -> "Line":
        _, places, timing, usual_run, fibre, origin = setting
        position = along_line(places[:, 0], places[:, 1], fibre)
        order = np.argsort(position, kind="stable")
        gaps = np.diff(position[order])
        spacing = float(np.median(gaps[gaps > 0]))
        neighbours = min(
            options.neighbours or int(np.clip(round(REACH / spacing), *NEIGHBOURS)), len(order) - 1
        )
        doublings = max(0, np.ceil(np.log2(2 * neighbours * spacing / SLOWEST / SEGMENT) - 1e-6))
        segments = Segments.of(options.segment or fitting(SEGMENT * 2**doublings, usual_run), *timing)
        bins = (
            min(segments.length // 2, max(int(np.ceil(options.fmax / PASSBAND / segments.step - 1e-6)), 4))
            + 1
        )
        return cls(order, position[order], places[order], segments, neighbours, bins, spacing, origin)

    @property
    def time(self) -> np.ndarray:
        """The lags, s."""
        return np.arange(self.bins - 1) / (2 * (self.bins - 1) * self.segments.step)

    @property
    def reach(self) -> float:
        """Of the pairs, m."""
        return self.neighbours * self.spacing

    @property
    def is_short(self) -> bool:
        """Whether its virtual shots all see much the same ground."""
        return len(self.order) - 1 <= SHORT * self.neighbours

    @property
    def attrs(self) -> dict[str, str]:
        """The survey's."""
        return {"motion": "noise"} | (map_attributes(self.origin) if self.places[:, 1].any() else {})

    @property
    def width(self) -> int:
        """The channels of a virtual shot."""
        return min(2 * self.neighbours + 1, len(self.order))

    def channel_blocks(self) -> list[range]:
        channels = range(len(self.order))
        return [channels[first : first + CHANNEL_BLOCK] for first in channels[::CHANNEL_BLOCK]]

    def frequency_blocks(self) -> list[range]:
        count = -(-min(len(self.order), CHANNEL_BLOCK) * self.neighbours * self.bins // _BLOCK_VALUES)
        size = -(-self.bins // count)
        return [range(self.bins)[first : first + size] for first in range(0, self.bins, size)]

    def reads(self, own: range) -> np.ndarray:
        """The record's channels that a block's sums need."""
        return self.order[own.start : own.stop + self.neighbours]

    def sums(self, own: range, bins: range) -> Callable[[np.ndarray, np.ndarray], CrossSpectra]:
        return partial(
            cross_spectra, length=self.segments.length, own=len(own), neighbours=self.neighbours, bins=bins
        )

    def sources(self, one_curve: bool) -> np.ndarray:
        """Enough for the images. `one_curve` says that a short line is taken whole.

        Its sources then lie in its outer quarters. Shorter gathers cannot part the waves that run along the
        line from those that cross it, and would pull the ridge to higher velocities.
        """
        count = len(self.order)
        if one_curve and self.is_short:
            first = np.arange(0, count // 4 + 1, max(1, self.neighbours // (2 * SOURCES_IN_REACH)))
            return np.append(first, count - 1 - first[::-1])
        return np.arange(0, count, max(1, self.neighbours // SOURCES_IN_REACH))

    def receivers(self, sources: np.ndarray) -> np.ndarray:
        """(shot, channel). Near the line's ends they reach farther to one side than pairs do."""
        first = np.clip(sources - self.neighbours, 0, len(self.order) - self.width)
        return first[:, None] + np.arange(self.width)

    def paired(self, sources: np.ndarray) -> np.ndarray:
        """Which receivers lie within reach of their source, and on its straight leg."""
        receivers = self.receivers(sources)
        along = np.abs(self.position[receivers] - self.position[sources, None])
        apart = np.linalg.norm(self.places[receivers, :2] - self.places[sources, None, :2], axis=-1)
        slack = np.maximum(STRAIGHT * along, SCATTER * self.spacing)
        near = np.abs(receivers - sources[:, None]) <= self.neighbours
        return near & (along > 0) & (np.abs(apart - along) <= slack)

    def geometry(self, sources: np.ndarray) -> dict[str, np.ndarray]:
        """The survey's variables that do not depend on the samples."""
        receivers, places = self.receivers(sources), on_the_map(self.places, self.origin)
        found = {"source_x": self.position[sources], "receiver_x": self.position[receivers]}
        columns = {"z": 2} | ({"map_x": 0, "map_y": 1} if self.places[:, 1].any() else {})
        for name, column in columns.items():
            found[f"source_{name}"] = places[sources, column]
            found[f"receiver_{name}"] = places[receivers, column]
        return found

    def blocks_of(self, sources: np.ndarray) -> range:
        """The blocks of channels that hold these sources' pairs."""
        return range(max(sources[0] - self.neighbours, 0) // CHANNEL_BLOCK, sources[-1] // CHANNEL_BLOCK + 1)

    def pairs(self, sources: np.ndarray) -> "Pairs":
        receivers = self.receivers(sources)
        first = np.minimum(receivers, sources[:, None])
        return Pairs(
            first, np.abs(receivers - sources[:, None]) - 1, self.paired(sources), self.blocks_of(sources)
        )


@dataclass(frozen=True)
class Pairs:
    """Where each trace of some virtual shots lies among the correlations. All are (shot, channel)."""

    first: np.ndarray
    neighbour: np.ndarray
    used: np.ndarray
    blocks: range

    def shots(self, *stacks: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Amplitude and `live`, from what `stacked` gives for each of `blocks`."""
        amplitude = np.zeros((*self.used.shape, stacks[0][0].shape[-1]), np.float32)
        live = np.zeros(self.used.shape, bool)
        for block, (traces, counts) in zip(self.blocks, stacks, strict=True):
            here = self.used & (self.first // CHANNEL_BLOCK == block)
            index = self.first[here] % CHANNEL_BLOCK, self.neighbour[here]
            amplitude[here], live[here] = traces[index], counts[index] > 0
        return amplitude, live


def stacked(*bands: CrossSpectra) -> tuple[np.ndarray, np.ndarray]:
    """A block of channels' correlations and counts, from its sums in each block of frequencies."""
    sums = bands[0].sums if len(bands) == 1 else np.concatenate([band.sums for band in bands], axis=-1)
    return correlations(sums, bands[0].counts), bands[0].counts


def correlate(
    noise: xr.DataArray,
    *,
    segment: float | None = None,
    neighbours: int | None = None,
    every: int = 1,
    fmax: float = 100.0,
) -> xr.Dataset:
    """Turn the noise on a line or a fibre into virtual shots, which every imaging method takes.

    Segments are detrended, tapered and whitened, and those with a gap, a transient or no signal are left
    out. The correlations' negative lags are folded onto the positive ones. Noise that reaches the line from
    one side, at an angle, reads too fast by 1 / cos(angle), and nothing in the virtual shots shows it.

    Parameters
    ----------
    noise
        (channel, time), from `read_noise`.
    segment
        The segments' length (s). By default 4 s, more where pairs are over 240 m apart, and less where
        the records are short.
    neighbours
        How many channels to each side a source is paired with. By default those within 100 m, but at least
        48 and at most 128.
    every
        Make a source of one channel in this many.
    fmax
        The highest frequency that is wanted (Hz). The shots are sampled just fast enough for it.

    Returns
    -------
    xarray.Dataset
        A survey, lazy if `noise` is, whose `time` is the lag, up to half a segment. The source's own
        channel is not live, nor are those out of reach, round a bend, or without a good segment.

    References
    ----------
    Bensen et al. (2007), Geophys. J. Int. 169, 1239-1260.

    Examples
    --------
    >>> ground = dd.synthetic.earth([5], [150, 300])
    >>> noise = dd.synthetic.ambient_noise(ground, x=2.0 * np.arange(24), duration=60)
    >>> dict(dd.correlate(noise, every=4).sizes)
    {'shot': 6, 'channel': 24, 'time': 200}
    """
    options = NoiseOptions.of({"segment": segment, "neighbours": neighbours, "fmax": fmax})
    if isinstance(every, bool) or not isinstance(every, int | np.integer) or every < 1:
        raise InputError(f"every is {every!r}. Give a whole number of channels, 1 or more.")
    samples, setting = noise_of(noise)
    line = Line.of(setting, options)
    sources = np.arange(0, len(line.order), every)
    amplitude, live = (_lazily if hasattr(samples, "dask") else _at_once)(samples, line, sources)
    survey = make_survey(amplitude, line.time, live=live, **line.geometry(sources))
    return survey.assign_attrs(line.attrs)


def _batches(line: Line, own: range) -> list[range]:
    segments = line.segments
    return [batch for block in segments.blocks() for batch in segments.batches(block, len(line.reads(own)))]


def _at_once(samples: np.ndarray, line: Line, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    pairs, stacks = line.pairs(sources), []
    for own in (line.channel_blocks()[block] for block in pairs.blocks):
        read, batches = reader(samples, line.reads(own)), _batches(line, own)
        bands = (
            summed(line.sums(own, bins), read, line.segments, batches) for bins in line.frequency_blocks()
        )
        stacks.append(stacked(*bands))
    return pairs.shots(*stacks)


def _lazily(samples: Any, line: Line, sources: np.ndarray) -> tuple[Any, Any]:
    graph = Graph(
        "correlate", samples, line.places, line.order, line.segments, line.neighbours, line.bins, sources
    )
    stacks = []
    for own in line.channel_blocks():
        channels, batches = line.reads(own), _batches(line, own)
        bands = [
            graph.summed(line.sums(own, bins), channels, line.segments, batches)
            for bins in line.frequency_blocks()
        ]
        stacks.append(graph.add("stack", stacked, *bands))
    size = max(1, _CHUNK_VALUES // (line.width * line.time.size))
    chunks = [line.pairs(sources[first : first + size]) for first in range(0, len(sources), size)]
    keys = [graph.add("shots", pairs.shots, *(stacks[block] for block in pairs.blocks)) for pairs in chunks]
    sizes = (tuple(len(pairs.used) for pairs in chunks), (line.width,))
    arrays = graph.arrays(
        {
            "amplitude": ([(itemgetter(0), key) for key in keys], (*sizes, (line.time.size,)), np.float32),
            "live": ([(itemgetter(1), key) for key in keys], sizes, bool),
        }
    )
    return arrays["amplitude"], arrays["live"]
