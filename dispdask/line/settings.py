"""The settings of windows."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from dispdask.io.options import Options

AUTO = "auto"


class WindowOptions(Options):
    length: float | Literal["auto"] | None = None  # m; without it, one window for each spread
    step: float | None = Field(None, ge=0.01)  # m; a quarter of the length by default
    min_offset: float = Field(0.0, ge=0)  # m
    max_offset: float | None = Field(None, gt=0)  # m
    # "forward" takes waves that travel toward greater positions, "reverse" the others.
    side: Literal["both", "forward", "reverse"] = "both"
    channels: tuple[int, ...] | None = None  # the only channels to use, counted from 1

    @field_validator("length", mode="before")
    @classmethod
    def _metres_or_auto(cls, given: Any) -> Any:
        if given is None or str(given).strip().lower() == AUTO:
            return given and AUTO
        try:
            if not isinstance(given, bool) and 0 < float(given) < float("inf"):
                return float(given)
        except (TypeError, ValueError):
            pass
        shown = str(given).lower() if isinstance(given, bool) else repr(given)
        raise ValueError(
            f"windows.length = {shown}: input should be a number of metres greater than 0, or auto"
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.step is not None and self.length is None:
            raise ValueError("a step needs a window length: give --window too")
        if self.max_offset is not None and self.max_offset <= self.min_offset:
            raise ValueError(
                f"max_offset ({self.max_offset:g} m) must be above min_offset ({self.min_offset:g} m)"
            )
        if self.channels is not None and (len(self.channels) < 2 or min(self.channels) < 1):
            raise ValueError("channels must list at least two channels, counted from 1")
        return self
