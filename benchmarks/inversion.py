"""How right, how honest and how fast the inversion is.

    python -m benchmarks.inversion [--models 40]

Inverts noisy curves of random layered earths.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd

import dispdask as dd
from testbed import profiles as cases
from testbed.wavefield import apparent_velocity

BUDGET_S = 2.0


def random_models(kind: str, modes: int, count: int, seed: int) -> dict[str, float]:
    rng = np.random.default_rng([seed, cases.KINDS.index(kind)])
    layers, averages, seconds, dropped = [], [], [], 0
    for _ in range(count):
        earth, curves = cases.random_case(kind, rng, modes)
        started = time.process_time()
        section = dd.invert(curves)
        seconds.append(time.process_time() - started)
        window = section.isel(position=0)
        if window["fitted"]:
            layers.append(np.c_[*cases.layer_errors(earth, window), window["resolved"].values])
            depth = float(window["resolved_depth"])
            averages.append(
                dd.time_averaged_vs(window, depth)["vs"].item() / cases.true_average(earth, depth) - 1
            )
            dropped += "left out" in window["fit_reason"].item()
    error, stated, resolved = np.concatenate(layers).T
    inside, resolved = np.abs(error) <= 2 * stated, resolved == 1
    return {
        "fitted %": 100 * len(averages) / count,
        "picks left out %": 100 * dropped / count,
        "in 2 std, resolved %": 100 * inside[resolved].mean(),
        "in 2 std, below %": 100 * inside[~resolved].mean(),
        "layer error, resolved %": 100 * np.median(np.abs(error[resolved])),
        "layer error, below %": 100 * np.median(np.abs(error[~resolved])),
        "average, median %": 100 * np.median(np.abs(averages)),
        "average, 95th %": 100 * np.percentile(np.abs(averages), 95),
        "median ms": 1000 * np.median(seconds),
        "worst ms": 1000 * max(seconds),
    }


def stiff_crusts(count: int, seed: int) -> bool:
    """Curves from the full wavefield, which rise with frequency where the true fundamental does not."""
    rng, frequency, errors, inside = np.random.default_rng(seed), np.geomspace(8, 70, 22), [], []
    for _ in range(count):
        vs = rng.uniform(180, 300) * np.array([rng.uniform(1.2, 2), 1, rng.uniform(1, 1.6)])
        earth = cases.earth_of([rng.uniform(1.5, 6), rng.uniform(5, 14)], vs)
        curves = cases.curves_of([earth], frequency=frequency)
        velocity = apparent_velocity(earth, frequency, np.arange(6, 54, 1.5))
        curves["phase_velocity"][0, 0], curves["phase_velocity_std"][0, 0] = velocity, 0.01 * velocity
        window = dd.invert(curves).isel(position=0)
        if window["fitted"]:
            errors.append(dd.time_averaged_vs(window, 10)["vs"].item() / cases.true_average(earth, 10) - 1)
            error, stated = cases.layer_errors(earth, window)
            inside += (np.abs(error) <= 2 * stated)[window["resolved"].values].tolist()
    print(
        f"stiff crusts: {len(errors)} of {count} fitted, {np.mean(inside):.0%} of resolved layers in 2 std; "
        f"top 10 m: median {np.median(np.abs(errors)):.1%}, worst {np.abs(errors).max():.1%}"
    )
    return bool(np.mean(inside) >= 0.85)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=40, help="of each kind")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    dd.invert(cases.curves_of([cases.earth_of([5], [150, 300])]))  # compiles
    table = pd.DataFrame(
        {
            (kind, modes): random_models(kind, modes, arguments.models, arguments.seed)
            for modes in (1, 3)
            for kind in cases.KINDS
        }
    ).T.rename_axis(["earth", "modes"])
    print(table.round(1).to_string())
    passed = table["worst ms"].max() <= 1000 * BUDGET_S and table["in 2 std, resolved %"].min() >= 85
    passed &= stiff_crusts(arguments.models // 2, arguments.seed)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
