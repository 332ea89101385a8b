/* Where a Hessian costs several passes, the one that the covariance needs can also end the descent.
 * It is summed in single precision one short step on, and the gradient there is the exact one of
 * the step's start plus that Hessian times the step. This saves a pass or two. */
#include <math.h>

#include "solve/descent.h"

/* A Hessian changes by about this share over one standard error, if nothing says more. */
#define USUAL_DRIFT_RATE 0.02
/* With less of a column free of the earlier ones, rounding in the Hessian would show. */
#define SMALLEST_FREE_SHARE 0.01
#define ROUNDING 1e-5

static bool is_well_conditioned(const fr_descent *d) {
    const int64_t m = d->objective->size;
    const double *factor = d->metric.factor;
    for (int64_t j = 0; j < m; j++) {
        double diagonal = 0;
        for (int64_t i = 0; i <= j; i++)
            diagonal += factor[i * m + j] * factor[i * m + j];
        if (!(factor[j * m + j] * factor[j * m + j] > SMALLEST_FREE_SHARE * diagonal))
            return false;
    }
    return d->metric.damping == 0;
}

bool fr_can_close(const fr_descent *d, double contraction) {
    const double left = d->outcome->decrement * contraction;
    return d->solver->rough_closing && d->objective->exact_hessian && !d->objective->bounds &&
           !d->constraint && !d->has_closed && !d->is_rough && contraction < BRISK_CONTRACTION &&
           left * fmax(d->drift_rate, USUAL_DRIFT_RATE) < HESSIAN_DRIFT / 4 &&
           is_well_conditioned(d);
}

void fr_infer_gradient(fr_descent *d) {
    const int m = d->objective->size;
    fr_point *trial = &d->trial;
    double *move = d->scratch;
    for (int j = 0; j < m; j++) {
        move[j] = d->trial_theta[j] - d->theta[j];
        d->stride = fmax(d->stride, fabs(move[j]));
    }
    for (int64_t j = 0; j < m; j++)
        trial->gradient[j] = d->gradient[j] + fr_dot(trial->hessian + j * m, move, m);
    trial->value = d->outcome->objective +
                   (fr_dot(d->gradient, move, m) + fr_dot(trial->gradient, move, m)) / 2;
}

/* The inferred gradient is off by the step's length times the Hessian's change along it. */
bool fr_closing_holds(const fr_descent *d, double length) {
    const double change = fmax(d->drift_rate * length, d->stride) + ROUNDING;
    return change * (length + d->outcome->decrement) < d->solver->tol / 2 &&
           d->outcome->decrement < length;
}
