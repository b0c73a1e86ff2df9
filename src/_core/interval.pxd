from betapoint._core.cpu cimport Instruction


cdef struct Interval:
    # Holds the exact result for all operands that give it a value. NaN if none do.
    double lo, hi


cdef enum:
    DOUBT = 1  # some operands may give no finite value
    KINK = 2  # the slope may jump or be infinite, inside the intervals or on their edge


cdef Interval plus(Interval a, Interval b) noexcept nogil
cdef Interval minus(Interval a, Interval b) noexcept nogil
# 0 times infinity is 0: an infinite end is a bound, not a value.
cdef Interval times(Interval a, Interval b) noexcept nogil

# One step of a tape. `value` and `flags` have an entry for each slot.
cdef void step_forward(const Instruction* step, Interval* value, int* flags) noexcept nogil
# Pass the step's adjoint on to its operands. The adjoints then hold the slope of every chord,
# so a jump makes them infinite. Not for a response that is in DOUBT.
cdef void step_back(const Instruction* step, const Interval* value,
                    Interval* adjoint) noexcept nogil
