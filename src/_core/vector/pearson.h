/* The sum over the nodes of Pearson's type IV tail. pearson_iv.pyx has the integral. */
#include "elementary.h"

/* log(1 + d) - d. The series' first term left out is 1e-16 of the result at |d| = 0.1. */
INLINE void log1p_minus(vd *d, const int n)
{
    static const double atanh_rest[] = {2. / 3, 2. / 5, 2. / 7, 2. / 9, 2. / 11};
    vd whole[GANG], w[GANG], square[GANG], series[GANG];
    ALL(whole[k] = choose(BELOW(splat(-1.0), d[k]), 1.0 + d[k], splat(1e-300)));
    log_of_positive(whole, n);
    ALL(w[k] = d[k] / (2.0 + d[k]), square[k] = w[k] * w[k]);
    POLYNOMIAL(series, square, atanh_rest);
    ALL(d[k] = choose(BELOW(splat(0.1), magnitude(d[k])), whole[k] - d[k],
                      w[k] * fused(square[k], series[k], -d[k])));
}

static double type_iv_sum(const bp_type_iv *tail, const double *nodes, const double *weights)
{
    const bp_type_iv c = *tail;
    vd sum = {0};
    EACH_GANG(BP_TYPE_IV_NODES, {
        vd s[n], square[n], cosine[n], sinc[n], y[n];
        ALL(s[k] = c.span * load(AT(nodes)), s[k] = c.end * s[k] * (2.0 - s[k]));
        ALL(square[k] = (c.frequency * s[k]) * (c.frequency * s[k]));
        POLYNOMIAL(cosine, square, COSINE_REST);
        POLYNOMIAL(sinc, square, SINC_REST);
        /* u(s), less its constant and linear terms */
        ALL(cosine[k] = square[k] * fused(-c.half_slope * s[k], sinc[k], cosine[k]));
        ALL(y[k] = cosine[k] - c.half_slope * s[k]);
        log1p_minus(y, n);
        ALL(y[k] = c.power * (y[k] + cosine[k]) - c.z * s[k]);
        ALL(y[k] = choose(BELOW(splat(-700.0), y[k]), y[k], splat(-700.0)));
        exp_of_moderate(y, n);
        ALL(sum = fused(load(AT(weights)) * (1.0 - c.span * load(AT(nodes))), y[k], sum));
    })
    return total(sum);
}
