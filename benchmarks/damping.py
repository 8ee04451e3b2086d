"""How right and how honest the damping ratio is, on records of known Q.

    python -m benchmarks.damping

Each line has 48 channels at 2 m, geophones whose gains differ by 15%, and noise. Curves are picked.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd

import dispdask as dd

EARTHS = {
    "soil": dd.synthetic.earth([3, 6], [150, 230, 380]),
    "soil on rock": dd.synthetic.earth([7], [170, 650], [400, 1500]),
}
SOURCES = np.array([-22.0, -13, -4, 98, 107, 116, 23, 47, 71])
GRID = {"method": "phase-shift", "frequency": np.arange(10.0, 60.0), "velocity": np.geomspace(100, 700, 200)}
LEAST_COVERED = 0.85


def main() -> int:
    warnings.simplefilter("ignore", dd.DispdaskWarning)
    rows = []
    for seed, (name, q) in enumerate(product(EARTHS, (10, 25, 70))):
        options = {"modes": 3, "q": q, "dt": 0.002, "samples": 600, "peak_frequency": 25, "noise": 0.02}
        survey = dd.synthetic.layered_survey(
            EARTHS[name], receiver_x=2.0 * np.arange(48), source_x=SOURCES, seed=seed, **options
        )
        survey["amplitude"].values[:] *= np.random.default_rng(seed).lognormal(0, 0.15, (48, 1))
        for shots, some in (("both sides", survey), ("one side", survey.isel(shot=slice(3)))):
            curves = dd.pick(dd.window_images(some, window=48, step=8, **GRID))
            found = dd.damping(some, curves).to_dataframe().dropna(subset="damping_ratio")
            error = found.damping_ratio - 0.5 / q
            figures = {"bias": 2 * q * error, "error": 2 * q * error.abs()}
            figures["covered"] = error.abs() < 2 * found.damping_ratio_std
            rows.append(pd.DataFrame(figures).assign(earth=name, shots=shots))
            rows[-1]["picks"] = int(curves.phase_velocity.count()) / max(len(found), 1)
    values = pd.concat(rows).groupby(["earth", "shots"])
    table = values.agg({"bias": "median", "error": "median", "covered": "mean"})
    table["given"] = 1 / values.picks.mean()
    print((100 * table).round().astype(int).add_suffix(" %").to_string())
    return int(table.covered.min() < LEAST_COVERED)


if __name__ == "__main__":
    sys.exit(main())
