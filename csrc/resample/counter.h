/* Counter-based randomness: a draw is a pure function of (seed, replicate, unit), where the unit is
 * a row's global number or its cluster. Stored bootstrap results make their weights again from
 * these functions, so their output must never change. */
#ifndef FR_COUNTER_H
#define FR_COUNTER_H

#include "fastrare.h"

#define FR_GOLDEN 0x9e3779b97f4a7c15u

/* The output function of Steele, Lea and Flood's SplitMix64. */
static inline uint64_t fr_mix(uint64_t x) {
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9u;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebu;
    return x ^ (x >> 31);
}

static inline uint64_t fr_unit_key(uint64_t seed, int64_t unit) {
    return fr_mix(fr_mix(seed) + (uint64_t)unit * FR_GOLDEN);
}

static inline uint64_t fr_replicate_key(uint64_t seed, int64_t replicate) {
    return fr_mix(fr_mix(~seed + FR_GOLDEN) + (uint64_t)replicate * FR_GOLDEN);
}

/* Scrambles the halves of two keys into `bits`, 32 of them. Both keys are well mixed already, so
 * three multiplications do. A macro, because scalars and vectors must give the same draws. */
#define FR_PAIR_KEYS(bits, unit_low, unit_high, replicate_key)                                     \
    do {                                                                                           \
        bits = (unit_low) + (uint32_t)(replicate_key);                                             \
        bits = (bits ^ (bits >> 16)) * 0x7feb352du;                                                \
        bits = (bits ^ (bits >> 15)) + ((unit_high) ^ (uint32_t)((replicate_key) >> 32));          \
        bits *= 0x846ca68bu;                                                                       \
        bits = (bits ^ (bits >> 16)) * 0x9e3779b1u;                                                \
        bits ^= bits >> 15;                                                                        \
    } while (0)

/* Whether the kernels can draw this scheme's weights a vector at a time. */
static inline bool fr_draws_in_vectors(const fr_rows *rows) {
    return rows->resampling.scheme == FR_FRW && (!rows->frequency || rows->resampling.cluster);
}

/* Writes the non-event and event counts of `count` rows, interleaved. Not for FR_PAIRS. */
void fr_draw_rows(const fr_rows *rows, int64_t replicate, int64_t first, int64_t count, float *out);

#endif
