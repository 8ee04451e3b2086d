import re
from xml.etree import ElementTree

import numpy as np

from dispdask.viz.report.noise import noise_html


def test_a_petal_points_to_the_source_and_names_stay_text():
    directions = np.zeros((3, 36), int)
    directions[:, 9] = 5
    array = {
        "name": "<b>ring",
        "layout": "A 2D array",
        "stations": ["<i>", "B", "C"],
        "x": [0, 9, 0],
        "y": [0, 0, 9],
    }
    page = noise_html([array | {"frequency": [3, 4, 5], "directions": directions.tolist()}])
    tree = ElementTree.fromstring(page)
    corners = np.array(re.split("[ ,]", tree.find(".//polygon").get("points")), float).reshape(3, 2)
    assert (corners[1:, 0] > 80).all() and abs(corners[1:, 1]).max() < 10
    assert {"<b>ring", "<i>", "Most from 90°"} <= set(tree.itertext())
