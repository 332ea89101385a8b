/* What an estimator does after its optimum: FLIC, FLAC and the prior correction. */
#include <math.h>
#include <string.h>

#include "estimator/cohort.h"
#include "runtime/control.h"
#include "solve/cholesky.h"

/* FLIC: the intercept's maximum likelihood, by Newton steps of limited length. */
static fr_status refit_intercept(const fr_cohort *cohort) {
    const int64_t k = cohort->rows->design.n_coefs;
    fr_survey survey;
    fr_status status =
        fr_open_survey(&survey, cohort, FR_OK, (fr_query){.vector = FR_SCORE, .matrix = FR_SKETCH});
    for (int step = 0; step < cohort->solver->max_iter && survey.count && status == FR_OK; step++) {
        status = fr_run_survey(&survey, cohort, false);
        int unfinished = 0;
        for (int q = 0; q < survey.count; q++) {
            const double score = survey.queries[q].sums[1];
            const double curvature = survey.queries[q].sums[1 + k];
            cohort->estimates[survey.problems[q] * (k + 1)] += fmax(-1, fmin(1, score / curvature));
            if (fabs(score) < cohort->solver->tol * sqrt(curvature) + 1e-14 * curvature)
                continue;
            survey.queries[unfinished] = survey.queries[q];
            survey.problems[unfinished++] = survey.problems[q];
        }
        survey.count = unfinished;
    }
    for (int q = 0; q < survey.count; q++)
        cohort->outcomes[survey.problems[q]].status = FR_MAX_ITER;
    fr_close_survey(&survey);
    return status;
}

/* The inverses of X'DX at Firth's estimates, which give the leverages. */
static fr_status invert_information(const fr_cohort *cohort, double *inverses, double *scratch) {
    const int k = cohort->rows->design.n_coefs;
    const int64_t square = (int64_t)k * k;
    fr_survey survey;
    fr_status status = fr_open_survey(&survey, cohort, FR_OK, (fr_query){.matrix = FR_EXPECTED});
    if (status == FR_OK)
        status = fr_run_survey(&survey, cohort, false);
    for (int q = 0; q < survey.count && status == FR_OK; q++) {
        const int problem = survey.problems[q];
        if (fr_cholesky(survey.queries[q].sums + 1 + k, k, 0, scratch, cohort->control))
            fr_cholesky_inverse(scratch, k, inverses + problem * square, scratch + square,
                                cohort->control);
        else
            cohort->outcomes[problem].status = FR_SINGULAR;
    }
    fr_close_survey(&survey);
    return status;
}

/* FLAC: maximum likelihood on the rows and their pseudo-rows, which the pass makes as it goes. */
static fr_status refit_with_pseudo_rows(const fr_cohort *cohort) {
    const int64_t k = cohort->rows->design.n_coefs;
    double *inverses = fr_new_doubles((cohort->count + 2) * k * k);
    fr_outcome *outcomes = calloc((size_t)cohort->count, sizeof *outcomes);
    fr_likelihood likelihood = fr_cohort_likelihood(cohort);
    likelihood.model.extra = FR_EXTRA_FLAC;
    likelihood.penalty.firth = false;
    likelihood.flac_anchors = cohort->optima;
    likelihood.flac_inverses = inverses;
    likelihood.flac_each = true;
    fr_objective objective;
    fr_status status = fr_open_likelihood(&likelihood, &objective);
    if (!inverses || !outcomes)
        status = FR_NO_MEMORY;
    if (status == FR_OK)
        status = invert_information(cohort, inverses, inverses + cohort->count * k * k);
    if (status == FR_OK) {
        for (int i = 0; i < cohort->count; i++)
            outcomes[i].status = cohort->outcomes[i].status;
        fr_solver solver = *cohort->solver;
        solver.precision = FR_EXACT; /* the indicator's curvature is tiny beside the others' */
        const fr_batch batch = {
            .count = cohort->count, .thetas = cohort->estimates, .outcomes = outcomes};
        status = fr_minimize(&objective, &solver, &batch, cohort->control);
        for (int i = 0; i < cohort->count; i++)
            cohort->outcomes[i].status = outcomes[i].status;
    }
    fr_close_likelihood(&likelihood);
    free(inverses);
    free(outcomes);
    return status;
}

static void shift_to_population(const fr_cohort *cohort) {
    const double tau = cohort->estimator->event_share;
    for (int i = 0; i < cohort->count; i++) {
        const double share = cohort->event_shares[i];
        cohort->estimates[i * ((int64_t)cohort->rows->design.n_coefs + 1)] -=
            log((1 - tau) / tau * share / (1 - share));
    }
}

fr_status fr_correct(const fr_cohort *cohort) {
    const fr_estimator *estimator = cohort->estimator;
    const fr_status status = estimator->correction == FR_KING_ZENG ? fr_remove_bias(cohort)
                             : estimator->correction == FR_FLIC    ? refit_intercept(cohort)
                             : estimator->correction == FR_FLAC    ? refit_with_pseudo_rows(cohort)
                                                                   : FR_OK;
    if (estimator->prior_correction && estimator->event_share > 0)
        shift_to_population(cohort);
    return status;
}
