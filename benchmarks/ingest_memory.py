"""How the client's memory grows with the shots that it ingests.

    python -m benchmarks.ingest_memory [--shots 16200 32200] [--one-file]

A roll-along line of 48 channels in scattered map coordinates is ingested at two lengths, each by a new
process with one worker. The figure is the difference of their peak resident memory, for each added shot.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from testbed.writers import segy

CHANNELS, SAMPLES, FILE_HEADER = 48, 32, 3600
CLIENT = """
import resource, sys
from dispdask.cli.main import main
from dispdask.pipeline.stages import ingest

if __name__ == "__main__":
    ingest._FEW_BYTES = 0  # as for a file of real traces, which a worker scans
    assert main(["ingest", sys.argv[1], "-o", sys.argv[2], "--workers", "1"]) == 0
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def write_line(folder: Path, shots: range, one_file: bool) -> None:
    scatter = np.random.default_rng(0).normal(0, 10, (shots.stop + CHANNELS + 5, 2)) @ [1, 1j]
    stations = 5e7 + 5e8j + 200 * np.arange(len(scatter)) * np.exp(0.6j) + scatter  # cm
    for shot in shots:
        source, spread = stations[shot], stations[shot + 5 :][:CHANNELS]
        places = {"sx": source.real, "sy": source.imag, "gx": spread.real, "gy": spread.imag}
        traces = np.random.default_rng(shot).integers(-99, 99, (CHANNELS, SAMPLES))
        content = segy(traces, code=3, fldr=shot + 1, scalco=-100, **places)
        with open(folder / ("line.sgy" if one_file else f"{shot}.sgy"), "ab") as file:
            file.write(content[FILE_HEADER * bool(one_file and shot) :])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, nargs=2, default=(16200, 32200))
    parser.add_argument("--one-file", action="store_true")
    given, peaks = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        (field := Path(scratch, "field")).mkdir()
        (client := Path(scratch, "client.py")).write_text(CLIENT)
        for first, count in zip((0, *given.shots), given.shots, strict=False):
            write_line(field, range(first, count), given.one_file)
            command = [sys.executable, str(client), str(field), f"{scratch}/{count}.zarr"]
            printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
            peaks.append(int(printed.split()[-1]) * (1 if sys.platform == "darwin" else 1024))
            print(f"{count:>7,} shots: {peaks[-1] / 1e6:.1f} MB")
    print(f"{(peaks[1] - peaks[0]) / (given.shots[1] - given.shots[0]):.0f} bytes a shot")


if __name__ == "__main__":
    main()
