"""Every accuracy figure of docs/accuracy.md, as Markdown.

python -m benchmarks.accuracy

Each figure has a limit, as a guard against change. One that passes it is named on standard error.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from testbed import field
from testbed.papers import pairs as paper_pairs
from testbed.papers import transforms as paper_transforms
from testbed.papers.slant_fk import noise_test

DATA = Path(__file__).resolve().parents[2] / "shared/data"
Row = tuple[str, str, str, bool | None]


def at_most(name: str, limit: float, value: float) -> Row:
    return name, f"{100 * limit:g}%", f"{value:.2%}", value <= limit


def at_least(name: str, limit: float, value: float) -> Row:
    return name, f"at least {100 * limit:g}%", f"{value:.1%}", value >= limit


def honest(name: str, value: float) -> Row:
    return name, "85-99%", f"{value:.1%}", 0.85 <= value <= 0.99


def wghs(out: Path, band: tuple[float, float], method: str) -> field.Agreement:
    results = field.process(DATA / "wghs", out / method, method=method)
    return field.agreement(results, field.reference_curve(DATA, "wghs_published", results), band)


def whole_job(out: Path) -> Iterator[Row]:
    found = wghs(out, (12, 40), "sfk")
    yield at_least("WGHS: share of 12-40 Hz picked", 0.9, found.coverage)
    yield at_most("WGHS: median error there, against the published curve", 0.01, found.median)
    yield at_most("WGHS: worst error there", 0.05, found.worst)
    for model in range(3):
        for spacing in ("even", "uneven"):
            name = f"model{model}_{spacing}"
            results = field.process(DATA / f"finite-element/{name}.su", out / name)
            truth = field.reference_curve(DATA, f"model{model}_theory", results)
            label = f"Finite-element model {model}, {spacing} spacing"
            if model < 2:
                yield at_most(
                    f"{label}: median, 10-35 Hz", 0.01, field.agreement(results, truth, (10, 35)).median
                )
            else:
                yield at_least(
                    f"{label}: mode-0 picks within 5%", 0.95, field.agreement(results, truth).within(0.05)
                )
    for method, limit in (("sfk", 0.01), ("cmpcc", 0.02)):
        settings = {"window": 24, "step": 4, "method": method, "invert": method == "sfk"}
        results = field.process(DATA / "simulated/line-a.sgy", out / f"a-{method}", **settings).sel(
            position=slice(30, 150)
        )
        earths = field.line_a_earths(DATA, results.position.values)
        truth = field.true_curves(earths, results)
        found = field.agreement(results, truth, (15, 50))
        yield at_most(
            f"Line A, 24 m windows from 30 to 150 m, {method}: median, 15-50 Hz", limit, found.median
        )
        if method == "sfk":
            yield at_least("Line A: those picks within 3%", 0.95, found.within(0.03))
            yield at_least(
                "Line A: picks at all frequencies within 3%",
                0.95,
                field.agreement(results, truth).within(0.03),
            )
            yield honest(
                "Line A: picks at all frequencies within two standard deviations",
                field.within_two_std(results, truth),
            )
            errors = field.top_vs_errors(earths, results)
            yield at_most("Line A: time-averaged Vs of the top 10 m, median", 0.03, float(np.median(errors)))
            yield at_most("Line A: the same, worst", 0.07, float(errors.max()))
    for noise in (0.3, 1.0, 3.0):
        share = field.within_two_std(*field.valley_line(out / f"valley{noise}", noise))
        yield honest(
            f"The demo's line, noise {noise:g} times the signal: within two standard deviations", share
        )
    table = DATA / "reference/danube-line_geometry.csv"
    results = field.process(DATA / "danube-line", out / "danube", geometry=table, window=60, step=20)
    picks = results.phase_velocity.sel(position=140, mode=0, frequency=[15, 20, 25]).values
    yield at_most(
        "Danube, 60 m window at 140 m: worst of three check values",
        0.03,
        np.abs(picks / [273, 268, 271] - 1).max(),
    )


def papers(out: Path) -> Iterator[Row]:
    shares = noise_test()
    yield at_least("Slant f-k's noise test, 50 draws: maxima within 5% (15-55 Hz)", 0.93, shares["sfk"])
    yield "The same by f-k", "", f"{shares['fk']:.1%}", None
    yield "The same by phase shift", "", f"{shares['phase-shift']:.1%}", None
    yield from paper_transforms.rows(DATA)
    yield from paper_pairs.rows(DATA)
    for method in ("rcst", "double-correction"):
        yield at_most(
            f"WGHS by `run --method {method}` (median, 12-35 Hz)", 0.03, wghs(out, (12, 35), method).median
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        tables = {
            "The whole job": whole_job(Path(scratch)),
            "The papers' experiments": papers(Path(scratch)),
        }
        for title, rows in tables.items():
            print(f"## {title}\n\n| Experiment | Measured |\n|---|---|")
            for name, limit, measured, held in rows:
                print(f"| {name} | {measured} |", flush=True)
                if held is not None and not held:
                    print(f"Outside its limit ({limit}): {name}", file=sys.stderr)
            print()


if __name__ == "__main__":
    main()
