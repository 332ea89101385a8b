#include "estimator/landscape.h"

#include <math.h>
#include <string.h>

#include "runtime/control.h"

/* Below this GEV shape, the edge of the support is a kink of unbounded curvature. */
#define KINKED_SHAPE (-0.5)
/* The rounded edge's formulas lose digits nearer to shape 0 than this. */
#define HIGHEST_ROUNDED_SHAPE (-0.2)
/* A descent that has not converged in this many steps may be caught on kinks. */
#define STEPS_BEFORE_ROUNDING 15

fr_status fr_open_landscape(fr_landscape *l, const fr_cohort *cohort, bool constrained) {
    const fr_estimator *estimator = cohort->estimator;
    const bool free_shape = estimator->model.extra == FR_EXTRA_SHAPE;
    *l = (fr_landscape){.likelihood = fr_cohort_likelihood(cohort)};
    const fr_status status = fr_open_likelihood(&l->likelihood, &l->objective);
    l->objective.bounds = free_shape ? estimator->shape_bounds : NULL;
    l->pivoted = status == FR_OK && free_shape && !isnan(estimator->pivot) &&
                 cohort->rows->design.intercept && !l->likelihood.matrix_free && !constrained;
    if (!l->pivoted)
        return status;
    l->pivot = (fr_pivot){l->objective, estimator->pivot, estimator->model.mirrored ? -1 : 1,
                          fr_new_doubles(2 * (int64_t)l->objective.size * cohort->count)};
    l->objective = fr_pivoted_objective(&l->pivot);
    return l->pivot.memory ? FR_OK : FR_NO_MEMORY;
}

void fr_close_landscape(fr_landscape *l) {
    fr_close_likelihood(&l->likelihood);
    free(l->pivot.memory);
}

static double shape_of(const fr_landscape *l, const fr_batch *batch, int problem) {
    const int64_t m = l->objective.size;
    return l->objective.bounds ? batch->thetas[problem * m + m - 1] : l->likelihood.model.shape;
}

static bool is_unfinished(const fr_outcome *outcome) {
    return outcome->status == FR_MAX_ITER || outcome->status == FR_STALLED;
}

/* Descends the chosen problems again from where they are, and leaves the others as they were. */
static fr_status resume(const fr_objective *objective, const fr_solver *solver, fr_batch batch,
                        const bool *chosen, fr_control *control) {
    fr_outcome *outcomes = batch.outcomes, again[FR_LARGEST_COHORT];
    for (int i = 0; i < batch.count; i++)
        again[i] = (fr_outcome){.status = chosen[i] ? FR_OK : FR_STOPPED};
    batch.outcomes = again;
    batch.common_start = false;
    const fr_status status = fr_minimize(objective, solver, &batch, control);
    for (int i = 0; i < batch.count; i++) {
        again[i].iterations += outcomes[i].iterations;
        again[i].passes += outcomes[i].passes;
        if (chosen[i])
            outcomes[i] = again[i];
    }
    return status;
}

/* Follows the optimum while the rounding shrinks to far below the tolerance, much as an
 * interior-point method follows its barrier. */
static fr_status follow_rounded_edge(fr_landscape *l, const fr_cohort *cohort, fr_batch batch,
                                     const bool *chosen) {
    const double tol = cohort->solver->tol, finest = fmin(fmax(0.01 * tol * tol, 1e-10), 1e-4);
    const double *given = l->objective.bounds;
    const double bounds[2] = {given ? given[0] : 0,
                              given ? fmin(given[1], HIGHEST_ROUNDED_SHAPE) : 0};
    fr_objective objective = l->objective;
    objective.bounds = given ? bounds : NULL;
    fr_solver solver = *cohort->solver;
    solver.precision = FR_EXACT;
    solver.reuse_below = 0;
    batch.reference = NULL;
    batch.hessians = NULL;
    fr_status status = FR_OK;
    for (double rounding = 1e-2; status == FR_OK; rounding /= 10) {
        const bool last = rounding < 2 * finest;
        l->likelihood.model.rounding = rounding;
        solver.tol = last ? tol : fmax(tol, 0.3 * sqrt(rounding));
        status = resume(&objective, &solver, batch, chosen, cohort->control);
        if (last)
            break;
    }
    l->likelihood.model.rounding = 0;
    return status;
}

static fr_status descend(fr_landscape *l, const fr_cohort *cohort, const fr_batch *batch) {
    const fr_model *model = &cohort->estimator->model;
    const double lowest_shape = model->extra ? cohort->estimator->shape_bounds[0] : model->shape;
    fr_solver solver = *cohort->solver;
    if (model->link != FR_GEV || lowest_shape >= KINKED_SHAPE ||
        solver.max_iter <= STEPS_BEFORE_ROUNDING || solver.method == FR_TRUNCATED_CG)
        return fr_minimize(&l->objective, &solver, batch, cohort->control);

    solver.max_iter = STEPS_BEFORE_ROUNDING;
    fr_status status = fr_minimize(&l->objective, &solver, batch, cohort->control);
    bool kinked[FR_LARGEST_COHORT], smooth[FR_LARGEST_COHORT], any_kinked = false;
    for (int i = 0; i < batch->count; i++) {
        kinked[i] = is_unfinished(&batch->outcomes[i]) && shape_of(l, batch, i) < KINKED_SHAPE;
        any_kinked |= kinked[i];
    }
    if (status == FR_OK && any_kinked)
        status = follow_rounded_edge(l, cohort, *batch, kinked);
    for (int i = 0; i < batch->count; i++)
        smooth[i] = kinked[i] ? shape_of(l, batch, i) == HIGHEST_ROUNDED_SHAPE
                              : is_unfinished(&batch->outcomes[i]);
    solver.max_iter = cohort->solver->max_iter - STEPS_BEFORE_ROUNDING;
    return status == FR_OK ? resume(&l->objective, &solver, *batch, smooth, cohort->control)
                           : status;
}

fr_status fr_optimise(const fr_cohort *cohort, const double *constraints, const double *reference) {
    fr_landscape l;
    fr_status status = fr_open_landscape(&l, cohort, constraints != NULL);
    const int64_t m = l.objective.size, k = cohort->rows->design.n_coefs;
    for (int i = 0; i < cohort->count && l.pivoted; i++)
        fr_to_pivoted(&l.pivot, cohort->optima + i * m);
    const fr_batch batch = {
        .count = cohort->count,
        .thetas = cohort->optima,
        .constraints = constraints,
        .reference = reference,
        .common_start = reference != NULL,
        .hessians = l.pivoted || l.likelihood.matrix_free ? NULL : cohort->hessians,
        .outcomes = cohort->outcomes,
    };
    if (status == FR_OK)
        status = descend(&l, cohort, &batch);
    for (int i = 0; i < cohort->count; i++) {
        if (l.pivoted)
            fr_from_pivoted(&l.pivot, cohort->optima + i * m);
        memcpy(cohort->estimates + i * (k + 1), cohort->optima + i * m, m * sizeof(double));
    }
    fr_close_landscape(&l);
    return status;
}
