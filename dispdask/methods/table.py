"""The imaging methods. One line here gives a method to the API, the command line and the dashboard."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from inspect import Parameter, signature
from typing import Any

import numpy as np

from dispdask.errors import InputError
from dispdask.kernels.gather import Gather, Image


@dataclass(frozen=True)
class Method:
    """`kernel(gather, frequency, velocity, *, options...) -> Image`, named as `module.function`."""

    kernel: str
    cost: float = 0.7  # roughly, in slant f-k images
    noise: float = 1.0  # mean of channels * amplitude**2 in pure noise; a maximum over time raises it
    gives_group: bool = False  # its images have a group slowness
    coherent: bool = False  # a window adds its shots' complex beams, not their powers
    batched: bool = False  # the kernel takes and returns lists
    windows: str | None = None  # a kernel that shares work between the windows of a gather
    version: int = 1  # raised when its images change, so that stored ones are made again

    @cached_property
    def function(self) -> Callable[..., Any]:
        return _kernel(self.kernel)

    @cached_property
    def defaults(self) -> dict[str, Any]:
        parameters = signature(self.function).parameters.values()
        return {p.name: p.default for p in parameters if p.kind is Parameter.KEYWORD_ONLY}

    def images(
        self, gathers: Sequence[Gather], frequency: np.ndarray, velocity: np.ndarray, options: dict[str, Any]
    ) -> list[Image]:
        if self.batched:
            return list(self.function(gathers, frequency, velocity, **options))
        return [self.function(gather, frequency, velocity, **options) for gather in gathers]

    def window_images(
        self,
        gather: Gather,
        parts: Sequence[slice],
        frequency: np.ndarray,
        velocity: np.ndarray,
        options: dict[str, Any],
    ) -> Iterator[Image]:
        """An image for each run of a gather's channels, in order. None depends on the other runs."""
        if self.windows:
            return _kernel(self.windows)(gather, parts, frequency, velocity, **self.defaults | options)
        return (self.images([gather.part(part)], frequency, velocity, options)[0] for part in parts)


def _kernel(path: str) -> Callable[..., Any]:
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"dispdask.kernels.{module}"), name)


METHODS = {
    "sfk": Method(
        "slant_fk.slant_fk",
        cost=1,
        noise=2.0,
        gives_group=True,
        windows="slant_fk.slant_fk_windows",
        version=2,
    ),
    "rcst": Method("rcst.rcst_image", cost=25, version=2),
    "double-correction": Method(
        "double_correction.image.double_correction_image", cost=7, noise=2.4, gives_group=True, version=2
    ),
    "phase-shift": Method("phase_shift.phase_shift", batched=True),
    "fk": Method("classical.fk"),
    "slant-stack": Method("classical.slant_stack"),
    "fdbf": Method("classical.beamform"),
    "cmpcc": Method("cmpcc.cmpcc", coherent=True),
}


def method_named(name: str, options: dict[str, Any] | None = None) -> Method:
    """Look a method up, and check the options meant for it against its kernel's defaults."""
    if name not in METHODS:
        raise InputError(f"Unknown method {name!r}. Choose one of {', '.join(METHODS)}.")
    method = METHODS[name]
    for key, value in (options or {}).items():
        defaults = method.defaults
        if key not in defaults:
            known = f"Its options are {', '.join(defaults)}" if defaults else "It has no options"
            raise InputError(f"Method {name} has no option {key!r}. {known}.")
        _check_option(key, value, defaults[key])
    return method


def _check_option(key: str, value: Any, default: Any) -> None:
    if isinstance(default, bool) and not isinstance(value, bool | np.bool_):
        raise InputError(f"{key} is {value!r}. Give true or false.")
    if type(default) is int and (
        isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 0
    ):
        raise InputError(f"{key} is {value!r}. Give a whole number, not negative.")
    if isinstance(default, float):
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float | np.number)
            or not np.isfinite(value)
        ):
            raise InputError(f"{key} is {value!r}. Give a number.")
        if key == "gamma" and not 0.1 <= float(value) <= 50:
            raise InputError(f"gamma is {value}. Give the window's width in periods, from 0.1 to 50.")
