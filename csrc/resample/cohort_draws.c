/* What must be known of a replicate's weights before its first pass: their scale and classes. */
#include "estimator/cohort.h"
#include "resample/counter.h"
#include "runtime/control.h"

bool fr_tabulates_draws(const fr_rows *rows) {
    return !rows->remote && !fr_draws_in_vectors(rows);
}

/* Plain frw keeps both classes, and without a penalty or strata its scale moves no optimum. */
static bool needs_totals(const fr_cohort *cohort, bool replicates) {
    const fr_estimator *e = cohort->estimator;
    const fr_resampling *plan = &cohort->rows->resampling;
    const bool scale_matters = e->penalty.firth || e->penalty.ridge > 0 || e->penalty.log_f > 0 ||
                               e->correction != FR_UNCORRECTED || plan->n_strata > 1;
    return e->event_share > 0 || (replicates && (plan->scheme != FR_FRW || scale_matters));
}

/* `totals` are FR_TOTALS' sums, and `scale` is NULL unless the draws are to be scaled. */
static void settle_draw(fr_cohort *cohort, int problem, const double *totals, double *scale) {
    const fr_resampling *plan = &cohort->rows->resampling;
    const fr_estimator *estimator = cohort->estimator;
    fr_draw *draw = &cohort->draws[problem];
    double non_events = 0, events = 0;
    for (int32_t s = 0; s < plan->n_strata; s++, totals += 3) {
        if (scale)
            scale[s] = totals[0] > 0 ? plan->stratum_size[s] / totals[0] : 0;
        non_events += totals[1] * (scale ? scale[s] : 1);
        events += totals[2] * (scale ? scale[s] : 1);
    }
    draw->stratum_scale = scale;
    const double share = cohort->event_shares[problem] = events / (events + non_events);
    if (!(events > 0 && non_events > 0)) {
        cohort->outcomes[problem].status = FR_ONE_CLASS;
    } else if (estimator->event_share > 0 && !estimator->prior_correction) {
        draw->class_weight[0] = (1 - estimator->event_share) / (1 - share);
        draw->class_weight[1] = estimator->event_share / share;
    }
}

fr_status fr_draw_cohort(fr_cohort *cohort, const int64_t *replicates, fr_draw_memory *memory) {
    const fr_rows *rows = cohort->rows;
    const int64_t table_size = 2 * rows->design.n_rows, n_strata = rows->resampling.n_strata;
    const fr_scheme scheme = rows->resampling.scheme;
    const bool tabulates = replicates && fr_tabulates_draws(rows);
    const bool scales = replicates && (scheme == FR_FRW || (scheme == FR_JEFFREYS && n_strata > 1));
    memory->tables = tabulates ? fr_new_aligned(cohort->count * table_size * sizeof(float)) : NULL;
    memory->scales = fr_new_doubles(scales ? cohort->count * n_strata : 0);
    fr_status status = memory->scales && (memory->tables || !tabulates) ? FR_OK : FR_NO_MEMORY;

    for (int i = 0; i < cohort->count && status == FR_OK; i++) {
        float *table = tabulates ? memory->tables + i * table_size : NULL;
        cohort->draws[i] =
            (fr_draw){replicates ? replicates[i] : FR_NO_REPLICATE, NULL, table, {1, 1}};
        if (table)
            status = fr_tabulate_draws(rows, replicates[i], table, cohort->control);
    }
    if (status != FR_OK)
        return status;

    fr_survey survey = {0};
    if (needs_totals(cohort, replicates)) {
        status = fr_open_survey(&survey, cohort, FR_OK, (fr_query){.vector = FR_TOTALS});
        if (status == FR_OK)
            status = fr_run_survey(&survey, cohort, cohort->solver->precision == FR_ROUGH);
    }
    for (int i = 0; i < cohort->count && status == FR_OK; i++) {
        cohort->draws[i].class_weight[0] = cohort->estimator->class_weight[0];
        cohort->draws[i].class_weight[1] = cohort->estimator->class_weight[1];
        if (survey.count)
            settle_draw(cohort, i, survey.queries[i].sums + 1,
                        scales ? memory->scales + i * n_strata : NULL);
    }
    fr_close_survey(&survey);
    return status;
}
