"""Writes src/_core/vector/coefficients.h: Chebyshev fits for the vector functions.

python tools/fit_polynomials.py > src/_core/vector/coefficients.h
"""

import mpmath as mp

mp.mp.dps = 60
TINY = mp.mpf(10) ** -20
QUANTILE_REACH = 6


def exp_rest(r):
    return (mp.expm1(r) - r) / r**2 if abs(r) > TINY else mp.mpf(1) / 2


def log_rest(z):
    return (2 * mp.atanh(mp.sqrt(z)) / mp.sqrt(z) - 2) / z


def asin_rest(z):
    return (mp.asin(mp.sqrt(z)) / mp.sqrt(z) - 1) / z


def sine(z):
    return mp.sin(mp.pi / 2 * mp.sqrt(z)) / mp.sqrt(z)


def cosine(z):
    return mp.cos(mp.pi / 2 * mp.sqrt(z))


def cosine_rest(z):
    return (mp.cos(mp.sqrt(z)) - 1) / z


def sinc_rest(z):
    return (mp.sinc(mp.sqrt(z)) - 1) / z


def near_cosine_rest(z):
    return (cosine_rest(z) + mp.mpf(1) / 2) / z


def quantile(t):
    q = mp.sqrt(-mp.expm1(-(t + QUANTILE_REACH / 2)))
    return mp.sqrt(2) * mp.erfinv(q) / q


HALF_LN2 = mp.log(2) / 2
NEAR = 0, (mp.pi / 4) ** 2
FITS = [
    ("EXP_REST", "(exp(r) - 1 - r)/r^2", exp_rest, (-HALF_LN2, HALF_LN2), 11),
    ("LOG_REST", "(2*atanh(s)/s - 2)/z, z = s^2", log_rest, (0, (3 - 2 * mp.sqrt(2)) ** 2), 7),
    ("ASIN_REST", "(asin(s)/s - 1)/z, z = s^2", asin_rest, (0, 0.25), 13),
    ("SINE", "sin(t*pi/2)/t in t^2", sine, (0, 0.25), 7),
    ("COSINE", "cos(t*pi/2) in t^2", cosine, (0, 0.25), 7),
    ("COSINE_REST", "(cos(x) - 1)/z, z = x^2", cosine_rest, (0, mp.pi**2), 11),
    ("SINC_REST", "(sin(x)/x - 1)/z, z = x^2", sinc_rest, (0, mp.pi**2), 11),
    ("NEAR_SINE_REST", "SINC_REST for x <= pi/4", sinc_rest, NEAR, 6),
    ("NEAR_COSINE_REST", "(COSINE_REST + 1/2)/z for x <= pi/4", near_cosine_rest, NEAR, 6),
    (
        "QUANTILE",
        "Phi_inv(p)/q in w - QUANTILE_REACH/2, q = 2p - 1, w = -log(1 - q^2) (Giles 2011)",
        quantile,
        (-QUANTILE_REACH / 2, QUANTILE_REACH / 2),
        24,
    ),
]

if __name__ == "__main__":
    print("/* Written by tools/fit_polynomials.py. Lowest power first. */")
    print(f"#define QUANTILE_REACH {QUANTILE_REACH}.0")
    for name, meaning, function, span, terms in FITS:
        fit, error = mp.chebyfit(function, span, terms, error=True, asc=True)
        print(f"\n/* {meaning}; error {mp.nstr(error, 2)} */")
        print(f"static const double {name}[] = {{")
        for start in range(0, terms, 3):
            print("    " + " ".join(f"{float(c)!r}," for c in fit[start : start + 3]))
        print("};")
