import numpy as np

from dispdask.kernels.array import layout_of
from dispdask.kernels.gather import Image
from dispdask.line.stack import VOTE_LEVEL, Stack, wavenumbers


def literal_votes(row, weight):
    """Each strong peak's power, shared between the cells on either side of its parabola's vertex."""
    votes = np.zeros(row.size)
    for v in range(1, row.size - 1):
        if row[v] ** 2 > VOTE_LEVEL * row.max() ** 2 and row[v - 1] < row[v] >= row[v + 1]:
            a, b, _ = np.polyfit([-1, 0, 1], row[v - 1 : v + 2], 2)
            votes += (
                weight[v] * row[v] ** 2 * np.maximum(1 - np.abs(np.arange(row.size) - v + b / (2 * a)), 0)
            )
    return votes


def test_votes_agree_with_their_literal_twin():
    amplitude = np.random.default_rng(0).random((6, 77))
    amplitude[0], amplitude[1, 10:13] = 0, 2  # silence, and a flat top
    stack = Stack.empty(*amplitude.shape)
    wavenumber = wavenumbers(np.arange(10.0, 16), np.linspace(100, 400, 77))
    stack.add(Image(amplitude), layout_of(5 + np.arange(12.0)), wavenumber)
    expected = [literal_votes(*each) for each in zip(amplitude, stack.sums[3], strict=True)]
    assert np.count_nonzero(expected) > 100
    np.testing.assert_allclose(stack.sums[1], expected, atol=1e-4)
