from betapoint._core.marginal cimport Placed


cdef class Transform:
    # From independent standard normals u to the variables x (Nataf): z = L u, x[i] = x_i(z[i]).
    # Immutable. Row i of L is factor[k] at column[k], for k in start[i]:start[i + 1]; an empty
    # row stands for that of the identity.
    cdef readonly Py_ssize_t size
    cdef readonly bint correlated
    cdef Placed* placed
    cdef const int* start
    cdef const int* column
    cdef const double* factor
    cdef tuple arguments
    cdef bint ready

    # x at u. scale[i] = dx[i]/dz[i], signed towards the median as Evaluator.gradient wants.
    cdef void point(self, const double* u, double* x, double* scale) noexcept nogil
    # Turn a gradient by x into the gradient by u, in place.
    cdef void pull_back(self, const double* scale, double* gradient) noexcept nogil
    # Needed once, before `block`.
    cdef int open_block(self) except -1
    # Rows of u to rows of x, which without correlation may be the same. `spare` is one row of
    # working memory.
    cdef void block(self, const double* u, Py_ssize_t u_stride, double* x, Py_ssize_t x_stride,
                    Py_ssize_t count, double* spare) noexcept nogil
