"""One design-point search for each of many parameter sets, without returning to Python."""

import numpy as np

from libc.math cimport NAN, isfinite
from libc.string cimport memset

from betapoint._core.cpu cimport Rows
from betapoint._core.evaluator cimport require
from betapoint._core.margin cimport Margin
from betapoint._core.marginal cimport Placed, Standard
from betapoint._core.program cimport TapeEvaluator
from betapoint._core.search cimport CONVERGED, STALLED, UNFINISHED, Search
from betapoint._core.transform cimport Transform


def search_each(Transform shared, TapeEvaluator evaluator, limit, const double[:, ::1] parameters,
                const Py_ssize_t[::1] followers, const double[:, :, ::1] placements):
    """Returns beta, and (sets, variables) arrays of x and alpha. Beta is NaN where it failed.

    `placements[set, k]` is the scale, lower bound, location, upper bound and shape parameter of
    the variable `followers[k]`.
    """
    cdef Transform transform = Transform(*shared.arguments)  # a copy, as it is changed
    cdef Margin margin = Margin(transform, evaluator, *limit)
    cdef Search search = Search(margin)
    cdef Py_ssize_t count = parameters.shape[0], n = transform.size, j, k, i
    cdef Rows memory = Rows(1, followers.shape[0] * sizeof(Standard) // sizeof(double))
    cdef Standard* standards = <Standard*>memory.data
    cdef Placed* placed
    cdef int status
    cdef bint good
    cdef double distance
    require(parameters.shape[1], evaluator.parameters)
    require(placements.shape[0], count)
    found = np.empty(count), np.empty((count, n)), np.empty((count, n))
    cdef double[::1] beta = found[0]
    cdef double[:, ::1] x = found[1], alpha = found[2]
    search.prepare_to_learn()
    for k in range(followers.shape[0]):
        standards[k] = transform.placed[followers[k]].standard[0]
        transform.placed[followers[k]].standard = standards + k
    with nogil:
        for j in range(count):
            for k in range(followers.shape[0]):
                placed = transform.placed + followers[k]
                placed.scale, standards[k].first = placements[j, k, 0], placements[j, k, 4]
                for i in range(3):
                    placed.anchor[i] = placements[j, k, 1 + i]
            evaluator.bind(&parameters[j, 0])
            margin.reset()
            memset(search.u, 0, n * sizeof(double))
            status = search.nearest(False, 40)
            if status == STALLED or status == UNFINISHED:
                status = search.nearest(True, 200)
            distance = search.distance()
            good = status == CONVERGED and isfinite(distance) and margin.reach > 0.99 * distance
            beta[j] = margin.side * distance + 0.0 if good else NAN
            for i in range(n):
                x[j, i], alpha[j, i] = search.x[i], 0.0 - margin.side * search.normal[i]
    return found
