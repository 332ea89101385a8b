/* exp, log and their near-zero forms. Each is within 3 units in the last place, in both
 * precisions; tests/test_elementary.py checks that against mpmath. Coefficients are Taylor's. */
#ifndef FR_ELEMENTARY_H
#define FR_ELEMENTARY_H

#include "simd/vector.h"

#define MANTISSA_BITS BY_PRECISION(23, 52)
#define EXPONENT_BIAS BY_PRECISION(127, 1023)
/* Adding this rounds to an integer and leaves it in the low bits. */
#define ROUNDER ((real)BY_PRECISION(0x1.8p23, 0x1.8p52))
/* log 2 in two parts, the first so short that its product with an exponent is exact. */
#define LN2_HIGH ((real)BY_PRECISION(0x1.62ep-1, 0x1.62e42fep-1))
#define LN2_LOW ((real)BY_PRECISION(0x1.0bfbe8e7bcd5ep-15, 0x1.f473de6af278fp-30))
/* Below EXP_MIN, exp gives 0. Above EXP_MAX the caller must clamp. */
#define EXP_MIN ((real)BY_PRECISION(-87, -708))
#define EXP_MAX ((real)BY_PRECISION(88, 709))

/* Even and odd terms run apart, which halves the chain of dependent operations. */
INLINE vreal polynomial(vreal x, const double *coefs, int count) {
    const vreal square = x * x;
    vreal part[2];
    UNROLL for (int i = count - 1; i >= 0; i--) {
        part[i % 2] =
            i >= count - 2 ? splat((real)coefs[i]) : part[i % 2] * square + (real)coefs[i];
    }
    return part[1] * x + part[0];
}

/* exp(x) = power * (1 + excess) */
typedef struct {
    vreal power, excess;
} exp_parts;

INLINE exp_parts split_exp(vreal x) {
    static const double series[] = {1. / 2,       1. / 6,        1. / 24,        1. / 120,
                                    1. / 720,     1. / 5040,     1. / 40320,     1. / 362880,
                                    1. / 3628800, 1. / 39916800, 1. / 479001600, 1. / 6227020800};
    const vmask underflows = x < EXP_MIN;
    x = keep(~underflows, x);
    const vreal shifted = x * (real)1.4426950408889634 + ROUNDER;
    const vreal n = shifted - ROUNDER;
    const vreal r = (x - n * LN2_HIGH) - n * LN2_LOW;
    const vreal power = (vreal)(((vbits)shifted + EXPONENT_BIAS) << MANTISSA_BITS);
    return (exp_parts){keep(~underflows, power),
                       r * r * polynomial(r, series, BY_PRECISION(6, 12)) + r};
}

INLINE vreal exp_of(exp_parts parts) {
    return parts.power * parts.excess + parts.power;
}

INLINE vreal expm1_of(exp_parts parts) {
    return parts.power * parts.excess + (parts.power - 1);
}

INLINE vreal vexp(vreal x) {
    return exp_of(split_exp(x));
}

/* log(base + x) for a base of 0 or 1, without rounding the sum, which must be a positive normal
 * number below half the largest. */
INLINE vreal log_of_sum(vreal base, vreal x) {
    static const double series[] = {2. / 3,  2. / 5,  2. / 7,  2. / 9,  2. / 11,
                                    2. / 13, 2. / 15, 2. / 17, 2. / 19, 2. / 21};
    const vbits one = (vbits)splat(1), root_half = (vbits)splat((real)0.7071067811865476);
    const vbits biased = ((vbits)(base + x) + (one - root_half)) >> MANTISSA_BITS;
    const vreal exponent = (vreal)(biased + (vbits)splat(ROUNDER)) - (ROUNDER + EXPONENT_BIAS);
    const vreal shrink = (vreal)(one + one - (biased << MANTISSA_BITS));
    const vreal f = x * shrink + (base * shrink - 1);
    /* log(1 + f) = 2 atanh(s), and 2 s = f - s f. */
    const vreal s = f / (f + 2), square = s * s;
    const vreal tail = square * polynomial(square, series, BY_PRECISION(4, 10));
    return exponent * LN2_HIGH + (f + (s * (tail - f) + exponent * LN2_LOW));
}

INLINE vreal vlog(vreal x) {
    return log_of_sum(splat(0), x);
}

INLINE vreal vlog1p(vreal x) {
    return log_of_sum(splat(1), x);
}

#endif
