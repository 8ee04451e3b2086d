"""Damping: each shot's amplitudes are measured once, and each position fits those of the shots near it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dispdask.engine.work import Job, Unit
from dispdask.line.damping import fit
from dispdask.line.graph import Rows, joined_rows
from dispdask.pipeline.measuring import Measured, MeasureJob, measure_all
from dispdask.pipeline.rows import Recorded, Row, Steps
from dispdask.pipeline.shots import ShotReader
from dispdask.pipeline.stages.plan import Plan
from dispdask.storage.records import fingerprint, pack

_POSITION_SECONDS, _POSITIONS_A_BLOCK = 0.01, 32


@dataclass
class DampingJob(Job):
    frequency: np.ndarray
    modes: int

    def compute_block(self, payloads: Sequence[tuple[int, Recorded, Measured]]) -> list[Rows]:
        first = payloads[0][2]
        runs = dict(sorted(item for _, _, measured in payloads for item in measured.names.items()))
        if not runs:
            blank = {"position": 1, "frequency": self.frequency.size}
            none = {name: variable.blank(blank) for name, variable in fit.DAMPING.items()}
            return [none | {"damping_reason": np.array([fit.NO_WAVE], object)}] * len(payloads)
        amplitudes = Measured(first.records, first.size, runs).joined()
        sizes = {"mode": self.modes, "frequency": self.frequency.size}
        curves = joined_rows([picks.read(sizes) for _, picks, _ in payloads])
        picks = {name: curves[name][:, 0] for name in fit.PICKS} | {
            "line": np.array([p[0] for p in payloads])
        }
        with self.in_kernel():
            found = fit.fit_windows(amplitudes, picks, self.frequency)
        return [{name: values[n : n + 1] for name, values in found.items()} for n in range(len(payloads))]

    def store(self, payload: Any, result: Rows) -> bytes:
        return pack(result)


def damp_windows(steps: Steps, plan: Plan, picks: Recorded) -> Recorded:
    session, frequency = steps.session, plan.imaging.frequency
    nodes, time = fit.measured_frequencies(frequency), ShotReader(plan.source).stored.time
    job = MeasureJob(
        plan.source, ShotReader.unfiltered, partial(fit.measure_amplitudes, time=time, frequency=nodes)
    )
    measured = measure_all(session, "amplitudes", job, plan.digests, (fit.VERSION, nodes))
    nearby, line = [measured.around(shots) for shots in _shots_near(plan)], steps.line.tolist()
    shared, records = fingerprint(fit.VERSION, frequency), session.records("damping")
    names = [
        fingerprint(shared, *each[:2], each[2].names) for each in zip(line, picks.stamps, nearby, strict=True)
    ]
    records.keep_only(set(names))

    def units() -> Iterator[Unit]:
        for name, n in dict(zip(names, range(len(names)), strict=True)).items():
            payload = line[n], picks[range(n, n + 1)], nearby[n]
            yield Unit(name, payload, _POSITION_SECONDS, "", n // _POSITIONS_A_BLOCK)

    fitting = DampingJob(frequency, steps.axes["mode"].size)
    causes = session.execute("damping", fitting, units, records, ahead=steps.ahead, listed=False).causes
    return Recorded(records, fit.DAMPING, [causes.get(name) or Row(name, 0, name) for name in names])


def _shots_near(plan: Plan) -> Iterator[np.ndarray]:
    """For each position, the shots that can have receivers in any stretch about it."""
    places = plan.blocks.windows.places
    for spreads in plan.blocks.windows.lines:
        order, longest = np.argsort(spreads.first), float((spreads.last - spreads.first).max())
        first, shots = spreads.first[order], spreads.shots[order]
        for position in places["position"][places["line"] == spreads.line]:
            low, high = np.searchsorted(first, [position - 2 * longest, position + longest], "right")
            yield shots[low:high]
