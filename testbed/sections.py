"""Random ground that changes along a line, its records, and how near a section comes to it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import dispdask as dd
from testbed.elastic import shot_records
from testbed.profiles import line_a_earth, true_average

WITH_ROCK = ("slope", "step", "valley", "lens", "waves")
WITHOUT_ROCK = ("deep soil", "deep soil with a lens")
RECEIVERS, SOURCES = 2.0 * np.arange(72), np.arange(-14.0, 157, 14)
# The random lines are judged where the longer windows fit, and imaged where their grid is accurate.
JUDGED = slice(24, 118)
GRID = {
    "frequency": np.r_[np.arange(4, 16, 0.5), np.arange(16, 51.0)],
    "velocity": np.geomspace(80, 1200, 220),
}


@dataclass(frozen=True)
class RandomGround:
    """Soil that stiffens with depth, or in two beds, on rock. Half of them have a water table."""

    kind: str
    seed: int

    def __post_init__(self):
        rng = np.random.default_rng([self.seed, (WITH_ROCK + WITHOUT_ROCK).index(self.kind)])
        bedded = rng.random() < 0.5
        drawn = {
            "top_vs": rng.uniform(140, 200),
            "power": rng.uniform(0, 0.08) if bedded else rng.uniform(0.12, 0.25),
            "bed": (rng.uniform(2, 4), rng.uniform(1.2, 1.45) if bedded else 1.0),
            "rock_vs": rng.uniform(520, 900),
            "depths": (rng.uniform(5, 9), rng.uniform(11, 16))[:: rng.choice([1, -1])],
            "centre": rng.uniform(50, 92),
            "width": rng.uniform(16, 28),
            "lens": (rng.uniform(2.5, 4.5), rng.uniform(0.7, 0.85)),
            "drift": rng.uniform(-0.06, 0.06),
            "poisson": rng.uniform(0.25, 0.4),
            "water_table": round(rng.uniform(2, 7), 1) if rng.random() < 0.5 else None,
        }
        vars(self).update(drawn)

    def rock(self, x):
        u, (one, other) = (np.asarray(x, float) - self.centre) / self.width, self.depths
        shapes = {
            "slope": np.clip(0.5 + u / 5, 0, 1),
            "step": 1.0 * (u > 0),
            "valley": np.exp(-(u**2) / 2) if one < other else 1 - np.exp(-(u**2) / 2),
            "lens": 0.5 + 0 * u,
            "waves": 0.5 + 0.4 * np.sin(1.2 * u),
        }
        return one + (other - one) * shapes[self.kind] if self.kind in shapes else np.inf + u

    def __call__(self, x, z):
        vs = self.top_vs * (1 + z / 1.5) ** self.power * np.where(z > self.bed[0], self.bed[1], 1)
        vs = vs * (1 + self.drift * np.sin(x / 40))
        if "lens" in self.kind:
            inside = ((x - self.centre) / (1.3 * self.width)) ** 2 + ((z - self.lens[0] - 1) / 1.5) ** 2 < 1
            vs = vs * np.where(inside, self.lens[1], 1)
        rock = z > self.rock(x)
        vs = np.where(rock, self.rock_vs, vs)
        vp = vs * np.where(rock, 1.85, np.sqrt((2 - 2 * self.poisson) / (1 - 2 * self.poisson)))
        wet = z > (self.water_table or np.inf)
        return vs, np.maximum(vp, 1500 * wet), np.where(rock, 2200, np.where(wet, 1950, 1800))

    def truth(self, position):
        z = (np.arange(3000) + 0.5) / 100
        slowness = 1 / self(*np.broadcast_arrays(np.asarray(position, float)[:, None], z))[0]
        averages = {f"vs{depth}": 1 / slowness[:, z < depth].mean(axis=1) for depth in (10, 30)}
        return pd.DataFrame({"bedrock": self.rock(position), **averages})

    def records(self):
        return shot_records(self, RECEIVERS, SOURCES)


def survey_of(records, seed=0):
    """With uneven geophones, and noise at a tenth of a gather's median trace."""
    rng = np.random.default_rng(seed)
    level = 0.1 * np.median(records.std(axis=2), axis=1)[:, None, None]
    traces = records * rng.uniform(0.7, 1.3, (records.shape[1], 1)) + level * rng.standard_normal(
        records.shape
    )
    return dd.from_numpy(traces, dt=0.002, receiver_x=RECEIVERS, source_x=SOURCES)


def curves_of(records):
    return dd.pick(dd.window_images(survey_of(records), window="auto", **GRID)).compute()


def section_of(ground, records):
    """Where it is judged."""
    return dd.invert(curves_of(records), water_table=ground.water_table).sel(position=JUDGED)


def errors_of(section, truth):
    """By position: relative errors, whether the truth is within two deviations, and the rock's deviation."""
    found = {name: section[name].values for name in ("bedrock", "vs30")}
    found["vs10"] = dd.time_averaged_vs(section, 10)["vs"].values
    table = pd.DataFrame({name: np.abs(values / truth[name] - 1) for name, values in found.items()})
    for name in ("bedrock", "vs30"):
        table[f"{name} covered"] = np.abs(found[name] - truth[name]) <= 2 * section[f"{name}_std"].values
    return table.assign(
        seen=np.isfinite(found["bedrock"]), deviation=section["bedrock_std"].values / found["bedrock"]
    )


def line_c_truth(data, position):
    table = pd.read_csv(data / "reference/line-c_truth.csv")
    columns = {"bedrock": "bedrock_m", "vs10": "vs10_m_s", "vs30": "vs30_m_s"}
    return pd.DataFrame(
        {name: np.interp(position, table["position_m"], table[c]) for name, c in columns.items()}
    )


def line_a_truth(data, position):
    table = pd.read_csv(data / "reference/line-a_truth.csv")
    earths = [line_a_earth(table, x) for x in position]
    averages = {f"vs{depth}": [true_average(earth, depth) for earth in earths] for depth in (10, 30)}
    return pd.DataFrame({"bedrock": [earth.thickness.sum() for earth in earths], **averages})
