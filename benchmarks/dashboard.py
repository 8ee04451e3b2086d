"""How quick and how small the dashboard and the report are on a long line.

    python -m benchmarks.dashboard [--windows 5000] [--out OUT]

The run is the demo's, with its default grid, repeated along the line in stores of the full size. With --out
it is a run of your own. Times are taken in headless Chromium, on the same machine as the server.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import dispdask as dd
from dispdask.results.output import Output
from dispdask.viz.report.page import write_report
from testbed.browser import Tab, dashboard, launched
from testbed.long_line import repeat_run

CLICKS = 20


def peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return psutil.Process(pid).memory_info().rss / 1e6


def measure(out: Path) -> list[tuple[str, float]]:
    positions = dd.open_results(out).position.values
    with launched() as browser:
        began = time.perf_counter()
        with dashboard(out, "--read-only") as (url, server):
            start = time.perf_counter() - began
            tab = Tab(browser, url, visit=False)
            began = time.perf_counter()
            tab.page.goto(f"{url}?view=explore")
            tab.drawn("overview", "dispersion", "gather", "fit")
            first = time.perf_counter() - began
            clicks = []
            for x in np.random.default_rng(0).permutation(np.linspace(*positions[[1, -2]], CLICKS)):
                clicks.append(tab.seconds_to_change("dispersion", "overview", x, 3))
            tab.press("Monitor")
            tab.drawn("filling")
            tab.press("Shot")
            tab.drawn("method0", "method1", "transform", "volume")
            memory = peak_megabytes(server.pid)
            tab.close()
    return [
        ("Start of the server (s)", start),
        ("First view: from asking for the page to its plots, drawn (s)", first),
        (f"New position: from a click to the new image, median of {CLICKS} (s)", np.median(clicks)),
        ("The same, slowest (s)", max(clicks)),
        ("Peak memory of the server, after Explore, Monitor and Shot (MB)", memory),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=5000)
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        out, report = given.out, []
        if out is None:
            dd.run(dd.synthetic.demo_line(), Path(folder, "demo"), window=36, step=4, invert=True)
            out = repeat_run(Path(folder, "demo"), Path(folder, "long"), given.windows)
            began = time.perf_counter()
            write_report(Output.at(out))
            seconds, size = time.perf_counter() - began, (out / "report.html").stat().st_size / 1e6
            report = [("Writing report.html (s)", seconds), ("Size of report.html (MB)", size)]
        rows = measure(out) + report
        print(f"| {dd.open_results(out).sizes['position']:,} windows | Measured |\n|---|---|")
    for name, value in rows:
        print(f"| {name} | {value:.3g} |")


if __name__ == "__main__":
    main()
