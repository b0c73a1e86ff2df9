/* Compiled once for each instruction-set level, with BP_LEVEL set to its name. */
#include "maps.h"
#include "pearson.h"
#include "program.h"
#include "random.h"
#include "reduce.h"
#include "strata.h"

#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)
#define TEXT_(a) #a
#define TEXT(a) TEXT_(a)

const bp_kernels JOIN(bp_kernels_, BP_LEVEL) = {
    .name = TEXT(BP_LEVEL),
    .run = run,
    .bits = bits,
    .uniforms = uniforms,
    .normals = normals,
    .strata = strata,
    .quantiles = quantiles,
    .affine = affine,
    .exponential = exponential,
    .piecewise = piecewise,
    .accumulate = accumulate,
    .power_sums = power_sums,
    .final_sums = final_sums,
    .cross_sum = cross_sum,
    .beyond = beyond,
    .type_iv_sum = type_iv_sum,
};
