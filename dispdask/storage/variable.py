"""What a schema says of one variable."""

from typing import Any, NamedTuple


class Variable(NamedTuple):
    dims: tuple[str, ...]
    units: str
    meaning: str
    dtype: str
    default: Any = None

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.units, "long_name": self.meaning}
