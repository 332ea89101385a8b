/* A batch is a few problems that one thread takes through the whole estimator: their draws, their
 * optima, the checks, and the corrections. */
#ifndef FR_BATCH_H
#define FR_BATCH_H

#include "objective/likelihood.h"
#include "solve/descent.h"

/* The full fit. It guides replicates, and tells when one has gone astray. */
typedef struct {
    const double *theta;
    double *hessian, *factor;
    double *firth_gradient; /* if that is to be frozen */
} fr_reference;

typedef struct {
    const fr_rows *rows;
    const fr_estimator *estimator;
    const fr_solver *solver;
    const fr_problems *problems;
    const fr_reference *reference; /* or NULL */
    fr_control *control;
    int count;
    fr_draw *draws;
    double *event_shares;      /* of each problem's weight, before class weights; only if needed */
    const double *constraints; /* count by m, or NULL */
    double *optima;            /* count by m */
    double *estimates;         /* count by k + 1 */
    double *hessians;          /* a matrix each, or NULL; valid where the outcome says so */
    double *hessian_points;    /* count by m, or NULL: where those were summed */
    fr_outcome *outcomes;      /* a problem is left alone once its status is not FR_OK */
} fr_batch;

typedef struct {
    char *tables;
    double *scales;
} fr_draw_memory;

/* Sets the draws and event shares, and marks problems left with one class. Free the memory's
 * members afterwards, even if this fails. */
fr_status fr_draw_batch(fr_batch *batch, const int64_t *replicates, fr_draw_memory *memory);
/* What a replicate's tables of draws take. */
int64_t fr_table_bytes(const fr_rows *rows);

/* Takes the batch's optima from their starts to their solutions, and copies them to its estimates.
 */
fr_status fr_optimise(const fr_batch *batch);
/* Minimises this objective for each problem: by the shortcuts allowed, and else plainly. */
fr_status fr_minimise_batch(const fr_batch *batch, const fr_objective *objective,
                            fr_likelihood *likelihood, const double *factor, bool travelled);
/* fr_minimise for a likelihood whose GEV link may have kinks at the edge of its support. */
fr_status fr_minimise_near_edge(fr_descent *d, fr_likelihood *likelihood);
/* Fills the reference of a batch that holds the full fit alone. */
fr_status fr_find_reference(const fr_batch *batch, fr_reference *reference);

/* Marks separated and singular replicates. The first is told how one plain descent ended. */
void fr_check_curvature(const fr_batch *batch, const fr_descent *d);
fr_status fr_check_replicates(const fr_batch *batch);

/* Turns the optima into estimates. */
fr_status fr_correct(const fr_batch *batch);
fr_status fr_remove_bias(const fr_batch *batch);

static inline fr_layout fr_batch_layout(const fr_batch *batch) {
    return fr_layout_of(&batch->rows->design, batch->estimator->model.extra);
}

static inline bool fr_is_in_single(const fr_batch *batch) {
    return batch->solver->shortcuts.precision == FR_IN_SINGLE;
}

static inline fr_likelihood fr_batch_likelihood(const fr_batch *b) {
    return (fr_likelihood){.rows = b->rows,
                           .model = b->estimator->model,
                           .penalties = b->estimator->penalties,
                           .held = b->estimator->held,
                           .solver = b->solver,
                           .draws = b->draws,
                           .n_problems = b->count,
                           .matrix_free = b->solver->method != FR_CHOLESKY,
                           .flac_anchors = b->estimator->flac_anchor,
                           .flac_inverses = b->estimator->flac_inverse,
                           .control = b->control};
}

static inline fr_descent fr_batch_descent(const fr_batch *b, const fr_objective *objective,
                                          const fr_solver *solver, int problem) {
    const int64_t at = (int64_t)problem * objective->layout.size;
    return (fr_descent){.objective = objective,
                        .solver = solver,
                        .control = b->control,
                        .problem = problem,
                        .theta = b->optima + at,
                        .constraint = b->constraints ? b->constraints + at : NULL,
                        .outcome = b->outcomes + problem,
                        .yardstick = b->reference && !objective->l1 ? b->reference->factor : NULL};
}

/* One query for each of the batch's chosen problems, with room for its sums. */
typedef struct {
    int count;
    int *problems;
    fr_query *queries;
    double *sums;
} fr_batch_pass;

/* Copies `like` for each problem whose status is `status`, with that problem's draw and, for theta,
 * its estimate. Close the pass even if this fails. */
fr_status fr_open_batch_pass(fr_batch_pass *pass, const fr_batch *batch, fr_status status,
                             fr_query like);
fr_status fr_run_batch_pass(const fr_batch_pass *pass, const fr_batch *batch, bool single);
void fr_close_batch_pass(fr_batch_pass *pass);

#endif
