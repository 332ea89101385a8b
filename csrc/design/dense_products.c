/* Products with the dense columns of a tile. Two register-blocked kernels, combine and cross, do
 * them all. Each result takes the same operations in the same order whichever block it falls in. */
#include "design/dense.h"

/* AVX-512 and NEON have 32 vector registers; the others have 16. */
#if FR_VECTOR_BYTES == 64 || defined(__aarch64__)
#define BREADTH 4
#else
#define BREADTH 2
#endif

typedef double double_run __attribute__((vector_size(BREADTH * sizeof(double))));

typedef union {
    vwidened v[4 * GROUP / LANES];
    double at[4 * GROUP];
} block_totals;

/* out[q] = sum over the first `length` columns of coefs[q][j] * column j, plus coefs[q][-1] if
 * `has_rest`. The intercept is added last. Were it first, a dummy's term would be rounded the same
 * way in every row, and the errors would not average out. */
INLINE void combine(tile *t, const real *const *coefs, int length, bool has_rest, strip *out,
                    int count, int breadth) {
    const strip *columns = t->columns;
    const int vectors = t->vectors, beats = count == 1 || !has_rest ? count * breadth / 4 : 0;
    for (int v = 0; v < vectors; v += breadth) {
        cursor at = t->ahead.at;
        vreal sums[4 * GROUP];
        UNROLL for (int i = 0; i < count * breadth; i++) {
            sums[i] = splat(has_rest ? coefs[i / breadth][-1] : 0);
        }
        for (int64_t j = length - 1; j >= 0; j--) {
            if (beats)
                read_ahead(&at, beats);
            UNROLL for (int q = 0; q < count; q++) {
                UNROLL for (int b = 0; b < breadth; b++) {
                    sums[q * breadth + b] += coefs[q][j] * columns[j].v[v + b];
                }
            }
        }
        UNROLL for (int i = 0; i < count * breadth; i++) {
            out[i / breadth].v[v + i % breadth] = sums[i];
        }
        if (beats)
            catch_up(&t->ahead, at, (int64_t)beats * length);
    }
}

/* out[0 .. length - 1] += totals, of which there are `breadth` */
INLINE void add_totals(double *out, const double *totals, int length, int breadth) {
    const int partial = breadth < BREADTH ? breadth : BREADTH - 1;
    UNROLL for (int b = 0; b < breadth; b += BREADTH) {
        if (breadth >= BREADTH && b + BREADTH <= length) {
            double_run part, sum;
            memcpy(&part, totals + b, sizeof part);
            memcpy(&sum, out + b, sizeof sum);
            sum += part;
            memcpy(out + b, &sum, sizeof sum);
        } else {
            UNROLL for (int i = b; i < b + partial; i++) {
                if (i < length)
                    out[i] += totals[i];
            }
        }
    }
}

/* sums[q][j] += factors[q] . column j, for j from `first` to `first + breadth`, below `length` */
INLINE void cross(tile *t, const strip *const *factors, int first, int length, double *const *sums,
                  int count, int breadth) {
    const strip *columns = t->columns + first;
    const int64_t vectors = t->vectors;
    vreal products[4 * GROUP];
    UNROLL for (int i = 0; i < count * breadth; i++) products[i] = splat(0);
    const int beats = count * breadth / 4;
    cursor at = t->ahead.at;
    int64_t v = 0;
    do {
        UNROLL for (int step = 0; step < 4; step++) {
            read_ahead(&at, beats);
            UNROLL for (int q = 0; q < count; q++) {
                const vreal given = factors[q]->v[v + step];
                const vreal factor = breadth > 1 ? in_register(given) : given;
                UNROLL for (int b = 0; b < breadth; b++) {
                    products[q * breadth + b] += factor * columns[b].v[v + step];
                }
            }
        }
    } while ((v += 4) < vectors);
    sum_each(products, count * breadth);
    block_totals totals;
    UNROLL for (int i = 0; i * LANES < count * breadth; i++) {
        totals.v[i] = __builtin_convertvector(products[i], vwidened);
    }
    UNROLL for (int q = 0; q < count; q++) {
        add_totals(sums[q] + first, totals.at + q * breadth, length - first, breadth);
    }
    catch_up(&t->ahead, at, beats * vectors);
}

/* The whole blocks of GROUP factors. Inlined among other code, GCC spills one of their sums. */
static __attribute__((noinline)) void cross_whole_blocks(tile *t, const strip *const *factors,
                                                         int length, double *const *sums) {
    const strip *own_factors[GROUP];
    UNROLL for (int q = 0; q < GROUP; q++) own_factors[q] = factors[q];
    for (int j = 0; j + BREADTH <= length; j += BREADTH)
        cross(t, own_factors, j, j + BREADTH, sums, GROUP, BREADTH);
}

INLINE void combine_any(tile *t, const real *const *coefs, int length, bool has_rest, strip *out,
                        int count) {
    int q = 0;
    for (; q + GROUP <= count; q += GROUP)
        combine(t, coefs + q, length, has_rest, out + q, GROUP, BREADTH);
    for (; q < count; q++)
        combine(t, coefs + q, length, has_rest, out + q, 1, 4);
}

static void cross_any(tile *t, const strip *const *factors, int length, double *const *sums,
                      int count) {
    int q = 0, j;
    for (; q + GROUP <= count; q += GROUP) {
        cross_whole_blocks(t, factors + q, length, sums + q);
        for (j = length - length % BREADTH; j < length; j++)
            cross(t, factors + q, j, j + 1, sums + q, GROUP, 1);
    }
    for (; q < count; q++) {
        for (j = 0; j + 4 < length; j += 8)
            cross(t, factors + q, j, length, sums + q, 1, 8);
        if (j < length)
            cross(t, factors + q, j, length, sums + q, 1, 4);
    }
}

void KERNEL(dense_dot)(tile *t, const real *const *coefs, strip *out, int count) {
    combine_any(t, coefs, t->width, true, out, count);
}

void KERNEL(dense_accumulate)(tile *t, const strip *const *factors, double *const *sums,
                              int count) {
    cross_any(t, factors, t->width, sums, count);
}

/* The triangle goes in bands of GROUP rows. The odd rows come first, where they are shortest. */
static int band_height(int first, int k) {
    return first == 0 && k % GROUP ? k % GROUP : GROUP;
}

void KERNEL(dense_gram)(tile *t, const strip *factor, int leading, double *matrix, int64_t stride) {
    const int vectors = t->vectors, k = leading < t->width ? leading : t->width;
    for (int j = 0; j < k; j += band_height(j, k)) {
        const int height = band_height(j, k);
        const strip *weighted[GROUP];
        double *rows[GROUP];
        for (int r = 0; r < height; r++) {
            const strip *column = &t->columns[j + r];
            for (int v = 0; v < vectors; v++)
                t->scratch[r].v[v] = factor->v[v] * column->v[v];
            weighted[r] = &t->scratch[r];
            rows[r] = matrix + (j + r) * stride;
        }
        cross_any(t, weighted, j + height, rows, height);
    }
}

void KERNEL(dense_diagonal)(tile *t, const strip *factor, double *diagonal, double *column) {
    for (int j = 0; j < t->width; j++) {
        vreal squares = {0};
        for (int v = 0; v < t->vectors; v++)
            squares += factor->v[v] * t->columns[j].v[v] * t->columns[j].v[v];
        diagonal[j] += sum_lanes(squares);
    }
    KERNEL(dense_accumulate)(t, &factor, &column, 1);
}

void KERNEL(dense_quadratic)(tile *t, const real *lower, strip *out) {
    const int k = t->width, stride = t->design->n_coefs - t->design->n_levels;
    memset(out, 0, sizeof *out);
    for (int j = 0; j < k; j += band_height(j, k)) {
        const int height = band_height(j, k);
        const real *rows[GROUP];
        for (int r = 0; r < height; r++)
            rows[r] = lower + (int64_t)(j + r) * stride;
        combine_any(t, rows, j + height, false, t->scratch, height);
        for (int r = 0; r < height; r++)
            for (int v = 0; v < t->vectors; v++)
                out->v[v] += t->scratch[r].v[v] * t->columns[j + r].v[v];
    }
}
