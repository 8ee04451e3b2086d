"""What all plots share."""

# Perceptually uniform, and readable with the common colour-vision deficiencies.
COLORMAP = "viridis"
# Okabe and Ito's palette, in an order that stands out against the colour map.
LINE_COLORS = ("#D55E00", "#CC79A7", "#56B4E9", "#E69F00", "#009E73", "#0072B2")
# Each verdict's colour and marker.
VERDICTS = {"good": ("#009E73", "circle"), "doubtful": ("#E69F00", "triangle"), "unusable": ("#D55E00", "x")}
GROUND, BEDROCK = "#5b4636", "#c1121f"
HEIGHT = 340  # px
