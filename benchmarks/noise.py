"""Ambient noise: its accuracy, its speed beside DASCore, and a long fibre from files to curves.

    python -m benchmarks.noise accuracy | speed | scale [--channels 2000] [--minutes 60]

`accuracy` reads ../shared/data. `scale` needs 5 GB in the temporary folder at its full size.
"""

import argparse
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import dispdask as dd
from benchmarks.scale import peak_bytes
from testbed.noise import GROUND, errors, published, write_fibre, write_nodes
from testbed.twins.noise import folded_correlation

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
DT, SEGMENT, NEIGHBOURS, SPACING = 0.004, 4.0, 48, 2.0


def show(name: str, wrong) -> None:
    size, band = abs(wrong), wrong.frequency.values
    figures = (
        f"{band[0]:g}-{band[-1]:g} Hz, median {size.median():.1%}, worst {size.max():.1%}"
        if band.size
        else "no picks"
    )
    print(f"{name}: {figures}")


def accuracy() -> None:
    arrays = [DATA / "noise" / name for name in ("wghs-c50", "wghs-bigx")]
    for array in arrays:
        noise = dd.read_noise(array, stations=f"{array}.txt").compute()
        for method in ("capon", "spac"):
            show(f"{array.name}, {method}", errors(dd.pick(dd.array_image(noise, method)), published(DATA)))
    with tempfile.TemporaryDirectory() as out:
        site = dd.run(
            DATA / "wghs", out, invert=True, noise=arrays, stations=[f"{a}.txt" for a in arrays]
        ).load()
    show("wghs, shots and both arrays", errors(site.sel(frequency=slice(3, 40)), published(DATA)))
    site = site.isel(position=0)
    print(f"  {site.verdict.item()}, resolved to {site.resolved_depth:.0f} m", end=", ")
    print(f"Vs30 {site.vs30:.0f} +/- {site.vs30_std:.0f} m/s, class {site.ec8_class.item()}")
    for name, records, check in (
        ("brady-noise.h5", "noise", {10: 268, 12: 250, 15: 218}),
        ("dispersion_event.h5", "inputs", {20: 262, 30: 264, 40: 266}),
    ):
        with tempfile.TemporaryDirectory() as out:
            found = dd.run(**{"inputs": None, "out": out, records: DATA / "fibre" / name}).phase_velocity[
                0, 0
            ]
            picks = found.load().dropna("frequency")
        for f, v in check.items():
            near = picks.sel(frequency=f, method="nearest")
            print(f"{name}, {v} m/s at {f} Hz: {near / v - 1:+.1%} at {near.frequency:g} Hz")
    for sources in ({}, {"road": 10}, {"road": 25}, {"azimuth": 60}, {"incoherent": np.inf}):
        noise = dd.synthetic.ambient_noise(GROUND, x=SPACING * np.arange(48), **sources)
        with tempfile.TemporaryDirectory() as scratch:
            table = write_nodes(nodes := Path(scratch, "nodes"), noise)
            found = dd.run(None, Path(scratch, "out"), noise=nodes, stations=table).load()
        show(f"a line of 48 channels, {sources or 'all around'}", errors(found))


def dascore_correlations(samples: np.ndarray) -> np.ndarray:
    """The same sums by DASCore, kept in the frequency domain, and only of near channels."""
    import dascore

    length, tile = round(SEGMENT / DT), 16
    coords = {
        "distance": SPACING * np.arange(len(samples)),
        "time": dascore.to_timedelta64(DT * np.arange(length)),
    }
    sums: dict[int, np.ndarray] = {}
    for segment in np.split(samples, samples.shape[1] // length, axis=1):
        patch = dascore.Patch(segment, coords, dims=("distance", "time"))
        spectra = patch.detrend("time").taper(time=0.1).dft("time", real=True)
        spectra = spectra.update(data=spectra.data / np.maximum(np.abs(spectra.data), 1e-30))
        for first in range(0, len(samples), tile):
            near = spectra.select(distance=(first, first + tile + NEIGHBOURS), samples=True)
            sources = np.arange(min(tile, len(samples) - first))
            sums[first] = sums.get(first, 0) + near.correlate(distance=sources, samples=True).data
    return np.fft.irfft(sums[0][1, :, 0].real)[: length // 2] / (samples.shape[1] // length)


def timed(work, repeats: int):
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        seconds.append(time.process_time() - began)
    return result, float(np.median(seconds))


def speed() -> None:
    noise = dd.synthetic.ambient_noise(GROUND, x=SPACING * np.arange(200), duration=600, dt=DT)
    options = {"segment": SEGMENT, "neighbours": NEIGHBOURS}
    dd.correlate(noise[:60, :4000], **options), dascore_correlations(noise.values[:60, :1000])
    with threadpool_limits(1):
        virtual, ours = timed(lambda: dd.correlate(noise, **options), 5)
        chunked = noise.chunk(channel=128, time=30_000)
        _, lazy = timed(lambda: dd.correlate(chunked, **options).compute(scheduler="synchronous"), 5)
        theirs, seconds = timed(lambda: dascore_correlations(noise.values), 1)
    twin = folded_correlation(*noise.values[:2], round(SEGMENT / DT))
    ours_first = virtual.amplitude.values[0, 1]
    print(f"DASCore {seconds:.1f} s; correlate {ours:.2f} s ({seconds / ours:.0f} times as fast)", end=", ")
    print(f"lazy {lazy:.2f} s ({seconds / lazy:.0f} times)")
    for name, other in (("the literal twin", twin), ("DASCore", theirs)):
        print(f"Against {name}: {abs(ours_first - other).max() / abs(other).max():.1e} of the peak")


def measure(folder: Path, out: Path) -> tuple[float, float]:
    """Print one run's figures. Returns its processor seconds and its largest process's bytes."""
    command = [sys.executable, "-m", "dispdask", "run", "--noise", folder, "-o", out, "--workers=2"]
    peaks, used, began = {}, {}, time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        client = psutil.Popen(command, stdout=log, stderr=log)
        while client.poll() is None:
            with suppress(psutil.Error):
                for each in (client, *client.children(recursive=True)):
                    peaks[each.pid] = max(peak_bytes(each), peaks.get(each.pid, 0))
                    used[each.pid] = sum(each.cpu_times()[:2])
            time.sleep(0.3)
        if client.returncode:
            log.seek(0)
            sys.exit(log.read())
    own, wall = peaks.pop(client.pid), time.perf_counter() - began
    picks = dd.open_results(out).phase_velocity.sel(mode=0).compute(scheduler="synchronous")
    error = abs(picks / dd.synthetic.dispersion_curve(GROUND, picks.frequency.values) - 1).median()
    print(
        f"{folder.name}: {sum(used.values()):.0f} s of processor time in {wall:.0f} s; "
        f"client {own / 1e6:.0f} MB, largest worker {max(peaks.values()) / 1e6:.0f} MB; "
        f"{picks.sizes['position']} curves, median error {error:.1%}"
    )
    print(
        "  ",
        *(f"{s['name']} {s['done']} ({s['busy_s']:.0f} s);" for s in dd.status(out)["stages"]),
        flush=True,
    )
    return sum(used.values()), max(peaks.values())


def scale(channels: int, minutes: int) -> None:
    """A file a minute, of 16-bit samples. Each is the same minute of noise, started at another time."""
    x = SPACING * np.arange(channels)
    samples = (
        2000 * dd.synthetic.ambient_noise(GROUND, x=x, duration=60, dt=DT, azimuth=[90, 270]).values
    ).astype("i2")
    with tempfile.TemporaryDirectory() as scratch:
        short, long = (Path(scratch, f"{count} minutes") for count in (minutes // 10, minutes))
        short.mkdir()
        for minute in range(minutes):
            path = write_fibre(
                long / f"{minute}.h5", np.roll(samples, 137 * minute, axis=1), x, 60 * minute, DT
            )
            if minute < minutes // 10:
                (short / path.name).hardlink_to(path)
        (brief, small), (full, large) = (
            measure(folder, folder.with_suffix(".out")) for folder in (short, long)
        )
    print(f"Ten times the duration: {full / brief:.1f} times the time, {large / small:.2f} times the memory")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["accuracy", "speed", "scale"])
    parser.add_argument("--channels", type=int, default=2000)
    parser.add_argument("--minutes", type=int, default=60)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", dd.DispdaskWarning)
    {"accuracy": accuracy, "speed": speed, "scale": lambda: scale(asked.channels, asked.minutes)}[
        asked.what
    ]()
