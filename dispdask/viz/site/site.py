"""A site: its results, and what is drawn beside them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from dispdask.inversion.boreholes import Borehole, boreholes_of
from dispdask.inversion.schema import EC8_CLASSES
from dispdask.line.schema import PLACE
from dispdask.results.exports.ground import by_line

if TYPE_CHECKING:
    from dispdask.inversion.ties import Tie

EC8_CHANCES = tuple(f"ec8_chance_{name.lower()}" for name in EC8_CLASSES)
# All that is read of the results.
VARIABLES = (
    *("verdict", "reason", "fitted", "fit_reason", "resolved_depth", "vs30", "vs30_extrapolated"),
    *("top", "bottom", "vs", "vs_std", "resolved", *PLACE),
    *("bedrock", "bedrock_std", "bedrock_deeper_than", "ec8_class", "asce_class"),
    *("vs30_std", "vs30_low", "vs30_high", "vs30_guessed", *EC8_CHANCES),
)


@dataclass
class Site:
    results: xr.Dataset  # in memory, with every position
    geometry: xr.Dataset | None = None  # of the survey, or of a sample of its shots
    true_model: dict[str, Any] | None = None  # of a synthetic line
    repairs: list[dict[str, str]] = field(default_factory=list)  # the rows of repairs.csv

    @cached_property
    def lines(self) -> dict[int, xr.Dataset]:
        return dict(by_line(self.results))

    @cached_property
    def inverted(self) -> bool:
        return "vs" in self.results and bool(self.results["fitted"].any())

    @cached_property
    def boreholes(self) -> tuple[Borehole, ...]:
        return boreholes_of(self.results)

    @cached_property
    def ties(self) -> "list[Tie]":
        if not self.inverted or len(self.lines) < 2:
            return []
        from dispdask.inversion.ties import find_ties  # SciPy's spatial trees are slow to import

        return find_ties(self.results)


def measured_vs30(results: xr.Dataset) -> np.ndarray:
    """Where Vs30 may be quoted. A profile stored without a range has only its resolved depth to go by."""
    unranged = results["vs30_extrapolated"].values & np.isnan(results["vs30_low"].values)
    return np.isfinite(results["vs30"].values) & ~results["vs30_guessed"].values & ~unranged
