"""A line's stacks become a survey store of virtual shots, which the usual stages then image and pick."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.errors import StoreError
from dispdask.kernels.noise.cross_spectra import CrossSpectra
from dispdask.line.settings import WindowOptions
from dispdask.methods.grid import FEWEST_PERIODS, PASSBAND, USUAL_FMIN
from dispdask.noise.virtual import VERSION, Line, Pairs, stacked
from dispdask.pipeline.settings import Settings
from dispdask.pipeline.stages.noise.sums import Stack, Sums, read_sums
from dispdask.reading.continuous.recording import Recording
from dispdask.storage.arrays import DamagedChunk, StoredArray
from dispdask.storage.folder import Folder
from dispdask.storage.records import Records, fingerprint, pack, slot_name, unpack
from dispdask.storage.root import root_attributes
from dispdask.survey import store
from dispdask.survey.schema import make_survey

# Slant f-k's voices are wider than for shots, so that one machine's tone cannot break the ridge. Whitened
# correlations have no sloping spectrum and no late source, which is what narrow voices guard against.
GAMMA = 1.35
# Long waves are what noise is for, so its picks are kept down to this share of the shots' least quality.
ROUGHER = 1 / 3
# The images start where a wave of this speed (m/s) is as long as pairs reach.
_SLOWEST_LONG_WAVE = 200.0
_CHUNK_SECONDS = 0.3


@dataclass
class ShotJob(Job):
    records: Records
    stacks: list[list[str]]  # by block of channels, and then of frequencies
    target: Folder
    held: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def compute(self, payload: tuple[int, Pairs]) -> tuple[np.ndarray, np.ndarray]:
        pairs = payload[1]
        self.held = {block: self.held.get(block) or self._stacked(block) for block in pairs.blocks}
        return pairs.shots(*self.held.values())

    def _stacked(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        return stacked(*(CrossSpectra(**read_sums(self.records, name)) for name in self.stacks[block]))

    def store(self, payload: tuple[int, Pairs], result: tuple[np.ndarray, np.ndarray]) -> bytes:
        StoredArray(self.target, "amplitude").write(payload[0], result[0])
        return pack({"live": result[1]})


def write_virtual_shots(
    session: Session,
    sums: Sums,
    name: str,
    recording: Recording,
    line: Line,
    sources: np.ndarray,
    target: Folder,
    damaged: bool,
) -> None:
    bands = line.frequency_blocks()
    stacks = [
        Stack(line.reads(own), line.sums(own, bins), fingerprint(VERSION, len(own), line.neighbours, bins))
        for own in line.channel_blocks()
        for bins in bands
    ]
    totals = np.reshape(sums.take(name, recording, line.segments, stacks), (-1, len(bands))).tolist()
    stamp = fingerprint(totals, sources, line.places, line.position, line.origin)
    known = root_attributes(target)
    if known.get("fingerprint") == stamp and known["complete"] and not damaged:
        return
    size, records = store.chunk_sizes(line.width, line.time.size)["shot"], store.chunk_records(target)
    firsts = range(0, len(sources), size)
    names = [slot_name(number, stamp) for number in range(len(firsts))]
    store.begin_survey(target, len(sources), line.width, line.time)
    records.keep_only(set(names))

    def units() -> Iterator[Unit]:
        for unit, first in zip(names, firsts, strict=True):
            yield Unit(unit, (first, line.pairs(sources[first : first + size])), _CHUNK_SECONDS, name)

    job = ShotJob(sums.records, totals, target)
    for cause in session.execute("virtual-shots", job, units, records, listed=False).causes.values():
        raise StoreError(f"{target} cannot be written. {cause}")
    live = np.empty((len(sources), line.width), bool)
    for number, content in enumerate(map(unpack, records.read(names))):
        if content is None:
            raise DamagedChunk(target.url, "amplitude", (number, 0, 0))
        live[firsts[number] :][:size] = content["live"]

    def headers(rows: slice) -> dict[str, np.ndarray]:
        no_samples = np.empty((*live[rows].shape, 0), np.float32)
        geometry = line.geometry(sources[rows])
        survey = make_survey(no_samples, np.empty(0), live=live[rows], source_file=name, **geometry)
        return {str(key): variable.values for key, variable in survey.variables.items()}

    store.write_headers(target, headers)
    store.finish_survey(target, **line.attrs, fingerprint=stamp)


def settings_for(line: Line, settings: Settings) -> Settings:
    """A run's settings for its virtual shots: without what was meant for the shots' own traces."""
    windows = settings.windows.model_dump(include={"length", "step"} if settings.inputs else None)
    if windows["length"] is None and not line.is_short:
        # Each virtual shot has a spread of its own, and would give a curve of its own.
        windows["length"] = round(line.reach, 3)
    highest = float(f"{PASSBAND / 2 / line.time[1]:.3g}")
    lowest = max(min(np.floor(2 * _SLOWEST_LONG_WAVE / line.reach) / 2, USUAL_FMIN), 0.5)
    lowest = max(lowest, np.ceil(2 * FEWEST_PERIODS / (line.time[-1] + line.time[1]) - 1e-6) / 2)
    fmax = min(settings.imaging.fmax or highest, highest)
    band = {"fmin": min(settings.imaging.fmin or float(lowest), fmax / 2), "fmax": fmax}
    voices = {"gamma": GAMMA} if settings.imaging.method == "sfk" else {}
    plain = Settings.of({})
    return settings.model_copy(
        update={
            "picking": settings.picking.model_copy(
                update={"min_quality": ROUGHER * settings.picking.min_quality}
            ),
            "repairs": False,
            "damping": False,
            "preprocess": plain.preprocess,
            "polarization": plain.polarization,
            "windows": WindowOptions.of(windows | {"channels": None}),
            "imaging": settings.imaging.model_copy(
                update=band | {"options": voices | settings.imaging.options}
            ),
        }
    )
