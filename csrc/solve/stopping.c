/* When a descent is over, and with what outcome. */
#include <math.h>
#include <string.h>

#include "solve/cholesky.h"
#include "solve/descent.h"

/* A large fit may stop this many tolerances away, after a brisk step. */
#define FARTHEST_LARGE_FINISH 300

void fr_finish(fr_descent *d, fr_status status) {
    d->outcome->status = status;
    d->running = false;
}

double fr_curvature_left(const fr_descent *d) {
    const int64_t m = d->objective->size;
    double smallest = 1;
    for (int64_t j = 0; d->batch->reference && j < m - (d->objective->bounds != NULL); j++)
        smallest = fmin(smallest, d->metric.factor[j * m + j] / d->batch->reference[j * m + j]);
    return smallest * smallest;
}

static bool direction_is_rounding(const fr_descent *d) {
    for (int j = 0; j < d->objective->size; j++)
        if (!(fabs(d->direction[j]) <= 1e-14 * (1 + fabs(d->theta[j]))))
            return false;
    return d->metric.damping == 0;
}

/* Whether the current Hessian is that of the point one step on, as nearly as a covariance needs. */
static bool hessian_holds(const fr_descent *d) {
    const int64_t m = d->objective->size;
    const double *hessian = d->trial.hessian, decrement = d->outcome->decrement;
    /* The step moves it by its length at the last rate, or a dummy's part by its own move. */
    double drift = d->drift_rate * decrement;
    for (int64_t j = 0; j < m; j++) {
        drift = fmax(drift, fabs(d->direction[j]));
        /* So large a sum rests on outliers, whose predictors move far more than the others'. */
        if (hessian[j * m + j] > 100 * hessian[0])
            return decrement < d->solver->tol / 100;
    }
    /* A closing step's Hessian has spent half of what is allowed on rounding. */
    return decrement < d->solver->tol || drift < HESSIAN_DRIFT / (d->has_closed ? 2 : 1);
}

void fr_converge(fr_descent *d) {
    const int m = d->objective->size;
    fr_place_trial(d, fmin(1, fr_longest_step(d)));
    memcpy(d->theta, d->trial_theta, (size_t)m * sizeof(double));
    d->outcome->objective -= d->outcome->decrement * d->outcome->decrement / 2;
    d->outcome->has_hessian = d->is_fresh && !d->is_rough && d->batch->hessians && hessian_holds(d);
    if (d->outcome->has_hessian)
        memcpy(d->batch->hessians + (int64_t)d->trial.problem * m * m, d->trial.hessian,
               (size_t)m * m * sizeof(double));
    fr_finish(d, FR_OK);
}

/* The tolerance is on where a descent ends, one unseen step on. This is from how many tolerances
 * away that step is sure to end well inside, going by the last steps. */
static double finishing_reach(const fr_descent *d, double contraction) {
    if (d->batch->reference && d->outcome->iterations <= BRISK_STEPS) {
        const double pace = fmax(contraction, d->is_fresh ? 0 : d->contraction_before);
        return fmax(1, fmin(0.25 / pace, FARTHEST_FINISH));
    }
    if (d->solver->precision == FR_ROUGH_START && contraction < BRISK_CONTRACTION &&
        !fr_can_close(d, contraction))
        return fmin(0.25 / contraction, FARTHEST_LARGE_FINISH);
    return 1;
}

/* A wild outlier's curvature can hide all the other rows. Its coefficient is then minute, and
 * still growing, while each step changes the Hessian greatly. */
static bool crawls_past_outlier(const fr_descent *d) {
    for (int j = 0; j < d->objective->size && d->searching && d->is_fresh && d->drift > 0.5; j++)
        if (fabs(d->theta[j]) < 1e-9 &&
            d->direction[j] * d->theta[j] > 0.005 * d->theta[j] * d->theta[j])
            return true;
    return false;
}

void fr_check_stop(fr_descent *d, double contraction, double value_before) {
    const fr_solver *solver = d->solver;
    const fr_outcome *outcome = d->outcome;
    const double *reference = d->batch->reference;
    const bool precise = !d->is_rough || (solver->precision == FR_ROUGH && d->may_be_rough);
    const bool trusted = d->is_fresh || (!solver->verify && contraction < TRUSTED_CONTRACTION);
    if (solver->method == FR_TRUNCATED_CG) {
        if (d->searching && fabs(value_before - outcome->objective) <=
                                solver->deviance_tol * fabs(outcome->objective))
            fr_finish(d, FR_OK);
    }
    const double tol = solver->tol * finishing_reach(d, contraction);
    const bool at_rest = direction_is_rounding(d);
    if (d->running && precise && trusted && !crawls_past_outlier(d) &&
        (outcome->decrement < tol || at_rest)) {
        const bool collapsed = fr_curvature_left(d) < NO_CURVATURE;
        if (collapsed && solver->verify)
            fr_finish(d, FR_SEPARATED);
        else if (!reference || at_rest || (collapsed && outcome->decrement < 1e-3 * tol) ||
                 fr_cholesky_norm(reference, d->objective->size, d->direction) < tol)
            fr_converge(d);
    }
    if (d->running && outcome->iterations >= solver->max_iter)
        fr_finish(d, FR_MAX_ITER);
}
