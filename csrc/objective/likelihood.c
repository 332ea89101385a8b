#include "objective/likelihood.h"

#include "objective/penalty.h"
#include "runtime/control.h"

static int size_of(const fr_likelihood *l) {
    return l->rows->design.n_coefs + (l->model.extra != FR_NO_EXTRA);
}

static int64_t matrix_doubles(const fr_likelihood *l) {
    return (int64_t)size_of(l) * (l->matrix_free ? 2 : size_of(l));
}

static fr_query query_at(const fr_likelihood *l, const fr_point *point, int slot) {
    const int64_t k = l->rows->design.n_coefs, own = l->flac_each ? point->problem : 0;
    fr_query query = {.theta = point->theta,
                      .draw = l->draws[point->problem],
                      .sums = l->sums + slot * (1 + size_of(l) + matrix_doubles(l))};
    if (l->model.extra == FR_EXTRA_FLAC) {
        query.anchor = l->flac_anchors + own * k;
        query.inverse = l->flac_inverses + own * k * k;
    }
    return query;
}

static void copy_hessian(const fr_likelihood *l, const fr_query *query, fr_point *point) {
    const double *matrix = query->sums + 1 + size_of(l);
    for (int64_t i = 0, size = matrix_doubles(l); i < size; i++)
        point->hessian[i] = matrix[i];
}

static fr_status evaluate_in(fr_likelihood *l, fr_point *const *points, int count, bool rough) {
    int asked = 0;
    for (int i = 0; i < count; i++) {
        if (points[i]->rough != rough)
            continue;
        fr_query query = query_at(l, points[i], asked);
        query.shared = points[i]->at_common_start && l->model.extra != FR_EXTRA_FLAC;
        query.skips_logs = points[i]->value_unused;
        query.vector = FR_SCORE;
        query.matrix = l->penalty.firth           ? FR_EXPECTED
                       : !points[i]->want_hessian ? FR_NO_MATRIX
                       : l->matrix_free           ? FR_SKETCH
                                                  : FR_OBSERVED;
        query.per_row[FR_ROW_CURVATURE] = l->curvature;
        l->asked[asked] = points[i];
        l->queries[asked++] = query;
    }
    const fr_status status = fr_pass(l->rows, &l->model, rough, l->queries, asked, l->control);
    if (status != FR_OK)
        return status;
    for (int q = 0; q < asked; q++) {
        fr_point *point = l->asked[q];
        const double *sums = l->queries[q].sums;
        point->value = -sums[0];
        for (int j = 0; j < size_of(l); j++)
            point->gradient[j] = -sums[1 + j];
        if (point->want_hessian)
            copy_hessian(l, &l->queries[q], point);
    }
    return l->penalty.firth ? fr_add_firth(l, asked, rough) : FR_OK;
}

static fr_status evaluate(void *self, fr_point *const *points, int count) {
    fr_likelihood *l = self;
    fr_status status = evaluate_in(l, points, count, true);
    if (status == FR_OK)
        status = evaluate_in(l, points, count, false);
    for (int i = 0; i < count && status == FR_OK; i++)
        fr_add_penalty(&l->penalty, &l->rows->design, size_of(l), l->matrix_free, points[i]);
    return status;
}

static fr_status times(void *self, const fr_point *at, const double *vector, double *out) {
    fr_likelihood *l = self;
    fr_query query = query_at(l, at, 0);
    query.vector = FR_PRODUCT;
    query.direction = vector;
    query.curvature = l->curvature;
    const fr_status status = fr_pass(l->rows, &l->model, at->rough, &query, 1, l->control);
    for (int j = 0; j < size_of(l); j++)
        out[j] = query.sums[1 + j];
    fr_add_penalty_product(&l->penalty, &l->rows->design, at->theta, vector, out);
    return status;
}

fr_status fr_open_likelihood(fr_likelihood *l, fr_objective *objective) {
    const int64_t m = size_of(l);
    const bool keeps_curvature = l->matrix_free && !l->rows->remote && !l->model.extra;
    l->queries = calloc((size_t)l->n_problems, sizeof *l->queries);
    l->asked = calloc((size_t)l->n_problems, sizeof *l->asked);
    l->sums = fr_new_doubles(l->n_problems * (1 + m + matrix_doubles(l)));
    l->inverses = fr_new_doubles(l->penalty.firth ? (l->n_problems + 2) * m * m : 0);
    l->curvature = keeps_curvature ? fr_new_doubles(l->rows->design.n_rows) : NULL;
    *objective = (fr_objective){.self = l,
                                .size = (int)m,
                                .exact_hessian = !l->penalty.firth,
                                .has_intercept = l->rows->design.intercept,
                                .evaluate = evaluate,
                                .times = times};
    return l->queries && l->asked && l->sums && l->inverses && (l->curvature || !keeps_curvature)
               ? FR_OK
               : FR_NO_MEMORY;
}

void fr_close_likelihood(fr_likelihood *l) {
    free(l->queries);
    free(l->asked);
    free(l->sums);
    free(l->inverses);
    free(l->curvature);
}
