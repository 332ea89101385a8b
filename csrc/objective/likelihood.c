#include "objective/likelihood.h"

#include <math.h>

#include "runtime/control.h"

static int64_t sums_doubles(const fr_likelihood *l) {
    const fr_query largest = {.matrix = l->matrix_free ? FR_DIAGONAL : FR_OBSERVED};
    return fr_sums_size(l->rows, &l->model, &largest);
}

static fr_query query_at(const fr_likelihood *l, const fr_point *point, int slot) {
    const fr_design *design = &l->rows->design;
    const int64_t own = l->flac_each ? point->problem : 0;
    fr_query query = {.theta = point->theta,
                      .draw = l->draws[point->problem],
                      .sums = l->sums + slot * sums_doubles(l)};
    if (l->model.extra == FR_EXTRA_FLAC) {
        query.anchor = l->flac_anchors + own * design->n_coefs;
        query.inverse = l->flac_inverses + own * fr_matrix_doubles(fr_layout_of(design, false));
    }
    return query;
}

/* Evaluates those of the points that ask for this precision. */
static fr_status evaluate_in(fr_likelihood *l, fr_point *const *points, int count, bool single) {
    const int m = l->objective.layout.size;
    int asked = 0;
    for (int i = 0; i < count; i++) {
        if (points[i]->single != single)
            continue;
        fr_query query = query_at(l, points[i], asked);
        query.shared = points[i]->at_common_start && l->model.extra != FR_EXTRA_FLAC;
        query.skips_logs = points[i]->value_unused;
        query.vector = FR_SCORE;
        const bool informs =
            points[i]->want_information || fr_penalties_need_information(l->penalties);
        query.matrix = informs                    ? FR_EXPECTED
                       : !points[i]->want_hessian ? FR_NO_MATRIX
                       : l->matrix_free           ? FR_DIAGONAL
                                                  : FR_OBSERVED;
        query.per_row[FR_ROW_CURVATURE] = l->curvature;
        l->asked[asked] = points[i];
        l->queries[asked++] = query;
    }
    fr_status status = fr_pass(l->rows, &l->model, single, l->queries, asked, l->control);
    for (int q = 0; q < asked && status == FR_OK; q++) {
        fr_point *point = l->asked[q];
        const double *sums = l->queries[q].sums;
        point->value = -sums[0];
        point->noise = point->loosest = 0;
        for (int j = 0; j < m; j++)
            point->gradient[j] = -sums[1 + j];
        if (point->want_hessian || point->want_information)
            fr_copy(point->hessian, sums + 1 + m, fr_hessian_doubles(&l->objective));
    }
    for (int t = 0; t < l->penalties.count && asked && status == FR_OK; t++)
        if (fr_kind_of(&l->penalties.terms[t])->add_from_rows)
            status = fr_kind_of(&l->penalties.terms[t])->add_from_rows(l, asked, single);
    return status;
}

static fr_status evaluate(void *self, fr_point *const *points, int count) {
    fr_likelihood *l = self;
    fr_status status = evaluate_in(l, points, count, true);
    if (status == FR_OK)
        status = evaluate_in(l, points, count, false);
    for (int i = 0; i < count && status == FR_OK; i++)
        fr_add_penalties(l->penalties, &l->objective, points[i]);
    return status;
}

static fr_status times(void *self, const fr_point *at, const double *vector, double *out) {
    fr_likelihood *l = self;
    fr_query query = query_at(l, at, 0);
    query.vector = FR_PRODUCT;
    query.direction = vector;
    query.curvature = l->curvature;
    const fr_status status = fr_pass(l->rows, &l->model, false, &query, 1, l->control);
    fr_copy(out, query.sums + 1, l->objective.layout.size);
    fr_add_penalty_products(l->penalties, l->rows->design.n_coefs, at->theta, vector, out);
    return status;
}

/* Tells the solver which coordinates are held, and which have a lasso term. */
static void describe_coordinates(fr_likelihood *l) {
    const int k = l->rows->design.n_coefs;
    if (l->held)
        l->objective.held = memcpy(l->all_held, l->held, (size_t)k);
    for (int t = 0; t < l->penalties.count; t++) {
        const fr_penalty *penalty = &l->penalties.terms[t];
        for (int j = 0; j < k && fr_kind_of(penalty)->is_lasso; j++) {
            l->l1[j] += penalty->strength * fabs(penalty->scale[j]);
            l->objective.l1 = l->l1;
        }
    }
}

/* A GEV's edge is a kink at low shapes, and a wall for a pseudo-outcome of any weight. A lasso's
 * step to zero can bring back a wild row. */
static bool has_walls(const fr_likelihood *l) {
    const fr_model *model = &l->model;
    const bool is_faint = l->rows->resampling.scheme == FR_JEFFREYS && model->shape != 0;
    return l->objective.l1 ||
           (model->link == FR_GEV && (model->extra || model->shape < -0.5 || is_faint));
}

fr_status fr_open_likelihood(fr_likelihood *l, fr_objective *objective) {
    const fr_layout layout = fr_layout_of(&l->rows->design, l->model.extra);
    const bool keeps_curvature = l->matrix_free && !l->rows->remote && !l->model.extra;
    const bool informed = fr_penalties_need_information(l->penalties);
    l->queries = calloc((size_t)l->n_problems, sizeof *l->queries);
    l->asked = calloc((size_t)l->n_problems, sizeof *l->asked);
    l->sums = fr_new_doubles(l->n_problems * sums_doubles(l));
    l->inverses = fr_new_doubles(informed ? (l->n_problems + 2) * fr_matrix_doubles(layout) : 0);
    l->curvature = keeps_curvature ? fr_new_doubles(l->rows->design.n_rows) : NULL;
    l->l1 = fr_new_doubles(layout.size);
    l->all_held = calloc((size_t)layout.size, 1);
    l->objective = (fr_objective){.self = l,
                                  .layout = layout,
                                  .matrix_free = l->matrix_free,
                                  .exact_hessian = !informed,
                                  .has_intercept = l->rows->design.intercept,
                                  .evaluate = evaluate,
                                  .times = times};
    const bool allocated = l->queries && l->asked && l->sums && l->inverses && l->l1 &&
                           l->all_held && (l->curvature || !keeps_curvature);
    if (allocated)
        describe_coordinates(l);
    l->objective.has_walls = has_walls(l);
    *objective = l->objective;
    return allocated ? FR_OK : FR_NO_MEMORY;
}

void fr_close_likelihood(fr_likelihood *l) {
    free(l->queries);
    free(l->asked);
    free(l->sums);
    free(l->inverses);
    free(l->curvature);
    free(l->l1);
    free(l->all_held);
}
