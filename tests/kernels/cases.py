"""What the kernels' tests share."""

import numpy as np

from mmtrack import AntennaArray, kernels


def assert_close(actual, expected, tolerance):
    """Equal in type and shape, and to within `tolerance` of the largest expected magnitude."""
    if isinstance(expected, tuple):
        for got, wanted in zip(actual, expected, strict=True):
            assert_close(got, wanted, tolerance)
        return
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype)
    assert abs(actual - expected).max(initial=0) <= tolerance * abs(expected).max(initial=0)


def both(function, *args):
    """What the kernel returns and what its NumPy reference does. Neither may change its arguments."""
    kernel = getattr(kernels.extension(kernels.active()), function.__name__)
    before = [np.copy(arg) for arg in args]
    results = kernel(*args), function.reference(*args)
    for arg, original in zip(args, before, strict=True):
        np.testing.assert_array_equal(arg, original)
    return results


def assert_matches_reference(function, *args, tolerance=1e-4):
    assert_close(*both(function, *args), tolerance)


def array_of(kind):
    """A line of N elements, a panel (rows, columns), or "uneven": a line with no symmetry."""
    if kind == "uneven":
        return AntennaArray([[x, 0, 0] for x in (0, 0.4, 1.1, 1.5, 2.3, 2.6, 3.4, 4.1, 4.4)])
    return AntennaArray.planar(*kind) if isinstance(kind, tuple) else AntennaArray.linear(kind)
