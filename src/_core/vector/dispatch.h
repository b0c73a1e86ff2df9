/* Which levels this processor can run. */
#include "kernels.h"

extern const bp_kernels bp_kernels_baseline, bp_kernels_avx2, bp_kernels_avx512;

/* Writes up to three tables, narrowest first, and returns how many. */
static int bp_supported(const bp_kernels **found)
{
    int count = 0;
    found[count++] = &bp_kernels_baseline;
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        found[count++] = &bp_kernels_avx2;
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")
        && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"))
        found[count++] = &bp_kernels_avx512;
#endif
    return count;
}
