/* The loop over problems: replicates of a bootstrap, points of a profile, or a single fit. */
#include <math.h>
#include <string.h>

#include "estimator/landscape.h"
#include "runtime/control.h"
#include "solve/cholesky.h"

/* A few threads balance better over the blocks of so many rows than over cohorts. */
#define ROWS_TO_SHARE 250000
#define THREADS_TO_SHARE 8

typedef struct {
    const fr_rows *rows;
    const fr_estimator *estimator;
    const fr_solver *solver;
    const fr_problems *problems;
    fr_control *control;
    int64_t size, cohort_size;
    double *reference;
} plan;

static fr_status fit_cohort(void *context, int64_t index) {
    const plan *p = context;
    const fr_problems *problems = p->problems;
    const int64_t m = p->size, k = p->rows->design.n_coefs, first = index * p->cohort_size;
    const int count =
        (int)(problems->count - first < p->cohort_size ? problems->count - first : p->cohort_size);
    fr_draw draws[FR_LARGEST_COHORT];
    double event_shares[FR_LARGEST_COHORT];
    fr_cohort cohort = {p->rows,
                        p->estimator,
                        p->solver,
                        p->control,
                        count,
                        draws,
                        event_shares,
                        problems->optima + first * m,
                        problems->estimates + first * (k + 1),
                        problems->hessians ? problems->hessians + first * m * m : NULL,
                        problems->outcomes + first};
    for (int i = 0; i < count; i++) {
        const double *start = problems->starts + (problems->replicates ? 0 : (first + i) * m);
        memcpy(cohort.optima + i * m, start, m * sizeof(double));
        memset(cohort.estimates + i * (k + 1), 0, (k + 1) * sizeof(double));
        cohort.outcomes[i] = (fr_outcome){.status = FR_OK, .objective = NAN};
    }

    fr_draw_memory memory;
    fr_status status = fr_draw_cohort(
        &cohort, problems->replicates ? problems->replicates + first : NULL, &memory);
    if (status == FR_OK)
        status =
            fr_optimise(&cohort, problems->constraints ? problems->constraints + first * m : NULL,
                        p->reference);
    if (status == FR_OK && p->reference && p->solver->verify)
        status = fr_check_replicates(&cohort, p->reference);
    if (status == FR_OK)
        status = fr_correct(&cohort);
    free(memory.tables);
    free(memory.scales);
    p->control->done += count;
    return status;
}

/* Factors the Hessian of the rows as they are, at the replicates' shared start. */
static fr_status find_reference(plan *p) {
    const int64_t m = p->size;
    double *memory = fr_new_doubles(m * m + 3 * m + 1), *cursor = memory, event_share;
    p->reference = fr_new_doubles(m * m);
    if (!memory || !p->reference) {
        free(memory);
        return FR_NO_MEMORY;
    }
    fr_point point = {.want_hessian = true}, *points[] = {&point};
    point.theta = memcpy(fr_take(&cursor, m), p->problems->starts, m * sizeof(double));
    point.gradient = fr_take(&cursor, m);
    point.hessian = fr_take(&cursor, m * m);
    fr_draw draw;
    fr_outcome outcome = {.status = FR_OK};
    fr_cohort cohort = {p->rows,      p->estimator, p->solver, p->control, 1,       &draw,
                        &event_share, point.theta,  cursor,    NULL,       &outcome};
    fr_draw_memory draws;
    fr_landscape l = {0};
    fr_status status = fr_draw_cohort(&cohort, NULL, &draws);
    if (status == FR_OK)
        status = fr_open_landscape(&l, &cohort, false);
    if (status == FR_OK) {
        if (l.pivoted)
            fr_to_pivoted(&l.pivot, point.theta);
        status = l.objective.evaluate(l.objective.self, points, 1);
        fr_damped_cholesky(point.hessian, (int)m, l.objective.bounds, p->reference, p->control);
    }
    fr_close_landscape(&l);
    free(draws.scales);
    free(memory);
    return status;
}

/* As large as memory allows, and such that the threads get equal shares. */
static int64_t choose_cohort_size(const plan *p, int n_threads) {
    const int64_t m = p->size, count = p->problems->count;
    if (p->solver->method != FR_CHOLESKY)
        return 1;
    int64_t bytes = 8 * (7 * m * m + 40 * m + 7 * (int64_t)p->rows->resampling.n_strata);
    if (p->problems->replicates && fr_tabulates_draws(p->rows))
        bytes += 8 * p->rows->design.n_rows;
    int64_t largest = p->problems->memory / n_threads / bytes;
    /* On few rows X stays in cache anyway, and small cohorts keep their sums there too. */
    const int64_t useful =
        p->rows->design.n_rows > 20000 || p->rows->remote || p->estimator->model.series.centre
            ? FR_LARGEST_COHORT
            : 16;
    largest = largest < 1 ? 1 : largest > useful ? useful : largest;
    const int64_t rounds = (count + n_threads * largest - 1) / (n_threads * largest);
    return (count + n_threads * rounds - 1) / (n_threads * rounds);
}

fr_status fr_fit(const fr_rows *rows, const fr_estimator *estimator, const fr_solver *solver,
                 const fr_problems *problems, fr_control *control) {
    if (problems->count == 0)
        return FR_OK;
    plan p = {rows, estimator, solver, problems, control, 0, 0, NULL};
    p.size = rows->design.n_coefs + (estimator->model.extra != FR_NO_EXTRA);
    /* With a single thread here, each pass has all the threads instead. */
    const bool long_passes = rows->design.n_rows >= ROWS_TO_SHARE &&
                             rows->design.storage != FR_CSR &&
                             !(problems->replicates && fr_tabulates_draws(rows)) &&
                             control->n_threads <= THREADS_TO_SHARE;
    const int n_threads =
        rows->remote || long_passes ? 1 : fr_threads_for(control, problems->count);
    p.cohort_size = choose_cohort_size(&p, n_threads);
    fr_status status = FR_OK;
    if (problems->regular && problems->replicates && solver->method == FR_CHOLESKY)
        status = find_reference(&p);
    if (status == FR_OK)
        status = fr_run_jobs(fit_cohort, &p, (problems->count + p.cohort_size - 1) / p.cohort_size,
                             n_threads, control);
    free(p.reference);
    return status;
}
