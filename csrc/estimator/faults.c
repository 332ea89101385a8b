/* Faults of resampled rows that the solver cannot tell apart, or cannot see. */
#include <math.h>

#include "estimator/batch.h"
#include "runtime/control.h"
#include "solve/cholesky.h"

/* Shares of a healthy pivot below which a replicate has the fault. */
#define VANISHED_CURVATURE 1e-6
#define SINGULAR_SHARE 1e-12
#define VANISHED_SCORES 1e-5

static bool is_held(const fr_batch *batch, int j) {
    return batch->estimator->held && batch->estimator->held[j];
}

/* A coefficient whose curvature has vanished is on its way to infinity, unless the descent came to
 * rest, as when the resample lacks a wild row. But rounding in a strong smoothing penalty can also
 * bring it to rest, and the pivot is then lost in its own diagonal entry. */
void fr_check_curvature(const fr_batch *batch, const fr_descent *d) {
    const fr_status status = d->outcome->status;
    const fr_layout layout = d->objective->layout;
    const bool at_rest = status == FR_OK && !d->flat && d->metric.damping == 0;
    const bool has_gained_all = status == FR_OK || status == FR_STALLED ||
                                (status == FR_MAX_ITER && d->outcome->decrement < d->solver->tol);
    if (!batch->reference || !batch->problems->may_separate || d->objective->l1 || !has_gained_all)
        return;
    for (int j = 0; j < batch->rows->design.n_coefs; j++) {
        const double pivot = d->metric.pivots[j], own = d->trial.hessian[fr_diagonal_at(layout, j)];
        if (pivot < VANISHED_CURVATURE * fr_pivot(batch->reference->factor, layout, j) &&
            (!at_rest || pivot < SINGULAR_SHARE * own))
            d->outcome->status = FR_SEPARATED;
    }
}

/* Turns status `from` into `to` where some pivot of `matrix` falls below that share of its own
 * diagonal entry or, if there is a reference, of the reference's pivot. */
static fr_status mark(const fr_batch *batch, fr_status from, fr_status to, fr_matrix_sum matrix,
                      double share, const double *reference) {
    const fr_layout layout = fr_batch_layout(batch);
    const int k = batch->rows->design.n_coefs;
    fr_batch_pass pass;
    fr_status status = fr_open_batch_pass(&pass, batch, from, (fr_query){.matrix = matrix});
    double *factor = fr_new_doubles(fr_matrix_doubles(layout));
    uint8_t *held = calloc((size_t)layout.size, 1);
    if (status == FR_OK)
        status = factor && held ? fr_run_batch_pass(&pass, batch, false) : FR_NO_MEMORY;
    for (int j = 0; j < layout.size && status == FR_OK; j++)
        held[j] = j == k || is_held(batch, j);
    for (int q = 0; q < pass.count && status == FR_OK; q++) {
        const double *sums = pass.queries[q].sums + 1 + layout.size;
        fr_damped_cholesky(sums, layout, held, false, factor, batch->control);
        /* Squared scores carry the rows' weight twice and the reference once, which the first
         * pivots' ratio makes up for. */
        const double unit =
            reference && k > 1 ? fr_pivot(factor, layout, 0) / fr_pivot(reference, layout, 0) : 1;
        for (int j = 0; j < k; j++) {
            const double healthy =
                reference ? unit * fr_pivot(reference, layout, j) : sums[fr_diagonal_at(layout, j)];
            if (!held[j] && !(healthy > 0 && fr_pivot(factor, layout, j) > share * healthy))
                batch->outcomes[pass.problems[q]].status = to;
        }
    }
    free(factor);
    free(held);
    fr_close_batch_pass(&pass);
    return status;
}

fr_status fr_check_replicates(const fr_batch *batch) {
    const fr_penalties penalties = batch->estimator->penalties;
    const fr_model *model = &batch->estimator->model;
    fr_status status = FR_OK;
    /* At the edge of a GEV's support a separated coefficient comes to rest with its curvature
     * intact; its rows' scores vanish all the same. */
    if (model->link == FR_GEV && (model->extra || model->shape < 0) && penalties.count == 0 &&
        !batch->solver->shortcuts.stable_rows)
        status = mark(batch, FR_OK, FR_SEPARATED, FR_SCORE_SQUARES, VANISHED_SCORES,
                      batch->reference->factor);
    /* A resample that lost all of a rare dummy's rows looks separated, or to Firth infeasible. */
    if (status == FR_OK)
        status =
            mark(batch, fr_penalties_need_information(penalties) ? FR_INFEASIBLE : FR_SEPARATED,
                 FR_SINGULAR, FR_GRAM, SINGULAR_SHARE, NULL);
    return status;
}
