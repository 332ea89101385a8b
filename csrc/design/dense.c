/* Products with a dense tile. Two register-blocked kernels, combine and cross, do them all. Each
 * result takes the same operations in the same order whichever block it falls in. */
#include "design/tile.h"

/* AVX-512 and NEON have 32 vector registers; the others have 16. */
#if FR_VECTOR_BYTES == 64 || defined(__aarch64__)
#define BREADTH 4
#else
#define BREADTH 2
#endif

/* out[q] = sum over the first `length` columns of coefs[q][j] * column j */
INLINE void combine(const tile *t, const real *const *coefs, int length, strip *out, int count,
                    int breadth) {
    for (int v = 0; v < t->vectors; v += breadth) {
        vreal sums[GROUP][4] = {{{0}}};
        for (int j = 0; j < length; j++) {
            UNROLL for (int q = 0; q < count; q++) {
                UNROLL for (int b = 0; b < breadth; b++) {
                    sums[q][b] += coefs[q][j] * t->columns[j].v[v + b];
                }
            }
        }
        UNROLL for (int q = 0; q < count; q++) {
            UNROLL for (int b = 0; b < breadth; b++) out[q].v[v + b] = sums[q][b];
        }
    }
}

/* sums[q][j] += factors[q] . column j, for the first `length` columns */
INLINE void cross(const tile *t, const strip *const *factors, int length, double *const *sums,
                  int count, int breadth) {
    for (int j = 0; j < length; j += breadth) {
        const strip *columns = t->columns + j;
        vreal products[4 * GROUP] = {{0}};
        for (int v = 0; v < t->vectors; v++) {
            UNROLL for (int q = 0; q < count; q++) {
                UNROLL for (int b = 0; b < breadth; b++) {
                    products[q * breadth + b] += factors[q]->v[v] * columns[b].v[v];
                }
            }
        }
        sum_each(products, count * breadth);
        real totals[4 * GROUP + LANES];
        UNROLL for (int i = 0; i * LANES < count * breadth; i++) {
            memcpy(totals + i * LANES, &products[i], sizeof(vreal));
        }
        UNROLL for (int q = 0; q < count; q++) {
            double *restrict out = sums[q] + j;
            if (j + breadth <= length) {
                UNROLL for (int b = 0; b < breadth; b++) out[b] += totals[q * breadth + b];
            } else {
                for (int b = 0; b < breadth && b < length - j; b++)
                    out[b] += totals[q * breadth + b];
            }
        }
    }
}

static void combine_any(const tile *t, const real *const *coefs, int length, strip *out,
                        int count) {
    if (count == GROUP)
        combine(t, coefs, length, out, GROUP, BREADTH);
    else
        for (int q = 0; q < count; q++)
            combine(t, coefs + q, length, out + q, 1, 4);
}

static void cross_any(const tile *t, const strip *const *factors, int length, double *const *sums,
                      int count) {
    if (count == GROUP)
        cross(t, factors, length, sums, GROUP, BREADTH);
    else
        for (int q = 0; q < count; q++)
            cross(t, factors + q, length, sums + q, 1, 8);
}

static void dot(tile *t, const real *const *coefs, strip *out, int count) {
    combine_any(t, coefs, t->design->n_coefs, out, count);
}

static void accumulate(tile *t, const strip *const *factors, double *const *sums, int count) {
    cross_any(t, factors, t->design->n_coefs, sums, count);
}

/* The triangle goes in bands of GROUP rows. The odd rows come first, where they are shortest. */
static int band_height(int first, int k) {
    return first == 0 && k % GROUP ? k % GROUP : GROUP;
}

static void gram(tile *t, const strip *factor, double *matrix, int64_t stride) {
    const int k = t->design->n_coefs;
    for (int j = 0; j < k; j += band_height(j, k)) {
        const int height = band_height(j, k);
        const strip *weighted[GROUP];
        double *rows[GROUP];
        for (int r = 0; r < height; r++) {
            for (int v = 0; v < t->vectors; v++)
                t->scratch[r].v[v] = factor->v[v] * t->columns[j + r].v[v];
            weighted[r] = &t->scratch[r];
            rows[r] = matrix + (j + r) * stride;
        }
        cross_any(t, weighted, j + height, rows, height);
    }
}

static void sketch(tile *t, const strip *factor, double *diagonal, double *column) {
    for (int j = 0; j < t->design->n_coefs; j++) {
        vreal squares = {0};
        for (int v = 0; v < t->vectors; v++)
            squares += factor->v[v] * t->columns[j].v[v] * t->columns[j].v[v];
        diagonal[j] += sum_lanes(squares);
    }
    accumulate(t, &factor, &column, 1);
}

static void quadratic(tile *t, const real *lower, strip *out) {
    const int k = t->design->n_coefs;
    memset(out, 0, sizeof *out);
    for (int j = 0; j < k; j += band_height(j, k)) {
        const int height = band_height(j, k);
        const real *rows[GROUP];
        for (int r = 0; r < height; r++)
            rows[r] = lower + (int64_t)(j + r) * k;
        combine_any(t, rows, j + height, t->scratch, height);
        for (int r = 0; r < height; r++)
            for (int v = 0; v < t->vectors; v++)
                out->v[v] += t->scratch[r].v[v] * t->columns[j + r].v[v];
    }
}

const tile_operations KERNEL(dense) = {KERNEL(load_dense), dot, accumulate, gram, sketch,
                                       quadratic};
