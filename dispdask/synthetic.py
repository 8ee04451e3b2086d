"""Records with known answers: layered earths, the demo's line, and each paper's experiments."""

from dispdask.synthetics.layered import (
    demo_line,
    dispersion_curve,
    earth,
    layered_survey,
    three_layer_earth,
    three_layer_gather,
    valley_earth,
)
from dispdask.synthetics.noise import ambient_noise
from dispdask.synthetics.pairs import (
    attenuated_curves,
    attenuated_gather,
    borehole_layer,
    four_wave_curves,
    four_wave_gather,
)
from dispdask.synthetics.ricker import ricker_curve, ricker_gather, ricker_two_components, six_layer_earth

__all__ = [
    "ambient_noise",
    "attenuated_curves",
    "attenuated_gather",
    "borehole_layer",
    "demo_line",
    "dispersion_curve",
    "earth",
    "four_wave_curves",
    "four_wave_gather",
    "layered_survey",
    "ricker_curve",
    "ricker_gather",
    "ricker_two_components",
    "six_layer_earth",
    "three_layer_earth",
    "three_layer_gather",
    "valley_earth",
]
