"""The settings of pre-processing."""

from typing import Self

from pydantic import Field, model_validator

from dispdask.io.options import Options


class PreprocessOptions(Options):
    """As the arguments of `preprocess`, and whether to stack repeated blows."""

    start: float | None = None
    end: float | None = Field(None, gt=0)
    slowest: float | None = Field(None, gt=0)
    fastest: float | None = Field(None, gt=0)
    low_cut: float | None = Field(None, gt=0)
    high_cut: float | None = Field(None, gt=0)
    taper: float = Field(0.03, ge=0)
    exclude_shots: tuple[int | str, ...] = ()
    exclude_channels: tuple[int, ...] = ()
    reverse_channels: tuple[int, ...] = ()
    stack_blows: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for lower, upper in (("start", "end"), ("slowest", "fastest"), ("low_cut", "high_cut")):
            low, high = getattr(self, lower), getattr(self, upper)
            if low is not None and high is not None and low >= high:
                raise ValueError(f"{lower} ({low:g}) must be below {upper} ({high:g})")
        return self
