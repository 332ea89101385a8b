/* Shortcut: a batch of problems takes Newton steps together, with cheaper passes.
 *
 * Applies to problems with Hessians in full: replicates, points of a profile, and large fits.
 * Saves reading X for each problem, since a pass serves the whole batch. The plan may also allow
 * passes in single precision, Hessians that are kept for several steps or borrowed from the full
 * fit, and passes that skip the log-likelihood's logs.
 * Guard: a problem is settled only on its own Hessian, which must have changed little, unless its
 * rows are known to be stable. The last steps must have shrunk the decrement fast enough to put the
 * next one's end well within the tolerance. At anything irregular, the problem is handed to the
 * plain solver: a replicate from its start, since the route may decide where it ends. */
#include <math.h>

#include "runtime/control.h"
#include "shortcut/shortcuts.h"
#include "solve/descent.h"

/* A step's contraction is the share of the decrement that it leaves. Above this it is slow. */
#define SLOW 0.5
#define MOST_SLOW_STEPS 5
#define MOST_STEPS 30
#define MOST_SHORTENINGS 5
/* No step is assumed to contract more than these, with an old Hessian and with a fresh one. */
#define BEST_CONTRACTION (1. / 32)
#define BEST_FRESH_CONTRACTION 1e-3
/* Single precision serves a fit until its decrement is expected to fall below this. */
#define SINGLE_DECREMENT 2e-3
/* With less than this share of the full fit's curvature, no tolerance pins a replicate down. */
#define FLAT_SHARE 1e-6
/* A Hessian that has changed by less than this share is as good as the point's own. */
#define STILL_HESSIAN 5e-3

typedef struct {
    fr_descent d;
    double *start; /* where it began, or once settled its last trial; then its levels' scales */
    bool follows_levels;
    bool running, settled;
    bool is_replicate;
    bool checking; /* the trial only checks the Hessian, or else the value, at the end */
    double step;   /* of the trial along the direction; 0 for the start */
    int shortenings, slow_steps;
    bool single, fresh; /* the current point's precision, and whether it has its own Hessian */
    bool uses_pairs;    /* an inexact Hessian has proved too far from the true one */
    double contraction, last_contraction; /* of the last two steps; 1 if unknown */
    double drift, length; /* the last Hessian's change, and the length of the steps since */
    double drift_rate;    /* that change for a step of one standard error */
} runner;

static const fr_shortcuts *options(const runner *r) {
    return &r->d.solver->shortcuts;
}

/* Where values are not computed, the slope alone tells an overshoot. */
static bool overshot(const runner *r, double *slope_ratio) {
    const fr_outcome *outcome = r->d.outcome;
    const double noise = (r->single || r->d.trial.single ? 1e-6 : 1e-12) * fabs(outcome->objective);
    *slope_ratio = fr_slope_at_trial(&r->d) / (outcome->decrement * outcome->decrement);
    return !isfinite(r->d.trial.value) || !(*slope_ratio < 0.8) ||
           (!options(r)->skips_logs &&
            r->d.trial.value > outcome->objective + noise + r->d.trial.noise);
}

/* An upper estimate of the next step's contraction. */
static double next_contraction(const runner *r) {
    if (r->d.trial.want_information)
        return fmax(fmax(r->contraction, BEST_FRESH_CONTRACTION), 4 * r->drift_rate * r->length);
    const double rate = fmax(r->contraction, r->fresh ? BEST_FRESH_CONTRACTION : BEST_CONTRACTION);
    return !r->fresh                 ? fmax(rate, fmin(r->last_contraction, SLOW / 2))
           : options(r)->stable_rows ? rate
                                     : fmax(rate, r->drift);
}

/* The plan vouches for single precision only while the curvature is like the full fit's. */
static bool may_end_in_single(const runner *r) {
    return options(r)->precision == FR_IN_SINGLE && fr_tolerance(&r->d) > r->d.solver->tol / 2;
}

static bool is_near_enough(const runner *r) {
    const fr_solver *solver = r->d.solver;
    const double decrement = r->d.outcome->decrement, rate = next_contraction(r);
    if (solver->flat_tol == 0)
        return decrement < solver->tol;
    if (r->single && !may_end_in_single(r))
        return false;
    const double tol = fr_tolerance(&r->d) / (r->uses_pairs ? FR_SECANT_MARGIN : 1);
    /* A decrement at the level of rounding no longer contracts. Only a step can show that the
     * Hessian holds still. */
    const bool has_moved = r->step > 0 || options(r)->stable_rows;
    const bool at_rest = r->fresh && has_moved && r->drift < 0.1 && decrement < tol / 4;
    return at_rest || (rate < SLOW && 4 * rate * decrement < tol);
}

/* Roughly the share by which the trial's matrix differs from that of the point one step on. */
static double hessian_error(const runner *r) {
    const fr_descent *d = &r->d;
    const fr_layout layout = d->objective->layout;
    const double decrement = d->outcome->decrement;
    /* The step moves it by its length at the last rate, or a dummy's part by its own move. */
    double change = r->drift_rate * decrement;
    for (int64_t j = 0; j < layout.size; j++) {
        /* A diagonal entry far above the intercept's rests on outliers, which move that much more.
         */
        const double size = d->trial.hessian[fr_diagonal_at(layout, j)] / d->trial.hessian[0];
        change = fmax(change, fabs(d->direction[j]) * (size > 100 ? size : 1));
    }
    return change;
}

static void settle(runner *r, bool with_hessian) {
    r->running = false;
    r->settled = true;
    r->d.outcome->has_hessian = with_hessian;
    fr_note_shortcut(r->d.control, FR_LOCKSTEP);
    if (!r->fresh && options(r)->stable_rows)
        fr_note_shortcut(r->d.control, FR_STABLE_ROWS);
}

/* Chooses the next trial's precision and whether it brings a Hessian, from the progress so far. */
static void plan_trial(runner *r, bool after_newton_step, bool borrowed) {
    fr_descent *d = &r->d;
    const fr_shortcuts *o = options(r);
    const double decrement = d->outcome->decrement, tol = fr_tolerance(d);
    const bool first = r->step == 0;
    /* A true Newton step squares the error, so the next contraction is known from the last. */
    const double expected = decrement * (first ? fmin(0.1, borrowed ? 1 : 0.01 * decrement)
                                         : after_newton_step ? r->contraction * r->contraction
                                                             : r->contraction);
    const bool last = expected < 8 * tol && d->solver->flat_tol > 0;
    const bool ends_fresh = !o->single_hessian && (!o->stable_rows || o->hessian_accuracy > 0);
    d->trial.want_hessian =
        (first ? (r->fresh ? 0.2 : 0) : r->contraction) >= o->reuse_below || (last && ends_fresh);
    if (!may_end_in_single(r) && expected < fmax(SINGLE_DECREMENT, tol))
        d->trial.single = false;
    /* A Hessian that the step will hardly change can take the last step too. */
    d->trial.want_information = o->ends_on_information && !first && !d->trial.single &&
                                r->drift_rate * (r->length + decrement) < STILL_HESSIAN;
    d->trial.want_hessian &= !d->trial.want_information;
    r->step = fmin(1, fr_longest_step(d));
    r->shortenings = 0;
    fr_place_trial(d, r->step);
}

/* Makes the trial the current point, and measures how the step went. */
static fr_status accept(runner *r, bool travelled) {
    fr_descent *d = &r->d;
    fr_outcome *outcome = d->outcome;
    const double last_decrement = outcome->decrement;
    const bool whole = r->step == 1 || (r->step == 0 && travelled);
    r->fresh = d->trial.want_hessian;
    if (r->fresh && !r->uses_pairs)
        d->metric.n_pairs = 0;
    /* Across a change of precision, the gradient's change may be mostly rounding. */
    fr_accept_trial(d, r->step > 0 && (!r->fresh || r->uses_pairs) && r->single == d->trial.single);
    r->single = d->trial.single;
    r->length += r->step * last_decrement;
    outcome->iterations += r->step > 0;
    if (r->follows_levels && d->metric.factor != d->metric.own_factor)
        fr_follow_level_curvature(d, r->start, r->start + d->objective->layout.size);
    const fr_status status = fr_find_direction(d);
    if (r->fresh) {
        r->drift = fr_metric_drift(&d->metric);
        r->drift_rate = r->length > 0 ? r->drift / r->length : 1;
        r->length = 0;
    }
    r->last_contraction = r->contraction;
    r->contraction = whole ? fmin(outcome->decrement / last_decrement, 1) : 1;
    r->slow_steps += r->fresh && r->contraction > SLOW && outcome->decrement < 1;
    r->uses_pairs |= !d->objective->exact_hessian && r->step > 0 && outcome->decrement < 1 &&
                     r->contraction > BEST_CONTRACTION;
    if (r->single)
        fr_note_shortcut(d->control, FR_SINGLE_PRECISION);
    if (!r->fresh)
        fr_note_shortcut(d->control, FR_OLD_HESSIAN);
    return status;
}

/* At the end, the Hessian must be like the one that led there, or else the value must not leap. */
static bool passes_check(runner *r) {
    fr_descent *d = &r->d;
    const double value = d->outcome->objective;
    if (!d->trial.want_hessian)
        return d->trial.value <= value + (d->trial.single ? 1e-6 : 1e-9) * (1 + fabs(value));
    fr_metric_factor(&d->metric, d->trial.hessian, d->objective->held, d->control);
    return isfinite(d->trial.value) && d->metric.damping == 0 && fr_metric_drift(&d->metric) < SLOW;
}

static fr_status advance(runner *r, fr_prior_steps prior) {
    fr_descent *d = &r->d;
    d->outcome->passes++;
    d->trial.at_common_start = false;
    if (r->checking) {
        r->running = false;
        if (passes_check(r))
            settle(r, d->trial.want_hessian);
        return FR_OK;
    }
    double slope_ratio = 0;
    if (r->step > 0 ? overshot(r, &slope_ratio) : !isfinite(d->trial.value)) {
        /* Near the end, only rounding or an irregular objective makes a step overshoot. */
        r->running = r->step > 0 && ++r->shortenings < MOST_SHORTENINGS &&
                     d->outcome->decrement > fr_tolerance(d);
        r->step *= slope_ratio > 1 ? fmax(1 / (1 + slope_ratio), 0.2) : 0.5;
        d->trial.want_hessian = true;
        d->trial.want_information = false;
        fr_place_trial(d, r->step);
        return FR_OK;
    }
    const bool after_newton_step = r->step == 1 && r->fresh && d->trial.want_hessian;
    const fr_status status = accept(r, prior.travelled);
    const bool regular = isfinite(d->outcome->decrement) && d->metric.damping == 0 &&
                         fr_curvature_left(d) > FLAT_SHARE;
    const bool near = regular && is_near_enough(r);
    const bool informed = d->trial.want_information;
    if (near && r->fresh && d->objective->has_walls && r->is_replicate &&
        !options(r)->stable_rows) {
        fr_take_last_step(d);
        r->checking = true;
        d->trial.want_hessian = false;
    } else if (near &&
               (r->fresh || informed || options(r)->stable_rows || d->solver->flat_tol == 0)) {
        d->outcome->hessian_error = hessian_error(r);
        fr_copy(r->start, d->theta, d->objective->layout.size);
        fr_take_last_step(d);
        settle(r, (options(r)->ends_on_information ? informed : r->fresh) &&
                      d->outcome->hessian_error < options(r)->hessian_accuracy);
    } else if (near && options(r)->single_hessian) {
        fr_take_last_step(d);
        r->checking = d->trial.single = d->trial.want_hessian = true;
    } else if (!regular || r->slow_steps >= MOST_SLOW_STEPS ||
               d->outcome->iterations >= fmin(MOST_STEPS, d->solver->max_iter)) {
        r->running = false;
    } else {
        plan_trial(r, after_newton_step, prior.factor);
        d->trial.want_hessian |= near;
    }
    return status;
}

static fr_status begin(runner *r, fr_prior_steps prior) {
    fr_descent *d = &r->d;
    const fr_layout layout = d->objective->layout;
    r->start = fr_new_doubles((int64_t)layout.size + layout.n_levels);
    if (fr_open_descent(d) != FR_OK || !r->start)
        return FR_NO_MEMORY;
    fr_copy(r->start, d->theta, layout.size);
    r->running = d->outcome->status == FR_OK;
    r->contraction = 1;
    d->trial.single = r->single = options(r)->precision != FR_IN_DOUBLE;
    d->trial.value_unused = options(r)->skips_logs;
    if (prior.factor) {
        fr_metric_borrow(&d->metric, prior.factor);
        d->trial.at_common_start = true;
        d->trial.want_hessian = options(r)->reuse_below == 0;
        r->follows_levels = options(r)->curvature_rate != 0 && layout.n_levels > 0;
    }
    return FR_OK;
}

fr_status fr_descend_in_lockstep(const fr_batch *batch, const fr_objective *objective,
                                 const fr_solver *solver, fr_prior_steps prior, bool *settled) {
    runner *runners = calloc((size_t)batch->count, sizeof *runners);
    if (!runners)
        return FR_NO_MEMORY;
    fr_status status = FR_OK;
    for (int i = 0; i < batch->count && status == FR_OK; i++) {
        runners[i].d = fr_batch_descent(batch, objective, solver, i);
        runners[i].is_replicate = batch->problems->replicates;
        status = begin(&runners[i], prior);
    }
    while (status == FR_OK) {
        fr_point *trials[FR_LARGEST_BATCH];
        int waiting = 0;
        for (int i = 0; i < batch->count; i++)
            if (runners[i].running)
                trials[waiting++] = &runners[i].d.trial;
        if (waiting == 0)
            break;
        status = objective->evaluate(objective->self, trials, waiting);
        for (int i = 0; i < waiting && status == FR_OK; i++)
            status = advance(&runners[trials[i]->problem], prior);
        if (batch->control->stopped)
            status = FR_STOPPED;
    }
    const int64_t size = fr_hessian_doubles(objective), m = objective->layout.size;
    for (int i = 0; i < batch->count; i++) {
        settled[i] = runners[i].settled;
        batch->outcomes[i].has_hessian &= batch->hessians != NULL;
        if (settled[i] && batch->outcomes[i].has_hessian)
            fr_copy(batch->hessians + i * size, runners[i].d.trial.hessian, size);
        if (settled[i] && batch->outcomes[i].has_hessian && batch->hessian_points)
            fr_copy(batch->hessian_points + i * m, runners[i].start, m);
        if (!settled[i] && batch->problems->replicates && status == FR_OK) {
            fr_copy(runners[i].d.theta, runners[i].start, m);
            batch->outcomes[i].iterations = 0;
        }
        fr_close_descent(&runners[i].d);
        free(runners[i].start);
    }
    free(runners);
    return status;
}
