/* The Newton direction, by Cholesky or conjugate gradients, within constraints and bounds. */
#include <limits.h>
#include <math.h>
#include <string.h>

#include "solve/cg.h"
#include "solve/descent.h"

/* A quadratic model says little about a GEV shape further away than this. */
#define LONGEST_BOUNDED_MOVE 0.4

static fr_cg_rules cg_rules(fr_descent *d, double residual) {
    const fr_solver *solver = d->solver;
    if (solver->method == FR_TRUNCATED_CG)
        return (fr_cg_rules){0, sqrt(solver->cg_tol), solver->cg_max_iter, solver->cg_patience};
    d->first_residual = fmax(d->first_residual, residual);
    /* Solve more exactly as the optimum nears, but no more than the tolerance has use for. The
     * caps keep the decrement honest: a loose solve underestimates it. */
    const double closing = sqrt(residual / d->first_residual);
    const double loosest = solver->tol >= 0.01 ? 0.3 : 0.01;
    const double relative = fmax(fmin(closing, 0.3), fmin(0.3 * solver->tol / residual, loosest));
    const int size = d->objective->size;
    return (fr_cg_rules){fmax(relative, 1e-4), 0, size < 200 ? 100 + 4 * size : 1000, INT_MAX};
}

static fr_status solve(fr_descent *d, bool pinned, double *direction) {
    const int m = d->objective->size;
    fr_metric *metric = &d->metric;
    metric->n_constraints = 0;
    if (pinned)
        fr_metric_constrain(metric, d->last_axis);
    if (d->constraint)
        fr_metric_constrain(metric, d->constraint);
    double *downhill = d->scratch + m;
    for (int j = 0; j < m; j++)
        downhill[j] = -d->gradient[j];
    fr_metric_apply(metric, downhill, direction);
    if (d->constraint)
        d->outcome->multiplier = -metric->multipliers[metric->n_constraints - 1];
    if (!metric->matrix_free)
        return FR_OK;
    const fr_cg_rules rules = cg_rules(d, sqrt(fabs(fr_dot(downhill, direction, m))));
    return fr_conjugate_gradients(d->objective, &d->trial, metric, rules, downhill, direction,
                                  downhill + m, &d->outcome->passes);
}

/* How far the last coordinate may move in the sense of `move`. */
static double room_for(const fr_descent *d, double move) {
    const double at = d->theta[d->objective->size - 1], *bounds = d->objective->bounds;
    return fmin(move > 0 ? bounds[1] - at : at - bounds[0], LONGEST_BOUNDED_MOVE);
}

fr_status fr_find_direction(fr_descent *d) {
    const int m = d->objective->size;
    double *direction = d->direction;
    fr_status status = solve(d, false, direction);
    const double move = direction[m - 1];
    if (status == FR_OK && d->objective->bounds && fabs(move) > room_for(d, move)) {
        /* Every blend of the free and the pinned direction is the best one for its own move. */
        double *pinned = d->scratch;
        const double share = room_for(d, move) / fabs(move);
        status = solve(d, true, pinned);
        for (int j = 0; j < m; j++)
            direction[j] = share * direction[j] + (1 - share) * pinned[j];
        direction[m - 1] = copysign(room_for(d, move), move);
    }
    double slope = fr_dot(d->gradient, direction, m);
    if (d->constraint) /* zero but for rounding, which the multiplier would magnify */
        slope -= d->outcome->multiplier * fr_dot(d->constraint, direction, m);
    d->outcome->decrement = sqrt(fabs(slope));
    return status;
}

double fr_longest_step(const fr_descent *d) {
    const int m = d->objective->size;
    double extent = 0, stride = 0;
    for (int j = 0; j < m; j++) {
        extent = fmax(extent, fabs(d->theta[j]));
        stride = fmax(stride, fabs(d->direction[j]));
    }
    /* Where curvature vanishes, the Newton step can be astronomically long. */
    const double longest = (20 + 4 * extent) / stride, move = d->direction[m - 1];
    return d->objective->bounds && move != 0 ? fmin(longest, room_for(d, move) / fabs(move))
                                             : longest;
}

void fr_place_trial(fr_descent *d, double step) {
    const int m = d->objective->size;
    const double *bounds = d->objective->bounds;
    for (int j = 0; j < m; j++)
        d->trial_theta[j] = d->theta[j] + (step > 0 ? step * d->direction[j] : 0);
    /* Rounding must not leave the coordinate a hair outside a bound, or inside it. */
    if (bounds && d->trial_theta[m - 1] < bounds[0] + 1e-14)
        d->trial_theta[m - 1] = bounds[0];
    if (bounds && d->trial_theta[m - 1] > bounds[1] - 1e-14)
        d->trial_theta[m - 1] = bounds[1];
}
