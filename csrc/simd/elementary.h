/* exp, log and their near-zero forms. Each is within 3 units in the last place, in both
 * precisions; tests/kernels/test_elementary.py checks that against mpmath. */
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

/* log(1 + f) - f, for 1 + f between the roots of 1/2 and 2. */
INLINE vreal log_remainder(vreal f) {
#if FR_SINGLE
    /* From tools/coefficients.py. So short a polynomial costs less than a division. */
    static const double series[] = {-0.4999999765, 0.3333333003,  -0.2500078124,
                                    0.2000123446,  -0.1662664563, 0.1420485595,
                                    -0.1312755565, 0.1272267279,  -0.07673641502};
    return f * f * polynomial(f, series, 9);
#else
    static const double series[] = {2. / 3,  2. / 5,  2. / 7,  2. / 9,  2. / 11,
                                    2. / 13, 2. / 15, 2. / 17, 2. / 19, 2. / 21};
    /* log(1 + f) = 2 atanh(s), and 2 s = f - s f. */
    const vreal s = f / (f + 2), square = s * s;
    return s * (square * polynomial(square, series, 10) - f);
#endif
}

/* The power of two nearest to x, as a shift of the exponent's bits. */
INLINE vbits binade(vreal x) {
    const vbits root_half = (vbits)splat((real)0.7071067811865476);
    return ((vbits)x - root_half) & (~(real_unsigned)0 << MANTISSA_BITS);
}

/* log(2^n (1 + f)), where `shift` holds n. */
INLINE vreal log_from_parts(vbits shift, vreal f) {
#if FR_SINGLE
    const vreal n = __builtin_convertvector((vmask)shift, vreal);
    return n * (real)(0x1p-23 * 0.6931471805599453) + (f + log_remainder(f));
#else
    /* Before AVX-512 there is no vector conversion from 64-bit integers. */
    const vbits biased = (shift + (vbits)splat(1)) >> MANTISSA_BITS;
    const vreal n = (vreal)(biased + (vbits)splat(ROUNDER)) - (ROUNDER + EXPONENT_BIAS);
    return n * LN2_HIGH + (f + (log_remainder(f) + n * LN2_LOW));
#endif
}

/* log(base + x) for a base of 0 or 1, without rounding the sum. Here and below, the logarithm's
 * argument must be a positive normal number below half the largest. */
INLINE vreal log_of_sum(vreal base, vreal x) {
    const vbits shift = binade(base + x);
    const vreal shrink = (vreal)((vbits)splat(1) - shift);
    return log_from_parts(shift, x * shrink + (base * shrink - 1));
}

INLINE vreal vlog(vreal x) {
    const vbits shift = binade(x);
    return log_from_parts(shift, (vreal)((vbits)x - shift) - 1);
}

/* In single precision this takes half the operations of vlog. For x from 2^-32 to 1, its absolute
 * error is below 5e-6. */
INLINE vreal coarse_log(vreal x) {
#if FR_SINGLE
    /* From tools/coefficients.py. */
    static const double series[] = {-2.099647849,  4.205234841,  -3.647120395,  2.226943461,
                                    -0.8520795952, 0.1837008412, -0.01702961059};
    const vreal mantissa = (vreal)(((vbits)x & ((1u << MANTISSA_BITS) - 1)) | (vbits)splat(1));
    const vreal exponent = __builtin_convertvector((vmask)x - (vmask)mantissa, vreal);
    vreal sum = splat((real)series[6]);
    UNROLL for (int i = 5; i >= 0; i--) sum = sum * mantissa + (real)series[i];
    return exponent * (real)(0x1p-23 * 0.6931471805599453) + sum;
#else
    return vlog(x);
#endif
}

INLINE vreal vlog1p(vreal x) {
    return log_of_sum(splat(1), x);
}

#endif
