#include "solve/newton.h"

#include <math.h>

#include "runtime/control.h"
#include "solve/line_search.h"

/* The decrement measures the distance to the minimum only while the Hessian holds still. This is
 * the largest change, in the log of any pivot over a whole step, at which it is believed. */
#define STEADY_DRIFT 0.4
/* An inexact Hessian gets secant pairs once a step leaves more than this share of the decrement. */
#define SLOW_CONTRACTION 0.03
/* Values that differ by less than this share may differ by rounding alone. */
#define NOISE 1e-12
/* A strong penalty can round far more coarsely, and must not cost a descent its last step. */
#define LAST_NOISE 1e-9
/* On an exponential tail, as under separation, a Newton step moves the predictor by only 1 and
 * leaves e^(-1/2) of the decrement; on cauchit's, 0.82. After such a step the line search begins
 * this much further. */
#define TAIL_STEP 6
/* See look_beyond. */
#define FAR_STEP 1000
#define MOST_LOOKS 4

static fr_status evaluate_trial(fr_descent *d, double step) {
    fr_place_trial(d, step);
    d->outcome->passes++;
    const fr_status status =
        d->objective->evaluate(d->objective->self, (fr_point *[]){&d->trial}, 1);
    return d->control->stopped ? FR_STOPPED : status;
}

/* Leaves the trial at the step that it found, or sets `step` to 0 if nothing is lower. */
static fr_status search_line(fr_descent *d, double first, double *step) {
    const double value = d->outcome->objective, decrement = d->outcome->decrement;
    const double noise = NOISE * fabs(value) + d->trial.noise;
    fr_line_search line;
    fr_begin_line_search(&line, value, -decrement * decrement, first, fr_longest_step(d));
    for (;;) {
        *step = line.step;
        const fr_status status = evaluate_trial(d, line.step);
        if (status != FR_OK)
            return status;
        const fr_verdict verdict =
            fr_judge_trial(&line, d->trial.value, fr_slope_at_trial(d), noise);
        if (verdict == FR_NO_STEP)
            *step = 0;
        if (verdict != FR_TRY_AGAIN)
            return FR_OK;
    }
}

static bool direction_is_rounding(const fr_descent *d) {
    for (int j = 0; j < d->objective->layout.size; j++)
        if (!(fabs(d->direction[j]) <= 1e-14 * (1 + fabs(d->theta[j]))))
            return false;
    return d->metric.damping == 0;
}

static fr_status end(fr_descent *d, fr_status fate) {
    d->outcome->status = fate;
    return FR_OK;
}

/* Descends from the point `step` along the direction, until the decrement is within the tolerance
 * and the Hessian is steady. It also ends, with `flat` set, if the decrement is negligible while
 * the Hessian still changes. */
static fr_status descend(fr_descent *d, double step) {
    const fr_solver *solver = d->solver;
    fr_outcome *outcome = d->outcome;
    d->flat = false;
    fr_status status = evaluate_trial(d, step);
    if (status != FR_OK || !isfinite(d->trial.value)) {
        outcome->status = isnan(d->trial.value) ? FR_NOT_FINITE : FR_INFEASIBLE;
        return status;
    }
    bool uses_pairs = false;
    d->metric.n_pairs = 0;
    for (step = 0;; outcome->iterations++) {
        const double last_value = outcome->objective, last_decrement = outcome->decrement;
        fr_accept_trial(d, uses_pairs && step > 0);
        if ((status = fr_find_direction(d)) != FR_OK)
            return status;
        const double decrement = outcome->decrement, drift = fr_metric_drift(&d->metric);
        if (!isfinite(decrement))
            return end(d, FR_NOT_FINITE);

        uses_pairs |= !d->objective->exact_hessian && step > 0 && decrement < 1 &&
                      decrement > SLOW_CONTRACTION * last_decrement;
        const bool negligible = decrement < solver->flat_tol || direction_is_rounding(d);
        const bool within =
            decrement < fr_tolerance(d) / (uses_pairs ? FR_SECANT_MARGIN : 1) || negligible;
        const bool steady = drift < STEADY_DRIFT * fmin(step, 1) || decrement == 0;
        if (within && (steady || solver->flat_tol == 0))
            return end(d, FR_OK);
        if ((d->flat = negligible && step > 0))
            return end(d, FR_OK);
        if (solver->method == FR_TRUNCATED_CG && step > 0 &&
            fabs(last_value - outcome->objective) <=
                solver->deviance_tol * fabs(outcome->objective))
            return end(d, FR_OK);
        if (outcome->iterations >= solver->max_iter)
            return end(d, FR_MAX_ITER);

        const bool on_tail = step == 1 && decrement < 1 && drift > 0.7 &&
                             d->objective->exact_hessian &&
                             fabs(decrement / last_decrement - 0.68) < 0.18;
        if ((status = search_line(d, on_tail ? TAIL_STEP : 1, &step)) != FR_OK)
            return status;
        if (step == 0 && d->metric.n_pairs == 0) { /* rounding hides what is left to gain */
            d->flat = within;
            return end(d, within ? FR_OK : FR_STALLED);
        }
        if (step == 0) { /* the pairs may have misled it, so begin again here without them */
            d->metric.n_pairs = 0;
            if ((status = evaluate_trial(d, 0)) != FR_OK)
                return status;
        }
    }
}

/* A descent ends flat while some rows are being predicted ever better, each step taking a share of
 * their curvature. Under separation that goes on for ever, and the likelihood has converged. But
 * the rows may be a few wild outliers, whose curvature hides what the other rows would gain. A far
 * step in the same direction leaves the outliers behind. The point that a descent from there
 * reaches is kept if it is lower. */
static fr_status look_beyond(fr_descent *d, bool *gained) {
    const int m = d->objective->layout.size;
    double *saved = fr_new_doubles(3 * (int64_t)m);
    if (!saved)
        return FR_NO_MEMORY;
    double *const vectors[] = {d->theta, d->direction, d->metric.pivots};
    for (int v = 0; v < 3; v++)
        fr_copy(saved + v * m, vectors[v], m);
    fr_outcome before = *d->outcome;
    if (d->objective->bounds)
        d->direction[m - 1] = 0;
    const fr_status status = descend(d, FAR_STEP);
    const double margin = 10 * NOISE * fabs(before.objective) + 1e3 * pow(d->solver->flat_tol, 2);
    *gained = d->outcome->objective < before.objective - margin;
    if (!*gained) {
        for (int v = 0; v < 3; v++)
            fr_copy(vectors[v], saved + v * m, m);
        before.passes = d->outcome->passes;
        *d->outcome = before;
        d->flat = true;
    }
    free(saved);
    return status;
}

/* The last step is within the tolerance, but can still cross a kink or the edge of the support, or
 * bring back a wild row. `held` tells whether the value did not leap, and the step was taken. */
static fr_status try_last_step(fr_descent *d, bool *held) {
    const double value = d->outcome->objective, decrement = d->outcome->decrement;
    d->trial.want_hessian = false;
    const fr_status status = evaluate_trial(d, fmin(1, fr_longest_step(d)));
    d->trial.want_hessian = true;
    const double noise = LAST_NOISE * fabs(value) + d->trial.noise;
    if ((*held = d->trial.value <= value + decrement * decrement + noise))
        fr_take_last_step(d);
    return status;
}

fr_status fr_minimise(fr_descent *d) {
    bool gained = true, held = false;
    fr_status status = descend(d, 0);
    for (int look = 0; look < MOST_LOOKS && d->flat && gained && status == FR_OK; look++)
        status = look_beyond(d, &gained);
    for (int look = 0; look < MOST_LOOKS && status == FR_OK; look++) {
        /* Where it is flat, even a step of no length in standard errors can carry a row far off. */
        if (d->outcome->status != FR_OK || d->flat || d->solver->method == FR_TRUNCATED_CG)
            break;
        if ((status = try_last_step(d, &held)) != FR_OK || held)
            break;
        double step;
        if ((status = search_line(d, 1, &step)) != FR_OK || step == 0)
            break;
        status = descend(d, step);
    }
    return status;
}
