"""The noise test of Serdyukov et al. (2019)."""

import numpy as np

import dispdask as dd


def noise_test(
    realisations: int = 50, methods: tuple[str, ...] = ("sfk", "phase-shift", "fk")
) -> dict[str, float]:
    """By method, the share of image maxima within 5% of theory from 15 to 55 Hz, at -13.5 dB."""
    frequency, velocity = np.arange(15, 56.0), np.arange(200, 1200, 2.0)
    truth = dd.synthetic.dispersion_curve(dd.synthetic.three_layer_earth(), frequency)
    gathers = [dd.synthetic.three_layer_gather(snr_db=-13.5, seed=seed) for seed in range(realisations)]
    shares = {}
    for method in methods:
        images = (
            dd.dispersion_image(gather, method, frequency=frequency, velocity=velocity) for gather in gathers
        )
        shares[method] = float(
            np.mean([abs(image.idxmax("velocity") / truth - 1) < 0.05 for image in images])
        )
    return shares
