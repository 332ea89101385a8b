/* A cohort is a batch of problems that one thread takes through the whole estimator. */
#ifndef FR_COHORT_H
#define FR_COHORT_H

#include "objective/likelihood.h"
#include "solve/newton.h"

/* By this size a cohort spends little of its time reading X. */
#define FR_LARGEST_COHORT 128

typedef struct {
    const fr_rows *rows;
    const fr_estimator *estimator;
    const fr_solver *solver;
    fr_control *control;
    int count;
    fr_draw *draws;
    double *event_shares; /* of each problem's weight, before class weights; only if needed */
    double *optima;       /* count by m */
    double *estimates;    /* count by k + 1 */
    double *hessians;     /* count by m by m, or NULL */
    fr_outcome *outcomes;
} fr_cohort;

typedef struct {
    float *tables;
    double *scales;
} fr_draw_memory;

/* Sets the draws and event shares, and marks problems left with one class. Free the memory's
 * members afterwards, even if this fails. */
fr_status fr_draw_cohort(fr_cohort *cohort, const int64_t *replicates, fr_draw_memory *memory);
bool fr_tabulates_draws(const fr_rows *rows);

/* Marks separated and singular replicates. `reference` is the factor that the solver had. */
fr_status fr_check_replicates(const fr_cohort *cohort, const double *reference);

/* Turns the optima into estimates. */
fr_status fr_correct(const fr_cohort *cohort);
fr_status fr_remove_bias(const fr_cohort *cohort);

static inline fr_likelihood fr_cohort_likelihood(const fr_cohort *c) {
    return (fr_likelihood){.rows = c->rows,
                           .model = c->estimator->model,
                           .penalty = c->estimator->penalty,
                           .draws = c->draws,
                           .n_problems = c->count,
                           .matrix_free = c->solver->method != FR_CHOLESKY,
                           .flac_anchors = c->estimator->flac_anchor,
                           .flac_inverses = c->estimator->flac_inverse,
                           .allowed_noise =
                               c->solver->precision == FR_EXACT ? 0 : c->solver->tol / 4,
                           .control = c->control};
}

/* One query for each of the cohort's chosen problems, with room for its sums. */
typedef struct {
    int count;
    int *problems;
    fr_query *queries;
    double *sums;
} fr_survey;

/* Copies `like` for each problem whose status is `status`, with that problem's draw and, for theta,
 * its estimate. Close the survey even if this fails. */
fr_status fr_open_survey(fr_survey *survey, const fr_cohort *cohort, fr_status status,
                         fr_query like);
fr_status fr_run_survey(const fr_survey *survey, const fr_cohort *cohort, bool rough);
void fr_close_survey(fr_survey *survey);

#endif
