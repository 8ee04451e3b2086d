"""The inversion stages: a profile for each window, then the section that gathers and smooths them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from dispdask.curves.schema import CURVES
from dispdask.engine.ledger import Records, fingerprint
from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.inversion.schema import SECTION, empty_section
from dispdask.inversion.settings import InversionOptions
from dispdask.pipeline import corrections, results
from dispdask.pipeline.corrections_overlay import patched, profile_bytes, read_profile
from dispdask.pipeline.imaging import label
from dispdask.pipeline.picking import blocks
from dispdask.storage.arrays import DamagedChunk, StoredArray, root_attributes, write_rows
from dispdask.storage.folder import Folder

PROFILE_SECONDS = 0.4


def _curves(out: Folder, rows: slice) -> xr.Dataset:
    return results.load_rows(out, CURVES, rows)


def _enter(section: xr.Dataset, row: int, content: bytes | None) -> bool:
    """Put a recorded profile into a section, if the record can be read."""
    profile = read_profile(content) or {}
    for name, values in profile.items():
        whole = section[name].values
        whole[row : row + 1] = patched(whole[row : row + 1], [0], name, {0: values}, section.sizes["mode"])
    return bool(profile)


@dataclass
class ProfileJob(Job):
    out: Folder
    options: InversionOptions

    def compute(self, payload: int | xr.Dataset) -> xr.Dataset:
        """Of a stored window, or of a corrected one's curves."""
        from dispdask.inversion.section import invert_curves

        curves = _curves(self.out, slice(payload, payload + 1)) if isinstance(payload, int) else payload
        with self.in_kernel():
            return invert_curves(curves, self.options)

    def store(self, payload: int | xr.Dataset, result: xr.Dataset) -> bytes:
        return profile_bytes(result)


@dataclass
class SectionBlock:
    own: range
    around: range  # with the windows that the smoothing reaches
    profiles: list[str]  # the records of `around`
    causes: dict[str, str] = field(default_factory=dict)  # of those that failed


@dataclass
class SectionJob(Job):
    out: Folder
    options: InversionOptions
    profiles: Records

    def compute(self, payload: SectionBlock) -> xr.Dataset:
        from dispdask.inversion.section import smooth_section

        curves = _curves(self.out, slice(payload.around.start, payload.around.stop))
        section = empty_section(curves, self.options)
        for row, (name, content) in enumerate(
            zip(payload.profiles, self.profiles.read(payload.profiles), strict=True)
        ):
            if name in payload.causes:
                section["fit_reason"].values[row] = f"failed: {payload.causes[name]}"
                continue
            if not _enter(section, row, content):
                raise DamagedChunk(self.profiles.folder.url, name)
        first = payload.own.start - payload.around.start
        with self.in_kernel():
            return smooth_section(section, curves, self.options).isel(
                position=slice(first, first + len(payload.own))
            )

    def store(self, payload: SectionBlock, result: xr.Dataset) -> bytes:
        for name, variable in SECTION.items():
            write_rows(
                self.out / results.STORE,
                name,
                payload.own.start,
                result[name].transpose(*variable.dims).values,
            )
        return b"{}"


@dataclass
class CorrectedSmoothingJob(Job):
    """Smooths one window that corrections reach, given the curves and the profiles around it."""

    options: InversionOptions

    def compute(self, payload: tuple[xr.Dataset, list[bytes | None], int]) -> bytes:
        from dispdask.inversion.section import smooth_section

        curves, contents, own = payload
        section = empty_section(curves, self.options)
        for row, content in enumerate(contents):
            if not _enter(section, row, content):
                section["fit_reason"].values[row] = "its inversion failed"
        with self.in_kernel():
            return profile_bytes(smooth_section(section, curves, self.options).isel(position=[own]))


def invert_windows(session: Session, options: InversionOptions) -> None:
    from dispdask.inversion.section import smoothing_reach

    out, ledger = session.out, session.ledger
    store = out / results.STORE
    position = StoredArray(store, "position")[:]
    names = [str(index) for index in range(position.size)]
    # Profiles are not smoothed, so a new smoothing length redoes only the section.
    stamp = fingerprint(
        root_attributes(store)["complete"]["curves"], options.model_copy(update={"smoothing": 0.0})
    )
    if not ledger.is_planned("profiles", stamp):
        results.discard_from(out, "section")
        ledger.drop("profiles")
        ledger.enter("profiles", stamp)
    profiles = ledger.records("profiles", stamp)

    def profile_units() -> Iterator[Unit]:
        return (
            Unit(name, index, PROFILE_SECONDS, label(position[index])) for index, name in enumerate(names)
        )

    causes = session.execute("inversion", ProfileJob(out, options), profile_units, profiles).causes
    stamp = fingerprint(stamp, options, names, sorted(causes))
    if not ledger.is_planned("section", stamp):
        results.discard_from(out, "section")
        sizes = {dim: StoredArray(store, dim).shape[0] for dim in ("position", "mode", "frequency")}
        results.lay_out(
            out, "section", sizes | {"layer": options.layers}, {"layer": np.arange(options.layers)}
        )
        ledger.enter("section", stamp, options=options.model_dump())

    def section_units() -> Iterator[Unit]:
        reach = smoothing_reach(options)
        for number, own in enumerate(blocks(position.size)):
            start = int(np.searchsorted(position, position[own[0]] - reach))
            around = range(start, int(np.searchsorted(position, position[own[-1]] + reach, "right")))
            some = names[around.start : around.stop]
            block = SectionBlock(own, around, some, {name: causes[name] for name in some if name in causes})
            yield Unit(str(number), block, 0.005 * len(around), f"windows {own.start + 1} to {own.stop}")

    job = SectionJob(out, options, profiles)
    failed = session.execute("section", job, section_units, ledger.records("section", stamp)).causes
    for unit in section_units():
        if unit.name in failed:
            unit.payload.causes = dict.fromkeys(unit.payload.profiles, failed[unit.name])
            job.store(unit.payload, job.compute(unit.payload))
    results.mark_complete(out, "section", fingerprint(stamp, sorted(failed)))
    if corrections.revisions(out):
        _invert_corrected(session, options, profiles)


def _invert_corrected(session: Session, options: InversionOptions, automatic: Records) -> None:
    """Fit the corrected windows. Their profiles are kept with the corrections, not in the store."""
    stored, records = results.StoredResults(session.out), corrections.corrected_profiles(session.out)
    overlay, position = stored.overlay, stored.position
    own, smoothed = (
        {index: overlay.profile_name(index) for index in overlay.windows},
        overlay.smoothed_names(),
    )
    names = [*own.values(), *smoothed.values()]
    for name, content in zip(names, records.read(names), strict=True):
        if content is not None and read_profile(content) is None:
            records.forget(name)

    def profile_units() -> Iterator[Unit]:
        for name, index in {name: index for index, name in own.items()}.items():
            yield Unit(name, overlay.curves(index), PROFILE_SECONDS, label(position[index]))

    def smoothing_units() -> Iterator[Unit]:
        done = records.done()
        for index, name in smoothed.items():
            if name not in done:
                around = np.flatnonzero(np.abs(position - position[index]) <= options.smoothing)
                contents = [
                    records.folder.read(own[i]) if i in own else automatic.folder.read(str(i))
                    for i in around.tolist()
                ]
                payload = stored.rows(around, CURVES), contents, index - int(around[0])
                yield Unit(name, payload, 0.005 * around.size, label(position[index]))

    causes = session.execute(
        "corrections", ProfileJob(session.out, options), profile_units, records, listed=False
    ).causes
    # Smoothed without one of its profiles, a section would be recorded as final.
    if smoothed and not causes:
        causes = session.execute(
            "smoothing", CorrectedSmoothingJob(options), smoothing_units, records, listed=False
        ).causes
    for index, name in (*own.items(), *smoothed.items()):
        if name in causes:
            session.progress.fail("inversion", label(position[index]), causes[name])
