"""One variable as a function of a standard normal one. Neither tail is ever taken as 1 - cdf."""

import numpy as np

from libc.math cimport (
    INFINITY, NAN, cosh, exp, fabs, fmax, isfinite, isnan, log, nextafter, sinh, sqrt,
)

from betapoint._core.cpu cimport BP_CELL_TERMS, Rows, kernels
from betapoint._core.normal cimport (
    normal_cdf, normal_log_cdf, normal_pdf, normal_quantile, normal_quantile_of_log,
)

KINDS = {
    "normal": NORMAL, "lognormal": LOGNORMAL, "uniform": UNIFORM, "triangular": TRIANGULAR,
    "truncated": TRUNCATED, "gapped": GAPPED, "weibull": WEIBULL, "gumbel": GUMBEL,
    "gumbel_min": GUMBEL_MIN, "table": TABLE,
}

cdef double LOG_ROOT_2PI = 0.9189385332046728
# Past this u, a tail probability is no longer a normal double.
cdef double FARTHEST = 37.5


cdef struct Mapped:
    double z, slope
    int side  # z is measured from the lower bound (-1), from 0 (0) or from the upper bound (1)


cdef inline Mapped mirrored(Mapped m) noexcept nogil:
    return Mapped(-m.z, m.slope, -m.side)


cdef inline Mapped triangular(double mode, double u) noexcept nogil:
    """On [0, 1], for u <= 0."""
    cdef double p = normal_cdf(u), rest
    if p <= mode and mode > 0:
        rest = sqrt(p * mode)
        return Mapped(rest, 0.5 * mode * normal_pdf(u) / rest if p > 0 else 0, -1)
    rest = sqrt((1 - p) * (1 - mode))
    return Mapped((p + mode - p * mode) / (1 + rest), 0.5 * (1 - mode) * normal_pdf(u) / rest, -1)


cdef inline Mapped truncated(double a, double b, double mass, double u) noexcept nogil:
    """The part of a standard normal in [a, b], for u <= 0."""
    cdef double p, z, t = mass * normal_cdf(u) / normal_pdf(a)
    if a == -INFINITY:
        z = normal_quantile_of_log(log(mass) + normal_log_cdf(u))
    elif t * fmax(1, fabs(a)) < 1e-3:
        # The quantile's series at the bound; the first term left out is 2e-13 of the sum.
        z = t * (1 + t * (a / 2 + t * ((1 + 2 * a * a) / 6 + t * a * (7 + 6 * a * a) / 24)))
        return Mapped(z, mass * normal_pdf(u) / normal_pdf(a + z), -1)
    else:
        p = normal_cdf(a) + mass * normal_cdf(u)
        if p <= 0.5:
            z = normal_quantile(p)
        else:
            z = -normal_quantile(normal_cdf(-b) + mass * normal_cdf(-u))
    return Mapped(z, mass * exp(0.5 * (z - u) * (z + u)), 0)


cdef inline Mapped gapped(double kept, double u) noexcept nogil:
    """For u <= 0. The middle of the gap stands for u = 0, so that a search starts unbiased."""
    cdef double z = normal_quantile_of_log(log(kept) + normal_log_cdf(u))
    return Mapped(z if u != 0 else 0, kept * exp(0.5 * (z - u) * (z + u)), 0)


cdef inline Mapped log_hazard(double u) noexcept nogil:
    """log(-log(sf)), which is the smallest-value Gumbel variable."""
    cdef double log_sf = normal_log_cdf(-u)
    cdef double z = log(-log_sf) if u > -9 else normal_log_cdf(u)
    return Mapped(z, exp(-0.5 * u * u - LOG_ROOT_2PI - log_sf - z), 0)


cdef Mapped tabulated(const Standard* s, double u) noexcept nogil:
    """The table holds y(u), with y unbounded; model/quantile_table.py has the links y(z)."""
    cdef Py_ssize_t low = 0, high = s.cells, middle, k
    cdef double at = min(max(u, s.edges[0]), s.edges[s.cells]), t, y = 0, slope = 0, e
    # A table stops short where the distribution's own functions gave out.
    if at != u and fabs(at) < 30 and not isfinite(s.lower if u < at else s.upper):
        return Mapped(NAN, NAN, 0)
    while high - low > 1:
        middle = (low + high) // 2
        if at < s.edges[middle]:
            high = middle
        else:
            low = middle
    e = 2 / (s.edges[high] - s.edges[low])
    t = (at - s.edges[low]) * e - 1
    for k in range(s.terms - 1, -1, -1):
        slope = slope * t + y
        y = y * t + s.coefficients[low * s.terms + k]
    slope *= e
    y += slope * (u - at)
    if isfinite(s.lower) and isfinite(s.upper):
        e = exp(-fabs(y))
        t = (s.upper - s.lower) * e / (1 + e)
        return Mapped(t if y < 0 else -t, slope * t / (1 + e), -1 if y < 0 else 1)
    if isfinite(s.lower):
        return Mapped(exp(y), slope * exp(y), -1)
    if isfinite(s.upper):
        return Mapped(-exp(-y), slope * exp(-y), 1)
    return Mapped(s.first + s.second * sinh(y), slope * s.second * cosh(y), 0)


cdef inline Mapped mapped(const Standard* s, double u) noexcept nogil:
    cdef Mapped m
    cdef double z
    if s.kind == NORMAL:
        return Mapped(u, 1, 0)
    elif s.kind == LOGNORMAL:
        z = exp(s.first * u)
        return Mapped(z, s.first * z, 0)
    elif s.kind == UNIFORM:
        m = Mapped(normal_cdf(-fabs(u)), normal_pdf(u), -1)
    elif s.kind == TRIANGULAR:
        m = triangular(s.first if u <= 0 else 1 - s.first, -fabs(u))
    elif s.kind == TRUNCATED:
        m = (truncated(s.lower, s.upper, s.first, u) if u <= 0
             else truncated(-s.upper, -s.lower, s.first, -u))
    elif s.kind == GAPPED:
        m = gapped(s.first, -fabs(u))
    elif s.kind == WEIBULL:
        m = log_hazard(u)
        z = exp(m.z / s.first)
        return Mapped(z, z * m.slope / s.first, 0)
    elif s.kind == GUMBEL:
        return mirrored(log_hazard(-u))
    elif s.kind == GUMBEL_MIN:
        return log_hazard(u)
    else:
        return tabulated(s, u)
    return m if u <= 0 else mirrored(m)


cdef inline double next_inside(double bound, double other) noexcept nogil:
    """What stands for a value that rounds onto a bound, where a model may well have no value."""
    cdef double inside = nextafter(bound, other)
    return inside if isfinite(bound) and inside != other else bound


cdef void placed_prepare(Placed* placed) noexcept nogil:
    placed.inner[0], placed.inner[1] = -INFINITY, INFINITY
    if not placed.closed:
        placed.inner[0] = next_inside(placed.anchor[0], placed.anchor[2])
        placed.inner[1] = next_inside(placed.anchor[2], placed.anchor[0])


cdef double placed_value(const Placed* placed, double u, double* slope) noexcept nogil:
    """x at u; `slope` gets dx/du."""
    cdef Mapped m = mapped(placed.standard, u)
    cdef double x = placed.anchor[1 + m.side] + placed.scale * m.z
    slope[0] = placed.scale * m.slope
    if placed.closed:
        return x
    if x <= placed.anchor[0]:
        return next_inside(placed.anchor[0], placed.anchor[2])
    if x >= placed.anchor[2]:
        return next_inside(placed.anchor[2], placed.anchor[0])
    return x


cdef double placed_normal(const Placed* placed, double x) noexcept nogil:
    """u at x, by Newton's method inside a bracket."""
    cdef double z = (x - placed.anchor[1]) / placed.scale, low = -FARTHEST - 1, high = FARTHEST + 1
    cdef double u = 0, miss, step = 4 * FARTHEST, last
    cdef Mapped m
    if isnan(x):
        return x
    if x >= placed.anchor[2]:
        return INFINITY
    if x <= placed.anchor[0]:
        return -INFINITY
    if placed.standard.kind == NORMAL:
        return z
    if placed.standard.kind == LOGNORMAL:
        return log(z) / placed.standard.first
    for _ in range(200):
        m = mapped(placed.standard, u)
        miss = m.z - (x - placed.anchor[1 + m.side]) / placed.scale
        if miss > 0 or (isnan(miss) and u > 0):
            high = u
        else:
            low = u
        last, step = step, miss / m.slope
        if not (low <= u - step <= high and fabs(step) < 0.5 * fabs(last)):
            step = u - 0.5 * (low + high)
        u -= step
        if fabs(step) < 2e-15 * fmax(1, fabs(u)):
            break
    return u if fabs(u) < FARTHEST + 0.9 else u * INFINITY


cdef double singly(const void* placed, double u) noexcept nogil:
    cdef double slope
    return placed_value(<const Placed*>placed, u, &slope)


cdef void placed_row(const Placed* placed, const double* u, double* x,
                     Py_ssize_t count) noexcept nogil:
    cdef const Standard* s = placed.standard
    if s.kind == NORMAL:
        kernels().affine(u, x, count, placed.anchor[1], placed.scale)
    elif s.kind == LOGNORMAL and placed.closed and placed.anchor[1] != 0:
        kernels().exponential(u, x, count, 0, placed.scale, s.first)
        kernels().affine(x, x, count, placed.anchor[1], 1)
    elif s.kind == LOGNORMAL:
        kernels().exponential(u, x, count, placed.anchor[1], placed.scale, s.first)
    else:
        kernels().piecewise(u, x, count, placed.anchor[1], placed.scale, &s.fast, singly, placed)


cdef class Map:
    """A standard form. `first` and `second` are, by kind:

    lognormal: the std of the logarithm.  triangular: the mode.  weibull: the shape.
    truncated, gapped: the share of the normal that is kept.
    table without bounds: the centre and the spread of its link.
    """

    def __init__(self, kind, lower, upper, first=0.0, second=0.0, edges=None, coefficients=None):
        cdef const double[::1] edge_view
        cdef const double[:, ::1] coefficient_view
        self.arguments = (kind, lower, upper, first, second, edges, coefficients)
        self.standard.kind = KINDS[kind]
        self.standard.lower, self.standard.upper = lower, upper
        self.standard.first, self.standard.second = first, second
        if self.standard.kind == TABLE:
            edge_view, coefficient_view = edges, coefficients
            self.standard.cells, self.standard.terms = coefficients.shape
            self.standard.edges = &edge_view[0]
            self.standard.coefficients = &coefficient_view[0, 0]

    def __reduce__(self):
        return Map, self.arguments

    @property
    def parameter(self):
        return self.standard.first

    def __call__(self, u):
        """z and dz/du at each u. This z may round onto a bound: it goes to no model."""
        cdef const double[::1] at = np.ravel(u).astype(float)
        result = np.empty((2, at.shape[0]))
        cdef double[:, ::1] out = result
        cdef const Standard* s = &self.standard
        cdef Mapped m
        cdef Py_ssize_t i
        for i in range(at.shape[0]):
            m = mapped(s, at[i])
            out[0, i] = m.z + (s.lower if m.side < 0 else s.upper if m.side > 0 else 0)
            out[1, i] = m.slope
        return result.reshape(2, *np.shape(u))

    cpdef prepare_blocks(self):
        """Fit the polynomials that stand in for the map on blocks.

        A cell's value is the true one for a u within 1e-11 of that given. A cell that misses
        this (a kink, or rounding near a bound) is left NaN, and its points are mapped singly.
        """
        if self.fast_coefficients is not None or self.standard.kind in (NORMAL, LOGNORMAL):
            return
        cells, reach, terms = 128, 8.0, <int>BP_CELL_TERMS
        angles = np.pi * np.arange(2 * terms + 1) / (2 * terms)
        t = (0.5 - 1e-12) * np.cos(angles)  # fitted at the odd ones, checked at all
        z, slope = self((np.arange(cells)[:, None] + 0.5 + t) * (2 * reach / cells) - reach)
        powers = np.vander(t, terms, increasing=True)
        with np.errstate(all="ignore"):
            middle = z[:, terms, None]
            fit = (z[:, 1::2] - middle) @ np.linalg.inv(powers[1::2]).T
            fit[:, :1] += middle
            error = np.abs(fit @ powers.T - z) + 2e-16 * np.abs(z)
            good = (error <= 5e-12 * slope).all(axis=1)
        cdef Rows aligned = Rows(1, (cells + 2) * terms)
        table = np.asarray(<double[:cells + 2, :terms]>aligned.data)
        table[:] = np.nan
        table[1:cells + 1][good] = fit[good]
        if self.fast_coefficients is None:  # another thread may have finished first
            self.standard.fast = Cells(aligned.data, cells, reach)
            self.fast_coefficients = aligned
