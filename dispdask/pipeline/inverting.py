"""The inversion stages: a profile for each window, then the section that gathers and smooths them."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from zipfile import BadZipFile

import numpy as np
import xarray as xr

from dispdask.curves.schema import CURVES
from dispdask.inversion.schema import SECTION, empty_section
from dispdask.inversion.settings import InversionOptions
from dispdask.pipeline import results
from dispdask.pipeline.imaging import label
from dispdask.pipeline.ledger import Records, fingerprint
from dispdask.pipeline.picking import blocks
from dispdask.pipeline.session import Session
from dispdask.pipeline.work import Job, Unit
from dispdask.survey.arrays import DamagedChunk, StoredArray, root_attributes, write_rows
from dispdask.survey.folder import Folder

PROFILE_SECONDS = 0.4


def _curves(out: Folder, rows: slice) -> xr.Dataset:
    return results.load_rows(out, CURVES, rows)


@dataclass
class ProfileJob(Job):
    out: Folder
    options: InversionOptions

    def compute(self, payload: int) -> xr.Dataset:
        from dispdask.inversion.section import invert_curves

        curves = _curves(self.out, slice(payload, payload + 1))
        with self.in_kernel():
            return invert_curves(curves, self.options)

    def store(self, payload: int, result: xr.Dataset) -> bytes:
        content = io.BytesIO()
        arrays = {
            name: result[name].values.astype(str if v.dtype == "object" else v.dtype)
            for name, v in SECTION.items()
        }
        np.savez(content, allow_pickle=False, **arrays)
        return content.getvalue()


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
            try:
                with np.load(io.BytesIO(content or b"")) as profile:
                    for variable in SECTION:
                        section[variable].values[row] = profile[variable].tolist()[0]
            except (BadZipFile, EOFError, ValueError):
                raise DamagedChunk(self.profiles.folder.url, name) from None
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
