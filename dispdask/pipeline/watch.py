"""`run --watch`: the stages are taken again whenever records have arrived, until the user stops it."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from dispdask.engine.faults import fault_of
from dispdask.engine.session import Session
from dispdask.errors import InputError
from dispdask.io.files import InputFile
from dispdask.io.settings import ReadOptions
from dispdask.pipeline.inputs import SurveyInput
from dispdask.pipeline.stages.noise.scan import NoiseWatch
from dispdask.reading.scan import scan_file
from dispdask.results.corrections import files as corrections
from dispdask.results.output import Output

LOOK_EVERY = 0.5  # s
# Listing costs, in time and in a bucket's fees, so the rest after a look is this many times as long as it.
_REST = 10
# A file that has not changed for this long is taken to be copied, if it also reads whole (s).
QUIET = 2.0
# One that still does not read after this long is named, and under --skip-bad is given up (s).
STALLED = 30.0
# Smaller than any record: the start of a copy, which no format can be told from.
_FEWEST_BYTES = 4096


@dataclass
class _Arrival:
    file: InputFile
    since: float  # when it was first seen as it is now
    used: bool  # it, or an earlier state of it, is in the outputs
    fault: str | None = None  # why it cannot be read; None until that is tried


class Arrivals:
    """Tells the files that are whole from those that are still being copied."""

    def __init__(self, session: Session) -> None:
        self._session, self._known = session, dict[str, _Arrival]()
        self.waiting: dict[str, str] = {}  # by file's name, with the cause

    def look(self, inputs: list[SurveyInput]) -> list[SurveyInput] | None:
        """The inputs, with the files that are whole. None while there is nothing to do with them."""
        try:
            return self._whole(inputs)
        except (InputError, OSError) as error:
            if (fault := fault_of(error)).kind == "fatal":
                raise
            # A folder that is not there yet, a file that was renamed meanwhile, or a link that is down.
            self._session.warn(f"{fault.cause} The watch goes on.")
            return None

    def _whole(self, inputs: list[SurveyInput]) -> list[SurveyInput] | None:
        listed, self.waiting, found = [each.listed() for each in inputs], {}, []
        for each in listed:
            if source := each.source:
                files = [file for file in source.listing.files if self._is_whole(file, source.options)]
                ready = {file.url for file in files}
                # The shots of a file that is in use must not vanish while it grows.
                if not files or any(
                    self._known[f.url].used for f in source.listing.files if f.url not in ready
                ):
                    return None
                each = replace(each, source=source.only(files))
            found.append(each)
        for arrival in self._known.values():
            arrival.used |= arrival.file.name not in self.waiting
        return found

    def _is_whole(self, file: InputFile, options: ReadOptions) -> bool:
        arrival = self._known.get(file.url)
        if arrival is None or (arrival.file.size, arrival.file.stamp) != (file.size, file.stamp):
            arrival = self._known[file.url] = _Arrival(file, time.monotonic(), bool(arrival and arrival.used))
        quiet = time.monotonic() - arrival.since
        if quiet >= QUIET and arrival.fault is None:
            scan = scan_file(file, options)
            arrival.fault = scan.failure or (scan.foreign if self._may_become_a_record(file) else "")
        if arrival.fault == "" or (arrival.fault and quiet > STALLED and options.skip_bad):
            return True
        self.waiting[file.name] = arrival.fault or "it is still being written"
        if arrival.fault and quiet > STALLED:
            self._session.warn(f"{file.name} is left out until it is whole: {arrival.fault}.")
        return False

    def _may_become_a_record(self, file: InputFile) -> bool:
        suffix = os.path.splitext(file.name)[1]
        alike = (a for a in self._known.values() if a.file.url != file.url and a.file.name.endswith(suffix))
        return not file.size or (
            file.size < _FEWEST_BYTES and any(a.file.size >= _FEWEST_BYTES for a in alike)
        )


def keep_watching(
    session: Session,
    out: Output,
    inputs: list[SurveyInput],
    update: Callable[[list[SurveyInput]], None],
    updated: Callable[[], None],
    noise: NoiseWatch,
) -> None:
    """A first Ctrl-C or SIGTERM lets what has arrived reach the outputs. A second stops at once."""
    arrivals, shown, deadline = Arrivals(session), None, math.inf
    refusal: InputError | None = InputError("No record had arrived when the watch was stopped.")
    with session.signals.deferred() as asked_to_stop:
        while True:
            began, stopping = time.monotonic(), asked_to_stop.is_set()
            current, heard = arrivals.look(inputs), noise.look()
            arrivals.waiting |= noise.waiting
            rest = max(LOOK_EVERY, _REST * (time.monotonic() - began))
            if (
                current is not None
                and (current or heard)
                and (state := _state(out, current) + heard) != shown
            ):
                try:
                    update(current)
                except InputError as error:
                    # The next record, or the table's next row, may be just what is missing.
                    session.warn(f"{error} The watch goes on.")
                    refusal = error
                else:
                    refusal = None
                    updated()
                shown = state
            if stopping and (not arrivals.waiting or began > deadline):
                break
            if stopping:
                deadline = min(deadline, time.monotonic() + QUIET)
            session.progress.message = f"Waiting for {next(iter(arrivals.waiting), 'records')}."
            session.check()
            time.sleep(LOOK_EVERY) if stopping else asked_to_stop.wait(rest)
    if refusal:
        raise refusal
    session.warn(*(f"{name} is not in the outputs: {cause}." for name, cause in arrivals.waiting.items()))


def _state(out: Output, inputs: list[SurveyInput]) -> list:
    """Changes with the records, and with the corrections, which a dashboard leaves to a live run."""
    return [corrections.revisions(out), *(each.source.stamp for each in inputs if each.source)]
