/* The Newton direction, by Cholesky or conjugate gradients, within constraints and bounds. */
#include "solve/descent.h"

#include <limits.h>
#include <math.h>

#include "runtime/control.h"
#include "solve/cg.h"
#include "solve/cholesky.h"

/* A quadratic model says little about a GEV shape further away than this. */
#define LONGEST_BOUNDED_MOVE 0.4
/* A pivot has collapsed once it is this many times below the yardstick's. */
#define COLLAPSE 4
/* See cg_rules. */
#define FEW_COEFFICIENTS 32

fr_status fr_open_descent(fr_descent *d) {
    const int64_t m = d->objective->layout.size, hessian = fr_hessian_doubles(d->objective);
    double *memory = d->gradient =
        fr_new_doubles(10 * m + hessian + fr_metric_doubles(d->objective));
    if (!memory)
        return FR_NO_MEMORY;
    fr_take(&memory, m);
    d->direction = fr_take(&memory, m);
    d->scratch = fr_take(&memory, 5 * m);
    d->last_axis = fr_take(&memory, m);
    d->last_axis[m - 1] = 1;
    d->trial = (fr_point){.problem = d->problem, .want_hessian = true};
    d->trial.theta = fr_take(&memory, m);
    d->trial.gradient = fr_take(&memory, m);
    d->trial.hessian = fr_take(&memory, hessian);
    fr_metric_init(&d->metric, d->objective, &memory);
    fr_place_trial(d, 0);
    return FR_OK;
}

void fr_close_descent(fr_descent *d) {
    free(d->gradient);
}

void fr_place_trial(fr_descent *d, double step) {
    const int m = d->objective->layout.size;
    const double *bounds = d->objective->bounds;
    double *theta = d->trial.theta;
    for (int j = 0; j < m; j++)
        theta[j] = d->theta[j] + (step > 0 ? step * d->direction[j] : 0);
    /* Rounding must not leave the coordinate a hair outside a bound, or inside it. */
    if (bounds && theta[m - 1] < bounds[0] + 1e-14)
        theta[m - 1] = bounds[0];
    if (bounds && theta[m - 1] > bounds[1] - 1e-14)
        theta[m - 1] = bounds[1];
}

/* The constraint's part of the slope is zero but for rounding, which its multiplier magnifies. */
static double smooth_slope(const fr_descent *d, const double *gradient) {
    const int m = d->objective->layout.size;
    return fr_dot(gradient, d->direction, m) -
           (d->constraint ? d->outcome->multiplier * fr_dot(d->constraint, d->direction, m) : 0);
}

double fr_slope_at_trial(const fr_descent *d) {
    const double *l1 = d->objective->l1, *theta = d->trial.theta;
    double slope = smooth_slope(d, d->trial.gradient);
    for (int j = 0; l1 && j < d->objective->layout.size; j++)
        slope += copysign(l1[j], theta[j] != 0 ? theta[j] : -d->direction[j]) * d->direction[j];
    return slope;
}

void fr_accept_trial(fr_descent *d, bool as_secant) {
    const int m = d->objective->layout.size;
    if (d->trial.want_hessian && !d->objective->l1)
        fr_metric_factor(&d->metric, d->trial.hessian, d->objective->held, d->control);
    if (as_secant && !d->objective->l1) {
        double *move = d->scratch, *change = move + m;
        for (int j = 0; j < m; j++) {
            move[j] = d->trial.theta[j] - d->theta[j];
            change[j] = d->trial.gradient[j] - d->gradient[j];
        }
        fr_metric_add_pair(&d->metric, move, change);
    }
    fr_copy(d->theta, d->trial.theta, m);
    fr_copy(d->gradient, d->trial.gradient, m);
    d->outcome->objective = d->trial.value;
    d->outcome->loosest = d->trial.loosest;
}

static fr_cg_rules cg_rules(fr_descent *d, double residual) {
    const fr_solver *solver = d->solver;
    if (solver->method == FR_TRUNCATED_CG)
        return (fr_cg_rules){0, sqrt(solver->cg_tol), solver->cg_max_iter, solver->cg_patience};
    d->first_residual = fmax(d->first_residual, residual);
    /* Solve more exactly as the optimum nears, but no more than the tolerance has use for. The
     * caps keep the decrement honest: a loose solve underestimates it. */
    const double nearness = sqrt(residual / d->first_residual);
    const double loosest = solver->tol >= 0.01 ? 0.3 : 0.01;
    const double relative = fmax(fmin(nearness, 0.3), fmin(0.3 * solver->tol / residual, loosest));
    const int size = d->objective->layout.size;
    /* Nearly collinear columns hide a long step behind a small residual. Among few coefficients,
     * the last solves can afford to find it. */
    const bool exact = size <= FEW_COEFFICIENTS && residual < 100 * solver->tol;
    return (fr_cg_rules){exact ? 1e-9 : fmax(relative, 1e-4), 0, size < 200 ? 100 + 4 * size : 1000,
                         INT_MAX};
}

fr_status fr_solve_model(fr_descent *d, bool pinned, const double *gradient, double *out) {
    const int m = d->objective->layout.size;
    fr_metric *metric = &d->metric;
    metric->n_constraints = 0;
    if (pinned)
        fr_metric_constrain(metric, d->last_axis);
    if (d->constraint)
        fr_metric_constrain(metric, d->constraint);
    double *downhill = d->scratch + m;
    for (int j = 0; j < m; j++)
        downhill[j] = -gradient[j];
    fr_metric_apply(metric, downhill, out);
    if (d->constraint)
        d->outcome->multiplier = -metric->multipliers[metric->n_constraints - 1];
    if (!d->objective->matrix_free)
        return FR_OK;
    const fr_cg_rules rules = cg_rules(d, sqrt(fabs(fr_dot(downhill, out, m))));
    return fr_conjugate_gradients(d->objective, &d->trial, metric, rules, downhill, out,
                                  downhill + m, &d->outcome->passes);
}

static fr_status minimise_model(fr_descent *d, bool pinned, double *out) {
    return d->objective->l1 ? fr_solve_lasso_model(d, pinned, out)
                            : fr_solve_model(d, pinned, d->gradient, out);
}

/* How far the last coordinate may move in the sense of `move`. */
static double room_for(const fr_descent *d, double move) {
    const double at = d->theta[d->objective->layout.size - 1], *bounds = d->objective->bounds;
    return fmin(move > 0 ? bounds[1] - at : at - bounds[0], LONGEST_BOUNDED_MOVE);
}

/* The lasso term's change over the whole direction. Where no sign changes it is a product, since a
 * difference of two sizes would lose a short step's digits. */
static double lasso_change(const fr_descent *d) {
    double change = 0;
    for (int j = 0; d->objective->l1 && j < d->objective->layout.size; j++) {
        const double from = d->theta[j], move = d->direction[j], to = from + move;
        change += d->objective->l1[j] *
                  (from * to > 0 ? copysign(1, from) * move : fabs(to) - fabs(from));
    }
    return change;
}

fr_status fr_find_direction(fr_descent *d) {
    const int m = d->objective->layout.size;
    double *direction = d->direction;
    fr_status status = minimise_model(d, false, direction);
    const double move = direction[m - 1];
    if (status == FR_OK && d->objective->bounds && fabs(move) > room_for(d, move)) {
        /* Every blend of the free and the pinned direction is the best one for its own move. */
        double *pinned = d->scratch;
        const double share = room_for(d, move) / fabs(move);
        status = minimise_model(d, true, pinned);
        for (int j = 0; j < m; j++)
            direction[j] = share * direction[j] + (1 - share) * pinned[j];
        direction[m - 1] = copysign(room_for(d, move), move);
    }
    d->outcome->decrement = sqrt(fabs(smooth_slope(d, d->gradient) + lasso_change(d)));
    return status;
}

double fr_curvature_left(const fr_descent *d) {
    const fr_layout layout = d->objective->layout;
    double share = 1;
    for (int j = 0; d->yardstick && j < layout.size; j++)
        share = fmin(share, d->metric.pivots[j] / fr_pivot(d->yardstick, layout, j));
    return share;
}

double fr_tolerance(const fr_descent *d) {
    const double tol = d->solver->tol;
    return fmin(tol, fmax(tol * sqrt(COLLAPSE * fr_curvature_left(d)), d->solver->flat_tol));
}

double fr_longest_step(const fr_descent *d) {
    const int m = d->objective->layout.size;
    double extent = 0, stride = 0;
    for (int j = 0; j < m; j++) {
        extent = fmax(extent, fabs(d->theta[j]));
        stride = fmax(stride, fabs(d->direction[j]));
    }
    /* Where curvature vanishes, the Newton step can be astronomically long. */
    double longest = (20 + 4 * extent) / stride;
    const double move = d->direction[m - 1];
    if (d->objective->bounds && move != 0)
        longest = fmin(longest, room_for(d, move) / fabs(move));
    /* A lasso's step ends with some coefficients at exactly zero. */
    return d->objective->l1 ? fmin(longest, 1) : longest;
}

void fr_take_last_step(fr_descent *d) {
    fr_place_trial(d, fmin(1, fr_longest_step(d)));
    fr_copy(d->theta, d->trial.theta, d->objective->layout.size);
    d->outcome->objective -= d->outcome->decrement * d->outcome->decrement / 2;
}
