"""The part of the public Pearson class that a search calls in its inner loop.

Making a distribution and taking one tail would otherwise cost ten times more in Python's checks
than in the mathematics. Anything but plain, valid numbers goes to the subclass.
"""

from libc.math cimport isfinite

from betapoint._core.pearson cimport PearsonCurve, pearson_cdf, pearson_fit, pearson_sf


cdef inline bint plain(value):
    return isinstance(value, float) or (type(value) is int and -1e15 < value < 1e15)


cdef class Front:
    cdef PearsonCurve curve
    cdef double centre, spread
    cdef bint fitted
    cdef readonly tuple _four

    def __init__(self, mean=None, std=None, skewness=None, kurtosis=None, **others):
        if not others and plain(mean) and plain(std) and plain(skewness) and plain(kurtosis):
            self.centre, self.spread = mean, std
            self.fitted = (
                isfinite(self.centre + self.spread) and self.spread > 0
                and pearson_fit(&self.curve, skewness, kurtosis)
            )
        if self.fitted:
            self._four = (mean, std, skewness, kurtosis)
        else:
            self._read(mean, std, skewness=skewness, kurtosis=kurtosis, **others)

    def cdf(self, x):
        """The chance of a value at or below x."""
        if self.fitted and plain(x):
            return pearson_cdf(&self.curve, (<double>x - self.centre) / self.spread)
        return self._cdf(x)

    def sf(self, x):
        """The chance of a value above x, precise however small."""
        if self.fitted and plain(x):
            return pearson_sf(&self.curve, (<double>x - self.centre) / self.spread)
        return self._sf(x)
