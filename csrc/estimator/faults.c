/* Faults of resampled rows that the solver cannot tell apart, or cannot see. */
#include <math.h>

#include "estimator/cohort.h"
#include "runtime/control.h"
#include "solve/cholesky.h"

/* Shares of a healthy pivot below which a replicate has the fault. */
#define SINGULAR_SHARE 1e-12
#define VANISHED_SCORES 1e-5

/* Turns status `from` into `to` where some pivot of `matrix` falls below that share of its own
 * diagonal entry or, if there is a reference, of the reference's pivot. */
static fr_status mark(const fr_cohort *cohort, fr_status from, fr_status to, fr_matrix_sum matrix,
                      double share, const double *reference) {
    const int64_t k = cohort->rows->design.n_coefs;
    const int64_t m = k + (cohort->estimator->model.extra != FR_NO_EXTRA);
    fr_survey survey;
    fr_status status = fr_open_survey(&survey, cohort, from, (fr_query){.matrix = matrix});
    double *factor = fr_new_doubles(m * m);
    if (status == FR_OK)
        status = factor ? fr_run_survey(&survey, cohort, false) : FR_NO_MEMORY;
    for (int q = 0; q < survey.count && status == FR_OK; q++) {
        const double *sums = survey.queries[q].sums + 1 + m;
        fr_damped_cholesky(sums, (int)m, m > k, factor, cohort->control);
        /* Squared scores carry the rows' weight twice and the reference once, which the first
         * pivots' ratio makes up for. */
        const double unit = reference && k > 1 ? factor[0] / reference[0] : 1;
        for (int64_t j = 0; j < k; j++) {
            const double pivot = factor[j * m + j];
            const double healthy = reference ? unit * reference[j * m + j] : sqrt(sums[j * m + j]);
            if (!(healthy > 0 && pivot * pivot > share * healthy * healthy))
                cohort->outcomes[survey.problems[q]].status = to;
        }
    }
    free(factor);
    fr_close_survey(&survey);
    return status;
}

fr_status fr_check_replicates(const fr_cohort *cohort, const double *reference) {
    const fr_penalty *penalty = &cohort->estimator->penalty;
    const fr_model *model = &cohort->estimator->model;
    const bool penalised = penalty->firth || penalty->ridge > 0 || penalty->log_f > 0;
    fr_status status = FR_OK;
    /* At the edge of a GEV's support a separated coefficient comes to rest with its curvature
     * intact; its rows' scores vanish all the same. */
    if (model->link == FR_GEV && (model->extra || model->shape < 0) && !penalised && !penalty->held)
        status = mark(cohort, FR_OK, FR_SEPARATED, FR_SCORE_SQUARES, VANISHED_SCORES, reference);
    /* A resample that lost all of a rare dummy's rows looks separated, or to Firth infeasible. */
    if (status == FR_OK)
        status = mark(cohort, penalty->firth ? FR_INFEASIBLE : FR_SEPARATED, FR_SINGULAR, FR_GRAM,
                      SINGULAR_SHARE, NULL);
    return status;
}
