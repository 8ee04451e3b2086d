"""Records with known answers: layered earths, the demo's line, and each paper's experiments."""

from dispdask.survey.synthetic import (
    demo_line,
    dispersion_curve,
    earth,
    layered_survey,
    three_layer_earth,
    three_layer_gather,
    valley_earth,
)
from dispdask.survey.synthetic_pairs import (
    attenuated_curves,
    attenuated_gather,
    borehole_layer,
    four_wave_curves,
    four_wave_gather,
)
from dispdask.survey.synthetic_rcst import ricker_curve, ricker_gather, ricker_two_components, six_layer_earth

__all__ = [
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
