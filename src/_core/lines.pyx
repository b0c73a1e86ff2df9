"""Line sampling's inner loop: the exact chance of failure along each of many parallel lines."""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite

from betapoint._core.cpu cimport Rows
from betapoint._core.evaluator cimport require
from betapoint._core.normal cimport normal_cdf
from betapoint._core.probe cimport Probe


cdef struct Bracket:
    # A stretch of a line whose ends are on different sides of the limit.
    Py_ssize_t line
    double safe, failed, safe_margin, failed_margin  # positions on the line, and margins there
    double root
    bint open


cdef inline double mass(double start, double end) noexcept nogil:
    if not end > start:
        return 0
    if start > -end:
        return normal_cdf(-start) - normal_cdf(-end)
    return normal_cdf(end) - normal_cdf(start)


cdef inline void aim(Bracket* b) noexcept nogil:
    """Regula falsi, or the middle where an end has no value."""
    b.root = (b.safe + b.failed) / 2
    if isfinite(b.failed_margin):
        b.root = b.safe + (b.failed - b.safe) * b.safe_margin / (b.safe_margin - b.failed_margin)


cdef inline void narrow(Bracket* b, double margin, double tolerance) noexcept nogil:
    """Move an end to the root, where the margin has been found, and aim again."""
    cdef double before = b.root, width = fabs(b.failed - b.safe)
    cdef bint flat = margin == (b.failed_margin if margin <= 0 else b.safe_margin)
    cdef double drop = 1 - margin / (b.failed_margin if margin <= 0 else b.safe_margin)
    # Anderson & Bjorck (1973): an end that stays has its margin scaled down.
    drop = drop if 0 < drop < 1 else 0.5
    if margin <= 0:
        b.failed, b.failed_margin, b.safe_margin = before, margin, b.safe_margin * drop
    else:
        b.safe, b.safe_margin, b.failed_margin = before, margin, b.failed_margin * drop
    aim(b)
    # A short step is a sign of the root only if the margin has fallen too.
    if flat or drop == 0.5 or drop < 0.3:
        b.root = (b.safe + b.failed) / 2
        b.open = width > 4 * tolerance
    else:
        b.open = fabs(b.root - before) > tolerance


def along(Probe probe, const double[:, ::1] feet, const double[::1] direction,
          const double[::1] nodes, const double[::1] starts, double tolerance, int rounds):
    """The chance of failure on each line `feet[:, j] + t*direction`, over t >= starts[j].

    Each line is tried at the rising `nodes`, and every change of side is then narrowed down.
    Beyond the first and last nodes a line is taken to stay as it is. Returns rows of sure and of
    possible failure.
    """
    cdef Py_ssize_t n = probe.size, count = feet.shape[1], last = nodes.shape[0] - 1
    cdef Py_ssize_t i, j, k, total = 0, now
    require(feet.shape[0], n)
    cdef Rows rows = Rows(n + probe.limits + 1, count * (last + 1))
    cdef Rows memory = Rows(1, count * last * sizeof(Bracket) // sizeof(double))
    cdef Bracket* brackets = <Bracket*>memory.data
    cdef Bracket* b
    cdef double* found = rows.data + (n + probe.limits) * rows.stride
    result = np.zeros((2, count))
    cdef double[:, ::1] out = result
    cdef double[:, ::1] margin = np.empty((count, last + 1))
    cdef unsigned char[:, ::1] sure = np.empty((count, last + 1), dtype=np.uint8)
    cdef double start, end, piece
    with nogil:
        for i in range(n):
            for j in range(count):
                for k in range(last + 1):
                    rows.data[i * rows.stride + j * (last + 1) + k] = (
                        feet[i, j] + nodes[k] * direction[i]
                    )
        probe.evaluate(rows.data, rows.stride, count * (last + 1))
        for j in range(count):
            for k in range(last + 1):
                i = j * (last + 1) + k
                margin[j, k] = found[i]
                sure[j, k] = found[i] <= 0 and probe.surely_fails(rows.data + n * rows.stride + i,
                                                                  rows.stride)
                if k and (found[i] <= 0) != (found[i - 1] <= 0):
                    now = found[i] <= 0
                    brackets[total] = Bracket(
                        j, nodes[k - now], nodes[k - 1 + now], found[i - now], found[i - 1 + now],
                        0, nodes[k] > starts[j],
                    )
                    aim(brackets + total)
                    total += 1
        for _ in range(rounds):
            now = 0
            for k in range(total):
                if brackets[k].open:
                    for i in range(n):
                        rows.data[i * rows.stride + now] = (
                            feet[i, brackets[k].line] + brackets[k].root * direction[i]
                        )
                    now += 1
            if not now:
                break
            probe.evaluate(rows.data, rows.stride, now)
            now = 0
            for k in range(total):
                if brackets[k].open:
                    narrow(brackets + k, found[now], tolerance)
                    now += 1
        b = brackets
        for j in range(count):
            for k in range(-1, last + 1):  # the stretch after node k
                start = nodes[k] if k >= 0 else -INFINITY
                end = nodes[k + 1] if k < last else INFINITY
                i, now = max(k, 0), min(k + 1, last)
                if (margin[j, i] <= 0) != (margin[j, now] <= 0):
                    start, end = (start, b.root) if margin[j, i] <= 0 else (b.root, end)
                    i = now = i if margin[j, i] <= 0 else now
                    b += 1
                if margin[j, i] <= 0:
                    piece = mass(max(start, starts[j]), end)
                    out[0, j] += piece * (sure[j, i] and sure[j, now])
                    out[1, j] += piece
    return result
