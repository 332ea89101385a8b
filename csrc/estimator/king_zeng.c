/* King and Zeng's bias, (X'DX + ridge)^-1 X'D xi, with xi = Q ((1 + w1) p - w1) / 2. */
#include <limits.h>
#include <math.h>
#include <string.h>

#include "estimator/cohort.h"
#include "resample/counter.h"
#include "runtime/control.h"
#include "solve/cg.h"
#include "solve/cholesky.h"

/* For the logit dD/deta = D (1 - 2p), which puts D xi in FR_ADJUSTMENT's form. */
static void ask_for_bias(fr_query *query) {
    const double w1 = query->draw.class_weight[1];
    query->vector = FR_ADJUSTMENT;
    query->skips_logs = true;
    query->matrix = FR_NO_MATRIX;
    query->adjust[0] = (1 - w1) / 4;
    query->adjust[1] = -(1 + w1) / 4;
}

/* Fills `hessians` for the surveyed problems, from the solver's where it left one. */
static fr_status gather_hessians(const fr_cohort *cohort, const fr_survey *survey, double *hessians,
                                 double *gradient) {
    const int64_t k = cohort->rows->design.n_coefs;
    fr_likelihood likelihood = fr_cohort_likelihood(cohort);
    likelihood.matrix_free = false;
    fr_objective objective;
    fr_status status = fr_open_likelihood(&likelihood, &objective);
    fr_point *points = calloc((size_t)cohort->count, sizeof *points);
    fr_point **asked = calloc((size_t)cohort->count, sizeof *asked);
    if (!points || !asked)
        status = FR_NO_MEMORY;
    int count = 0;
    for (int q = 0; q < survey->count && status == FR_OK; q++) {
        const int i = survey->problems[q];
        if (cohort->outcomes[i].has_hessian) {
            memcpy(hessians + q * k * k, cohort->hessians + i * k * k, k * k * sizeof(double));
            continue;
        }
        points[q] = (fr_point){.problem = i,
                               .theta = cohort->optima + i * k,
                               .want_hessian = true,
                               .rough = cohort->solver->precision == FR_ROUGH,
                               .gradient = gradient,
                               .hessian = hessians + q * k * k};
        asked[count++] = &points[q];
    }
    if (status == FR_OK)
        status = objective.evaluate(objective.self, asked, count);
    fr_close_likelihood(&likelihood);
    free(points);
    free(asked);
    return status;
}

/* A large fit's bias is so small a share of a standard error that single precision may do. */
static fr_status sum_biases(const fr_cohort *cohort, const fr_survey *survey) {
    const fr_solver *solver = cohort->solver;
    const fr_query *query = survey->queries;
    const int k = cohort->rows->design.n_coefs;
    if (solver->precision == FR_ROUGH_START && cohort->count == 1 &&
        cohort->outcomes->has_hessian) {
        const double noise = fr_adjustment_noise(cohort->hessians, query->inverse, k);
        if (noise * (1 + query->draw.class_weight[1]) / 2 < solver->tol / 4) {
            const fr_status status = fr_run_survey(survey, cohort, true);
            if (status != FR_OK || isfinite(fr_dot(query->sums + 1, query->sums + 1, k)))
                return status;
        }
    }
    return fr_run_survey(survey, cohort, solver->precision == FR_ROUGH);
}

static fr_status remove_exact_bias(const fr_cohort *cohort, fr_survey *survey) {
    const int k = cohort->rows->design.n_coefs;
    const int64_t square = (int64_t)k * k;
    double *inverses = fr_new_doubles((survey->count + 2) * square);
    if (!inverses)
        return FR_NO_MEMORY;
    double *factor = inverses + survey->count * square;
    fr_status status = gather_hessians(cohort, survey, inverses, factor);
    for (int q = 0; q < survey->count && status == FR_OK; q++) {
        double *inverse = inverses + q * square;
        fr_damped_cholesky(inverse, k, false, factor, cohort->control);
        fr_cholesky_inverse(factor, k, inverse, factor + square, cohort->control);
        survey->queries[q].inverse = inverse;
        ask_for_bias(&survey->queries[q]);
    }
    if (status == FR_OK)
        status = sum_biases(cohort, survey);
    for (int q = 0; q < survey->count && status == FR_OK; q++) {
        double *estimate = cohort->estimates + survey->problems[q] * ((int64_t)k + 1);
        for (int64_t j = 0; j < k; j++)
            estimate[j] -= fr_dot(inverses + q * square + j * k, survey->queries[q].sums + 1, k);
    }
    free(inverses);
    return status;
}

/* The ridge's share of a probe: random signs times a square root of its Hessian. */
static void add_ridge_noise(const fr_cohort *cohort, int probe, double *noise) {
    const fr_penalty *penalty = &cohort->estimator->penalty;
    const fr_design *design = &cohort->rows->design;
    const uint64_t key = fr_replicate_key(1, probe);
    for (int j = 0; j < design->n_coefs; j++) {
        const double sign = fr_unit_key(key, j) >> 63 ? -1 : 1;
        if (j == 0 && design->intercept)
            fr_add_scaled(noise, sign * sqrt(penalty->intercept_ridge), penalty->intercept_map,
                          design->n_coefs);
        else
            noise[j] += sign * sqrt(penalty->ridge) * penalty->unit[j];
    }
}

/* If b has covariance H, then u = H^-1 b has covariance H^-1, and (x'u)^2 has mean Q. */
static fr_status remove_probed_bias(const fr_cohort *cohort, fr_survey *survey,
                                    const fr_objective *objective, double *memory) {
    const int k = objective->size, n_probes = cohort->estimator->n_probes;
    const fr_cg_rules for_probe = {1e-2, 0, 1000, INT_MAX}, for_bias = {1e-6, 0, 2000, INT_MAX};
    fr_query *query = survey->queries;
    double *solution = fr_take(&memory, k), *total = fr_take(&memory, k);
    double *scratch = fr_take(&memory, 3 * (int64_t)k), *sums = query->sums + 1;
    fr_point at = {.theta = cohort->optima, .want_hessian = true, .gradient = solution};
    at.hessian = fr_take(&memory, 2 * (int64_t)k);
    fr_metric metric;
    fr_metric_init(&metric, objective, true, &memory);
    fr_status status = objective->evaluate(objective->self, (fr_point *[]){&at}, 1);
    fr_metric_factor(&metric, at.hessian, false, cohort->control);
    int32_t *passes = &cohort->outcomes->passes;

    for (int probe = 0; probe < n_probes && status == FR_OK; probe++) {
        query->vector = FR_PROBE;
        query->probe = probe;
        status = fr_run_survey(survey, cohort, false);
        add_ridge_noise(cohort, probe, sums);
        if (status == FR_OK)
            status = fr_conjugate_gradients(objective, &at, &metric, for_probe, sums, solution,
                                            scratch, passes);
        query->direction = solution;
        ask_for_bias(query);
        if (status == FR_OK)
            status = fr_run_survey(survey, cohort, false);
        query->direction = NULL;
        fr_add_scaled(total, 1.0 / n_probes, sums, k);
    }
    if (status == FR_OK)
        status = fr_conjugate_gradients(objective, &at, &metric, for_bias, total, solution, scratch,
                                        passes);
    fr_add_scaled(cohort->estimates, -1, solution, k);
    return status;
}

fr_status fr_remove_bias(const fr_cohort *cohort) {
    const int k = cohort->rows->design.n_coefs;
    fr_survey survey;
    fr_status status = fr_open_survey(&survey, cohort, FR_OK, (fr_query){.vector = FR_ADJUSTMENT});
    /* Probes go with conjugate gradients, whose cohorts hold one problem. */
    const bool probes = cohort->estimator->n_probes > 0 && cohort->solver->method != FR_CHOLESKY;
    if (status == FR_OK && survey.count > 0 && !probes) {
        status = remove_exact_bias(cohort, &survey);
    } else if (status == FR_OK && survey.count > 0) {
        fr_likelihood likelihood = fr_cohort_likelihood(cohort);
        fr_objective objective;
        double *memory = fr_new_doubles(7 * (int64_t)k + fr_metric_doubles(k, true));
        status = fr_open_likelihood(&likelihood, &objective);
        if (status == FR_OK)
            status =
                memory ? remove_probed_bias(cohort, &survey, &objective, memory) : FR_NO_MEMORY;
        fr_close_likelihood(&likelihood);
        free(memory);
    }
    fr_close_survey(&survey);
    return status;
}
