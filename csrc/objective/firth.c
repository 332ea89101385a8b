/* Firth's penalty: half the log-determinant of X'DX, which a first pass has summed. Its gradient,
 * the adjustment, is half the sum of x Q dD/deta, and takes a second pass. Its own curvature is
 * left to the solver's secant pairs, since that would cost k times as much. */
#include <math.h>
#include <string.h>

#include "objective/likelihood.h"
#include "solve/cholesky.h"

double fr_adjustment_noise(const double *information, const double *inverse, int64_t k) {
    double magnification = 1, trace = 0;
    for (int64_t j = 0; j < k; j++) {
        const double diagonal = information[j * k + j], variance = inverse[j * k + j];
        magnification = fmax(magnification, fmax(diagonal * variance, diagonal / information[0]));
        trace += variance;
    }
    return 0x1p-24 * magnification * sqrt((double)k * trace) / 2;
}

static void swap_queries(fr_likelihood *l, int a, int b) {
    const fr_query query = l->queries[a];
    fr_point *const point = l->asked[a];
    l->queries[a] = l->queries[b];
    l->asked[a] = l->asked[b];
    l->queries[b] = query;
    l->asked[b] = point;
}

/* The first `n_rough` of the queries go in single precision, unless that overflows. */
static fr_status sum_adjustments(fr_likelihood *l, int count, int n_rough, bool all_rough) {
    const int k = l->rows->design.n_coefs;
    const fr_status status = fr_pass(l->rows, &l->model, true, l->queries, n_rough, l->control);
    if (status != FR_OK || all_rough)
        return status;
    for (int q = n_rough - 1; q >= 0; q--)
        if (!isfinite(fr_dot(l->queries[q].sums + 1, l->queries[q].sums + 1, k)))
            swap_queries(l, q, --n_rough);
    return fr_pass(l->rows, &l->model, false, l->queries + n_rough, count - n_rough, l->control);
}

fr_status fr_add_firth(fr_likelihood *l, int count, bool rough) {
    const int k = l->rows->design.n_coefs;
    const int64_t square = (int64_t)k * k;
    double *factor = l->inverses + l->n_problems * square, *scratch = factor + square;
    int finite = 0, n_rough = 0;
    for (int q = 0; q < count; q++) {
        fr_point *point = l->asked[q];
        fr_query query = l->queries[q];
        const double *information = query.sums + 1 + k;
        if (!isfinite(point->value))
            continue;
        if (!fr_cholesky(information, k, 1e-15, factor, l->control)) {
            point->value = INFINITY;
            continue;
        }
        for (int64_t j = 0; j < k; j++)
            point->value -= log(factor[j * k + j]);
        fr_cholesky_inverse(factor, k, l->inverses + q * square, scratch, l->control);
        query.inverse = l->inverses + q * square;
        query.vector = FR_ADJUSTMENT;
        query.adjust[1] = 0.5;
        query.skips_logs = true;
        query.matrix =
            point->want_hessian && l->model.link != FR_LOGIT ? FR_OBSERVED : FR_NO_MATRIX;
        l->asked[finite] = point;
        l->queries[finite++] = query;
        if (rough || (query.matrix == FR_NO_MATRIX &&
                      fr_adjustment_noise(information, query.inverse, k) < l->allowed_noise))
            swap_queries(l, n_rough++, finite - 1);
    }
    const fr_status status = sum_adjustments(l, finite, n_rough, rough);
    for (int q = 0; q < finite && status == FR_OK; q++) {
        const double *sums = l->queries[q].sums;
        fr_add_scaled(l->asked[q]->gradient, -1, sums + 1, k);
        if (l->queries[q].matrix == FR_OBSERVED)
            memcpy(l->asked[q]->hessian, sums + 1 + k, (size_t)square * sizeof *sums);
    }
    return status;
}
