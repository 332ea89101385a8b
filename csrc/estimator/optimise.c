/* From a batch's starts to its optima. The shortcuts that the plan allows go first, and the plain
 * solver takes every problem that they leave unsettled. */
#include <math.h>

#include "objective/shape_coordinates.h"
#include "runtime/control.h"
#include "shortcut/shortcuts.h"
#include "solve/cholesky.h"
#include "solve/newton.h"

/* An estimator's objective, in the coordinates that the solver works in. */
typedef struct {
    fr_likelihood likelihood;
    fr_shape_coordinates coordinates; /* in use if they have memory */
    fr_objective objective;
} target;

/* Close it even if this fails. */
static fr_status open_target(target *t, const fr_batch *batch) {
    const fr_estimator *estimator = batch->estimator;
    const bool free_shape = estimator->model.extra == FR_EXTRA_SHAPE;
    *t = (target){.likelihood = fr_batch_likelihood(batch)};
    const fr_status status = fr_open_likelihood(&t->likelihood, &t->objective);
    t->objective.bounds = free_shape ? estimator->shape_bounds : NULL;
    /* A constraint and a lasso term are simple only in the plain coordinates. */
    if (status != FR_OK || !free_shape || isnan(estimator->central_log_t) ||
        !batch->rows->design.intercept || t->objective.matrix_free || t->objective.l1 ||
        batch->constraints)
        return status;
    t->coordinates = (fr_shape_coordinates){
        t->objective, estimator->central_log_t, estimator->model.mirrored ? -1 : 1,
        fr_new_doubles((int64_t)t->objective.layout.size * (batch->count + 2))};
    t->objective = fr_in_shape_coordinates(&t->coordinates);
    return t->coordinates.memory ? FR_OK : FR_NO_MEMORY;
}

static void close_target(target *t) {
    fr_close_likelihood(&t->likelihood);
    free(t->coordinates.memory);
}

static fr_status minimise_plainly(const fr_batch *batch, const fr_objective *objective,
                                  fr_likelihood *likelihood, int problem) {
    fr_descent d = fr_batch_descent(batch, objective, batch->solver, problem);
    fr_status status = fr_open_descent(&d);
    if (status == FR_OK)
        status = fr_minimise_near_edge(&d, likelihood);
    if (status == FR_OK)
        fr_check_curvature(batch, &d);
    if (status == FR_OK && batch->hessians && d.outcome->status == FR_OK &&
        !batch->solver->shortcuts.ends_on_information) {
        fr_place_trial(&d, 0);
        status = objective->evaluate(objective->self, (fr_point *[]){&d.trial}, 1);
        const int64_t size = fr_hessian_doubles(objective);
        fr_copy(batch->hessians + problem * size, d.trial.hessian, size);
        d.outcome->has_hessian = isfinite(d.trial.value);
        d.outcome->passes++;
    }
    fr_close_descent(&d);
    return status;
}

fr_status fr_minimise_batch(const fr_batch *batch, const fr_objective *objective,
                            fr_likelihood *likelihood, const double *factor, bool travelled) {
    bool settled[FR_LARGEST_BATCH] = {false};
    fr_status status = FR_OK;
    if (batch->solver->shortcuts.lockstep && !objective->matrix_free)
        status = fr_descend_in_lockstep(batch, objective, batch->solver,
                                        (fr_prior_steps){factor, travelled}, settled);
    /* Polynomials stand in for the link only in lockstep. */
    likelihood->model.polynomial.centre = NULL;
    for (int i = 0; i < batch->count && status == FR_OK; i++)
        if (!settled[i] && batch->outcomes[i].status == FR_OK)
            status = minimise_plainly(batch, objective, likelihood, i);
    return status;
}

fr_status fr_optimise(const fr_batch *given) {
    fr_batch batch = *given;
    const int64_t m = fr_batch_layout(given).size, k = batch.rows->design.n_coefs;
    const bool is_guided = batch.reference && !batch.problems->starts;
    const bool frozen = is_guided && batch.reference->firth_gradient;
    fr_status status = frozen ? fr_descend_with_frozen_firth(&batch) : FR_OK;
    target t = {0};
    if (status == FR_OK)
        status = open_target(&t, &batch);
    /* Only a logit's Hessian is the information that the covariance and the corrections need. */
    if (t.objective.matrix_free ||
        (batch.estimator->model.link != FR_LOGIT && !batch.solver->shortcuts.ends_on_information))
        batch.hessians = NULL;
    for (int i = 0; i < batch.count && t.coordinates.memory; i++)
        fr_to_shape_coordinates(&t.coordinates, batch.optima + i * m);
    if (status == FR_OK)
        status = fr_minimise_batch(&batch, &t.objective, &t.likelihood,
                                   is_guided && !frozen ? batch.reference->factor : NULL, frozen);
    for (int i = 0; i < batch.count; i++) {
        if (t.coordinates.memory)
            fr_from_shape_coordinates(&t.coordinates, batch.optima + i * m);
        if (t.coordinates.memory && batch.hessian_points && batch.outcomes[i].has_hessian)
            fr_from_shape_coordinates(&t.coordinates, batch.hessian_points + i * m);
        fr_copy(batch.estimates + i * (k + 1), batch.optima + i * m, m);
    }
    close_target(&t);
    return status;
}

fr_status fr_find_reference(const fr_batch *batch, fr_reference *reference) {
    /* Firth's penalty has no part in the Hessian. At the optimum its gradient cancels the rest's.
     */
    const fr_penalties given = batch->estimator->penalties;
    fr_penalty terms[given.count + 1];
    fr_estimator estimator = *batch->estimator;
    estimator.penalties = fr_without_firth(given, terms);
    fr_batch without_firth = *batch;
    without_firth.estimator = &estimator;

    target t;
    fr_status status = open_target(&t, &without_firth);
    fr_point point = {.theta = batch->optima,
                      .want_hessian = true,
                      .gradient = batch->estimates,
                      .hessian = reference->hessian};
    if (status == FR_OK) {
        if (t.coordinates.memory)
            fr_to_shape_coordinates(&t.coordinates, point.theta);
        status = t.objective.evaluate(t.objective.self, (fr_point *[]){&point}, 1);
        fr_damped_cholesky(point.hessian, t.objective.layout, t.objective.held, t.objective.bounds,
                           reference->factor, batch->control);
        if (reference->firth_gradient)
            fr_add_scaled(reference->firth_gradient, -1, point.gradient, t.objective.layout.size);
    }
    close_target(&t);
    return status;
}
