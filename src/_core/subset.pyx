"""One run of subset simulation (Au & Beck 2001).

The chains move by adaptive conditional sampling (Papaioannou et al. 2015), which works in any
number of dimensions. Only the points strictly below a level go on, as in Brehier et al. (2016),
so tied margins bias nothing and cannot make it loop.
"""

import numpy as np

from libc.math cimport exp, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from betapoint._core.cpu cimport Generator, Rows, kernels, padded
from betapoint._core.points cimport key_generator
from betapoint._core.probe cimport Probe, as_array


cdef enum:
    STEPS = 10  # of each chain, so a level keeps a tenth of the probability

STEPS_A_LEVEL = STEPS


def descend(Probe probe, uint64_t seed, uint64_t stream, Py_ssize_t chains, long long budget,
            double floor):
    """Returns (status, probability of the last level, its points).

    The points are columns of u and then the probe's margins. The status is "failure" when enough
    of them fail, "floor" when the probability is below `floor`, "flat" when none has a margin
    below the others, and "budget".
    """
    cdef Py_ssize_t n = probe.size, height = n + probe.limits + 1, total = chains * STEPS
    cdef Py_ssize_t i, k, step, accepted, found, offset
    cdef Rows level = Rows(height, total)
    cdef Rows state = Rows(height, chains), trial = Rows(height, chains)
    cdef Py_ssize_t wide = level.stride, narrow = state.stride
    cdef Py_ssize_t[::1] below, taken = np.empty(chains, dtype=np.intp)
    cdef Generator generator
    cdef double weight = 1, threshold, spread = 0.6
    points = as_array(level)[:, :total]
    if budget < total:
        return "budget", 1.0, points[:, :0].copy()
    key_generator(&generator, seed, stream, 1, 0)
    with nogil:
        kernels().normals(&generator, level.data, n * wide)
        probe.evaluate(level.data, wide, total)
    while True:
        budget -= total
        threshold = np.partition(points[height - 1], chains)[chains]
        below = np.flatnonzero(points[height - 1] < threshold)
        found = below.shape[0]
        status = (
            "failure" if threshold <= 0 else "floor" if weight < floor
            else "flat" if not found else "budget" if budget < total else ""
        )
        if status:
            return status, weight, points.copy()
        weight *= <double>found / total
        with nogil:
            kernels().uniforms(&generator, trial.data, padded(1))
            offset = <Py_ssize_t>(trial.data[0] * found)
            for i in range(height):
                for k in range(chains):
                    state.data[i * narrow + k] = level.data[i * wide + below[(k + offset) % found]]
            for step in range(STEPS):
                kernels().normals(&generator, trial.data, n * narrow)
                kernels().affine(trial.data, trial.data, n * narrow, 0, spread)
                kernels().accumulate(state.data, trial.data, n * narrow, sqrt(1 - spread * spread))
                probe.evaluate(trial.data, narrow, chains)
                accepted = move(state.data, trial.data, narrow, height, chains, threshold,
                                &taken[0])
                for i in range(height):
                    memcpy(level.data + i * wide + step * chains, state.data + i * narrow,
                           chains * sizeof(double))
                spread = min(spread * exp((<double>accepted / chains - 0.44) / sqrt(step + 1.0)), 1)


cdef Py_ssize_t move(double* state, const double* trial, Py_ssize_t stride, Py_ssize_t height,
                     Py_ssize_t chains, double threshold, Py_ssize_t* taken) noexcept nogil:
    """Take the trial points whose last row is below the threshold. Returns how many."""
    cdef Py_ssize_t i, k, accepted = 0
    for k in range(chains):
        taken[accepted] = k
        accepted += trial[(height - 1) * stride + k] < threshold
    for i in range(height):
        for k in range(accepted):
            state[i * stride + taken[k]] = trial[i * stride + taken[k]]
    return accepted
