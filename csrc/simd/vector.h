/* Vector types. Each kernel source is compiled once for each instruction set and precision, which
 * the build chooses with FR_SET, FR_VECTOR_BYTES and FR_SINGLE. */
#ifndef FR_VECTOR_H
#define FR_VECTOR_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#define FR_JOIN_(a, b) a##_##b
#define FR_JOIN(a, b) FR_JOIN_(a, b)
#define KERNEL(name) FR_JOIN(fr_##name, FR_SET)
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 32")

#define DOUBLE_LANES (FR_VECTOR_BYTES / 8)
#if FR_SINGLE
typedef float real;
typedef int32_t real_bits;
typedef uint32_t real_unsigned;
#define LANES (FR_VECTOR_BYTES / 4)
#define BY_PRECISION(single, full) (single)
#else
typedef double real;
typedef int64_t real_bits;
typedef uint64_t real_unsigned;
#define LANES DOUBLE_LANES
#define BY_PRECISION(single, full) (full)
#endif

typedef real vreal __attribute__((vector_size(FR_VECTOR_BYTES)));
typedef real_bits vmask __attribute__((vector_size(FR_VECTOR_BYTES)));
typedef real_unsigned vbits __attribute__((vector_size(FR_VECTOR_BYTES)));
typedef double vdouble __attribute__((vector_size(FR_VECTOR_BYTES)));

/* A strip is one value for each row of a tile. Twenty-odd of them fit in the first-level cache. */
#define STRIP_VECTORS (1024 / FR_VECTOR_BYTES)
#define TILE_ROWS (STRIP_VECTORS * LANES)
typedef union {
    vreal v[STRIP_VECTORS];
    real at[TILE_ROWS];
    char padded[1024 + 64]; /* so that neighbouring strips use different cache sets */
} strip;

INLINE vreal splat(real x) {
    return x - (vreal){0};
}

INLINE vreal choose(vmask condition, vreal yes, vreal no) {
    return (vreal)((condition & (vmask)yes) | (~condition & (vmask)no));
}

INLINE vreal keep(vmask condition, vreal x) {
    return (vreal)(condition & (vmask)x);
}

INLINE vreal magnitude(vreal x) {
    return (vreal)((vbits)x & ~(vbits)splat((real)-0.0));
}

INLINE vreal at_most(vreal x, real limit) {
    return choose(x > limit, splat(limit), x);
}

/* ALTERNATE picks every other lane of two vectors laid end to end. Repeated, it transposes a
 * square of vectors or sums each of them. */
#define ALTERNATE_2(o) o, 2 + o
#define ALTERNATE_4(o) ALTERNATE_2(o), 4 + o, 6 + o
#define ALTERNATE_8(o) ALTERNATE_4(o), 8 + o, 10 + o, 12 + o, 14 + o
#define ALTERNATE_16(o)                                                                            \
    ALTERNATE_8(o), 16 + o, 18 + o, 20 + o, 22 + o, 24 + o, 26 + o, 28 + o, 30 + o
#if FR_VECTOR_BYTES == 16
#define DOUBLE_PICK ALTERNATE_2
#define SINGLE_PICK ALTERNATE_4
#elif FR_VECTOR_BYTES == 32
#define DOUBLE_PICK ALTERNATE_4
#define SINGLE_PICK ALTERNATE_8
#else
#define DOUBLE_PICK ALTERNATE_8
#define SINGLE_PICK ALTERNATE_16
#endif
#if FR_SINGLE
#define REAL_PICK SINGLE_PICK
#else
#define REAL_PICK DOUBLE_PICK
#endif
#ifdef __clang__
#define SHUFFLE(a, b, type, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, type, ...) __builtin_shuffle(a, b, (type){__VA_ARGS__})
#endif
typedef int64_t vdouble_index __attribute__((vector_size(FR_VECTOR_BYTES)));
#define ALTERNATE(a, b, first) SHUFFLE(a, b, vmask, REAL_PICK(first))
#define ALTERNATE_DOUBLES(a, b, first) SHUFFLE(a, b, vdouble_index, DOUBLE_PICK(first))

/* Sums each of `count` vectors, a power of two; lane i of the results holds vector i's sum. Every
 * sum takes the same order, whatever `count` is. */
INLINE void sum_each(vreal *vectors, int count) {
    UNROLL for (int width = LANES; width > 1; width /= 2) {
        const int pairs = count > 1 ? count / 2 : 1;
        UNROLL for (int i = 0; i < pairs; i++) {
            const vreal a = vectors[2 * i], b = vectors[count > 1 ? 2 * i + 1 : 0];
            vectors[i] = ALTERNATE(a, b, 0) + ALTERNATE(a, b, 1);
        }
        count = pairs;
    }
}

INLINE double sum_lanes(vreal x) {
    sum_each(&x, 1);
    return x[0];
}

INLINE double sum_strip(const strip *values, int vectors) {
    vreal total = {0};
    for (int i = 0; i < vectors; i++)
        total += values->v[i];
    return sum_lanes(total);
}

#endif
