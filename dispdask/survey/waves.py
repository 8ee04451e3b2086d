"""The wave that a component records: transverse motion is a Love wave, and any in-line motion Rayleigh's."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

# Horizontal, but at an unknown angle to the line.
_EITHER = {"horizontal", "north", "east", "x", "y", "1", "2"}


class _Unstated(str):
    pass


# A default that equals "rayleigh", and yet can be told from a user's own choice of that.
UNSTATED = _Unstated("rayleigh")


def are_love_waves(components: Iterable[str]) -> bool:
    return set(components) - {""} == {"transverse"}


def wave_label(survey: xr.Dataset) -> dict[str, str]:
    """What was recorded, for `pick` and `invert`. A survey has these attributes too, for when it is lazy."""
    component = survey.variables.get("component")
    if component is None or not isinstance(component.data, np.ndarray):
        love = {"wave": "love"} if survey.attrs.get("wave") == "love" else {}
        return love | ({"motion": survey.attrs["motion"]} if "motion" in survey.attrs else {})
    components = set(component.values.ravel().tolist())
    return ({"wave": "love"} if are_love_waves(components) else {}) | motion_label(components, survey.attrs)


def motion_label(components: set[str], attrs: Mapping[Any, Any]) -> dict[str, str]:
    """What the records hold, unless that is the whole vertical motion around a blow."""
    if attrs.get("motion", "horizontal") != "horizontal":
        return {"motion": attrs["motion"]}
    return {"motion": "horizontal"} if components - {"", "vertical"} else {}


def wave_notes(components: set[str], wave: str, stated: bool) -> list[str]:
    """What a user should know of inverting these components as this wave."""
    named = sorted(components - {""})
    if are_love_waves(components):
        if wave == "love":
            return [] if stated else ["The records are transverse, so they are inverted as Love waves."]
        return ["The records are transverse, yet inverted as Rayleigh waves, since inversion.wave says so."]
    if "transverse" in components:
        return [
            f"The records mix {' and '.join(named)} motion, and so Love and Rayleigh waves. Run each alone."
        ]
    if components & _EITHER and not stated:
        return [
            f"The records are of the {named[0]} component, and are inverted as Rayleigh waves. If the "
            'geophones pointed across the line, they are Love waves: set inversion.wave = "love".'
        ]
    return []
