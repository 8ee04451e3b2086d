"""What a schema says of one variable."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np


class Variable(NamedTuple):
    dims: tuple[str, ...]
    units: str
    meaning: str
    dtype: str
    default: Any = None

    @property
    def attrs(self) -> dict[str, str]:
        # Clock times have no units until they are stored: xarray refuses to write one that has.
        return ({"units": self.units} if self.units else {}) | {"long_name": self.meaning}

    def blank(self, sizes: Mapping[str, int]) -> np.ndarray:
        """An array of its default."""
        return np.full([sizes[dim] for dim in self.dims], self.default, self.dtype)
