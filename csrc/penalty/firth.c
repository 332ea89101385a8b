/* Firth's penalty: minus half the log-determinant of X'DX, which a first pass has summed. Its
 * gradient, the adjustment, is half the sum of x Q dD/deta, and takes a second pass. Its own
 * curvature is left to the solver's secant pairs, since that would cost k times as much. */
#include <math.h>

#include "objective/likelihood.h"
#include "solve/cholesky.h"

static fr_status add_from_rows(fr_likelihood *l, int count, bool single) {
    const fr_layout layout = l->objective.layout;
    const int64_t size = fr_matrix_doubles(layout);
    double *factor = l->inverses + l->n_problems * size;
    fr_query queries[FR_LARGEST_BATCH];
    fr_point *points[FR_LARGEST_BATCH];
    int finite = 0;
    for (int q = 0; q < count; q++) {
        fr_point *point = l->asked[q];
        fr_query query = l->queries[q];
        const double *information = query.sums + 1 + layout.size;
        if (!isfinite(point->value))
            continue;
        if (!fr_cholesky(information, layout, 1e-15, factor, l->control)) {
            point->value = INFINITY;
            continue;
        }
        for (int64_t j = 0; j < layout.size; j++) {
            const int64_t at = fr_diagonal_at(layout, j);
            point->value -= log(factor[at]);
            /* A pivot is what is left of a sum, so nearly collinear columns cost it digits. */
            point->noise += (single ? 1e-6 : 1e-13) * information[at] / (factor[at] * factor[at]);
        }
        fr_cholesky_inverse(factor, layout, l->inverses + q * size, factor + size, l->control);
        query.inverse = l->inverses + q * size;
        query.vector = FR_ADJUSTMENT;
        query.adjust[1] = 0.5;
        query.skips_logs = true;
        /* The first pass gave the expected information, which only for the logit is the Hessian. */
        query.matrix =
            point->want_hessian && l->model.link != FR_LOGIT ? FR_OBSERVED : FR_NO_MATRIX;
        points[finite] = point;
        queries[finite++] = query;
    }
    if (finite == 0)
        return FR_OK;
    const fr_status status = fr_pass(l->rows, &l->model, single, queries, finite, l->control);
    for (int q = 0; q < finite && status == FR_OK; q++) {
        fr_add_scaled(points[q]->gradient, -1, queries[q].sums + 1, layout.size);
        points[q]->loosest = pow(queries[q].sums[0], 1. / 8);
        if (queries[q].matrix == FR_OBSERVED)
            fr_copy(points[q]->hessian, queries[q].sums + 1 + layout.size, size);
    }
    return status;
}

const fr_penalty_kind fr_firth_penalty = {
    {.name = "firth"}, .add_from_rows = add_from_rows, .needs_information = true};
