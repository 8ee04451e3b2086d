"""dispdask beside its peers and its literal twins: one run, one thread each, medians after a warm-up.

python -m benchmarks.speed [kernels] [growth] [limits] [runs]

Whole runs are on the clock, and need a quiet machine; the rest is processor time. The peers are installed
into .venv-peers, and are never imported here.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

import json
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import xarray as xr

import dispdask as dd
from benchmarks.peers import median_seconds
from dispdask.kernels.slant_fk import slant_slices
from dispdask.kernels.slices import spline_voices
from dispdask.kernels.voice_ridge import timed_voices
from dispdask.kernels.wavenumbers import NODES_PER_CELL
from dispdask.methods.shots import shots_of
from testbed.twins import rcst as literal_rcst
from testbed.twins import slant_fk as literal

ROOT = Path(__file__).resolve().parents[1]
WGHS = ROOT.parent / "shared/data/wghs"
PEERS = [
    "numpy<2",
    "setuptools",
    "dascore==0.1.24",
    "maswavespy==1.0.1",
    "stockwell==1.2",
    "swprocess==0.3.0",
]
F, V = np.arange(5, 101.0), np.linspace(80, 800, 400)
GRID_FLAGS = ["--fmin", "5", "--fmax", "100", "--df", "1", "--vmin", "80", "--vmax", "800", "--nv", "400"]
ROUNDS, BATCH = 5, 64
IN_BATCH = f", batch of {BATCH}"
Row = tuple[str, ...]


def peers(*arguments: object) -> Any:
    python = ROOT / ".venv-peers/bin/python"
    if not (python.parent / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=True, stdout=sys.stderr)
        (python.parent / "installed").touch()
    command = [python, Path(__file__).with_name("peers.py"), *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def reference_shot() -> xr.Dataset:
    return dd.read(WGHS / "11.dat").sel(time=slice(-1e-9, None))


def different_gathers(shot: xr.Dataset, count: int) -> xr.Dataset:
    traces = shot.amplitude.values[0]
    noise = (
        0.05
        * traces.std(axis=1, keepdims=True)
        * np.random.default_rng(0).standard_normal((count, *traces.shape))
    )
    return dd.from_numpy(traces + noise, dt=0.001, receiver_x=shot.receiver_x[0], source_x=-10.0)


def imaging(survey: xr.Dataset, method: str = "sfk", frequency: np.ndarray = F) -> Callable[[], object]:
    return lambda: dd.dispersion_image(survey, method, frequency=frequency, velocity=V)


def in_turns(work: dict[str, tuple[Callable[[], object], int]], with_peers: bool = False) -> dict[str, float]:
    """Median seconds of each (call, repeats). All take turns, so that a busy spell slows all alike."""
    rounds = [
        (peers("kernels", WGHS / "11.dat") if with_peers else {})
        | {name: median_seconds(*timed) for name, timed in work.items()}
        for _ in range(ROUNDS)
    ]
    return {name: median(each[name] for each in rounds) for name in rounds[0]}


def ms(seconds: float) -> str:
    return f"{1e3 * seconds:,.0f} ms" if seconds > 0.1 else f"{1e3 * seconds:.3g} ms"


def versus(name: str, ours: float, other: str, theirs: float) -> Row:
    return name, ms(ours), other, ms(theirs), f"{theirs / ours:,.1f}x"


def kernel_rows() -> Iterator[Row]:
    yield "Ours", "A gather", "Against", "Theirs", "Ratio"
    shot = reference_shot()
    batch = different_gathers(shot, BATCH)
    traces, offset = shot.amplitude.values[0].astype(float), shot.receiver_x.values[0] + 10
    adjacent, image, images = [(i, i + 1) for i in range(23)], imaging(shot)(), imaging(batch)()
    work = {
        "literal slant f-k": (lambda: literal.slant_fk(traces, 0.001, offset, F, V), 1),
        "literal RCST": (lambda: literal_rcst.rcst(traces, 0.001, offset, F, np.sort(1 / V), adjacent), 1),
    }
    for suffix, survey, made, repeats in (("", shot, image, 25), (IN_BATCH, batch, images, 1)):
        work |= {
            f"Slant f-k{suffix}": (imaging(survey), repeats),
            f"Phase shift{suffix}": (imaging(survey, "phase-shift"), 15),
            f"S-transform{suffix}": (partial(dd.s_transform, survey, frequency=F), repeats),
            f"RCST{suffix}": (partial(dd.rcst, survey, frequency=F, slowness=1 / V), repeats),
            f"Picking{suffix}": (partial(dd.pick, made), 15),
        }
    seconds = {name: s / BATCH if IN_BATCH in name else s for name, s in in_turns(work, True).items()}
    for ours, theirs in (
        ("Slant f-k", "DASCore"),
        ("Slant f-k", "literal slant f-k"),
        ("Slant f-k", "MASWavesPy"),
        ("Slant f-k", "swprocess"),
        (f"Slant f-k{IN_BATCH}", "DASCore"),
        ("Phase shift", "DASCore"),
        (f"Phase shift{IN_BATCH}", "DASCore"),
        ("S-transform", "stockwell"),
        (f"S-transform{IN_BATCH}", "stockwell"),
        ("RCST", "literal RCST"),
        ("RCST", "DASCore"),
        (f"RCST{IN_BATCH}", "DASCore"),
        ("Picking", "Slant f-k"),
        (f"Picking{IN_BATCH}", f"Slant f-k{IN_BATCH}"),
    ):
        yield versus(ours, seconds[ours], theirs, seconds[theirs])


def growth_rows() -> Iterator[Row]:
    yield "Slant f-k with", "Time", "Times the reference", "The arithmetic needs"
    rng = np.random.default_rng(0)

    def gather(channels: int = 24, samples: int = 1000, dt: float = 0.001) -> xr.Dataset:
        return dd.from_numpy(
            rng.standard_normal((channels, samples)),
            dt=dt,
            receiver_x=2.0 * np.arange(channels),
            source_x=-10,
        )

    cases = {
        "the reference's size": (imaging(gather()), "1"),
        "10 times the channels": (imaging(gather(channels=240)), "10"),
        "10 times the record length": (imaging(gather(samples=10_000)), "10"),
        "10 times the frequencies": (imaging(gather(), frequency=np.linspace(5, 100, 960)), "10"),
        "0.125 ms sampling": (imaging(gather(samples=8000, dt=0.000125)), "about 1"),
    }
    seconds = in_turns({name: (call, 5) for name, (call, _) in cases.items()})
    for name, (_, needed) in cases.items():
        yield name, ms(seconds[name]), f"{seconds[name] / seconds[next(iter(cases))]:.1f}", needed


def limit_rows() -> Iterator[Row]:
    """Each kernel's main arithmetic or output, at the best rate that this core gives any such work."""
    shot, square = reference_shot(), np.ones((512, 512), np.float32)
    (side,) = shots_of(shot).gathers(0)
    batch, few, channels = different_gathers(shot, BATCH), F[7::8], side.offset.size

    def voice_times(frequency: np.ndarray, gamma: float) -> np.ndarray:
        return np.array([voice.values.shape[1] for voice in timed_voices(side, frequency, gamma)])

    def fft_flops(sizes: np.ndarray) -> float:
        return float(5 * channels * sizes @ np.log2(sizes))

    slices = sum(len(sliced) for _, sliced in slant_slices(side, F, gamma=2.0, whiten=True, source_delay=0.0))
    splines = spline_voices(side, slice(0, channels), F, 2.0, True, 0.0)
    knots = np.concatenate([[band.knots.shape[1]] * F[band.rows].size for band in splines])
    # A folded beam is 4 operations a channel, and its opposite comes free. Pairs take about 70 a time, and
    # the double correction tries 401 delays and 41 pairs of phase shifts over 0.8 of each voice.
    flops = {
        "Slant f-k": 4 * channels * slices * NODES_PER_CELL * channels / 2 + fft_flops(knots),
        f"Phase shift{IN_BATCH}": BATCH * 4 * channels * F.size * (side.traces.shape[1] + V.size),
        "RCST": 1.5 * fft_flops(voice_times(F, 1.0)) + 70 * (channels - 1) * voice_times(F, 1.0).sum(),
        "Double correction, every eighth frequency": 4
        * channels
        * 401
        * 41
        * 0.8
        * voice_times(few, 1.5).sum(),
    }
    written = (F.size, *side.traces.shape)
    calls = (
        imaging(shot),
        imaging(batch, "phase-shift"),
        partial(dd.rcst, shot, frequency=F, slowness=1 / V),
        partial(dd.double_correction, shot, frequency=few),
    )
    work = {name: (call, 3) for name, call in zip(flops, calls, strict=True)}
    work |= {
        "S-transform": (partial(dd.s_transform, shot, frequency=F), 3),
        "product": (lambda: square @ square, 9),
    }
    seconds = in_turns(work | {"fill": (lambda: np.full(written, 1, np.complex64), 9)})
    peak = 2 * len(square) ** 3 / seconds["product"]
    yield (
        "Kernel",
        "Time",
        "Its main work",
        f"That alone, at {peak / 1e9:.0f} GFLOP/s or by a plain fill",
        "Share",
    )
    least = {name: (f"{count / 1e6:,.0f} MFLOP", count / peak) for name, count in flops.items()}
    least["S-transform"] = f"{8 * np.prod(written) / 1e6:.0f} MB written", seconds["fill"]
    for name, (amount, alone) in least.items():
        yield name, ms(seconds[name]), amount, ms(alone), f"{alone / seconds[name]:.0%}"


def write_shots(folder: Path, count: int) -> list[Path]:
    """WGHS shot 11 with other noise in each file."""
    template, rng = (WGHS / "11.dat").read_bytes(), np.random.default_rng(0)
    pointers = struct.unpack_from("<24I", template, 32)
    paths = [folder / f"{number}.dat" for number in range(count)]
    for path in paths:
        content = bytearray(template)
        for pointer in pointers:
            samples = np.frombuffer(
                content, "<f4", 1500, pointer + struct.unpack_from("<H", content, pointer + 2)[0]
            )
            samples += 0.02 * samples.std() * rng.standard_normal(1500, np.float32)
        path.write_bytes(content)
    return paths


def seconds_of(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def command(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "dispdask", *map(str, arguments)], check=True, capture_output=True)


def run_rows() -> Iterator[Row]:
    yield "Whole runs", "Ours", "swprocess", "Ratio"
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        turns = [
            (
                seconds_of(partial(command, "run", WGHS, "-o", folder / f"wghs{turn}", *GRID_FLAGS)),
                seconds_of(partial(peers, "one", *WGHS.iterdir())),
            )
            for turn in range(1 + ROUNDS)
        ][1:]
        ours, theirs = (f"{median(own):.1f} s" for own in zip(*turns, strict=True))
        yield "18 WGHS shots, whole process", ours, theirs, f"{median(b / a for a, b in turns):.2f}x"

        (folder / "shots").mkdir()
        paths = write_shots(folder / "shots", 2000)
        seconds = seconds_of(
            partial(command, "run", folder / "shots", "-o", folder / "out", *GRID_FLAGS, "--workers=2")
        )
        rate, other = len(paths) / seconds, peers("two", *paths[:40])
        yield (
            "2,000 such shots, 2 workers",
            f"{rate:.0f} shots/s",
            f"{other:.1f} shots/s",
            f"{rate / other:.0f}x",
        )
    yield (
        "`dispdask --help`",
        f"{median(seconds_of(partial(command, '--help')) for _ in range(ROUNDS)):.2f} s",
        "",
        "",
    )


def print_tables(tables: dict[str, Callable[[], Iterator[Row]]], chosen: list[str]) -> None:
    for name in chosen or tables:
        for number, row in enumerate(tables[name]()):
            print("| " + " | ".join(row) + " |", flush=True)
            if number == 0:
                print("|---" * len(row) + "|")
        print()


if __name__ == "__main__":
    print_tables(
        {"kernels": kernel_rows, "growth": growth_rows, "limits": limit_rows, "runs": run_rows}, sys.argv[1:]
    )
