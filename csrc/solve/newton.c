/* The descent: which point to evaluate next, and how exactly. */
#include <math.h>
#include <string.h>

#include "runtime/control.h"
#include "solve/descent.h"

/* Slower than this, an inexact Hessian is corrected by secant pairs. */
#define SLOW_CONTRACTION 0.03
/* Single precision serves a fit until the decrement is expected to fall below this. */
#define ROUGH_DECREMENT 2e-3

static int64_t hessian_doubles(int size, bool matrix_free) {
    return (int64_t)size * (matrix_free ? 2 : size);
}

/* Evaluates the current point again, exactly and with its own Hessian. */
static void look_again(fr_descent *d) {
    fr_place_trial(d, 0);
    d->searching = d->may_be_rough = d->trial.rough = false;
    d->trial.want_hessian = true;
    d->trial.value_unused = false;
    d->metric.n_pairs = 0;
}

static void refactor(fr_descent *d) {
    const int64_t m = d->objective->size, pivots = d->metric.matrix_free ? 0 : m;
    const double *factor = d->metric.factor;
    for (int64_t j = 0; j < pivots; j++)
        d->scratch[j] = factor[j * m + j];
    fr_metric_factor(&d->metric, d->trial.hessian, d->objective->bounds != NULL, d->control);
    d->drift = 0;
    for (int64_t j = 0; j < pivots; j++)
        d->drift = fmax(d->drift, 2 * fabs(1 - d->scratch[j] / factor[j * m + j]));
    if (d->length > 0)
        d->drift_rate = d->drift / d->length;
    d->length = 0;
}

static void take_trial(fr_descent *d) {
    const int m = d->objective->size;
    if (d->searching)
        d->length += d->line.step * d->outcome->decrement;
    if (d->trial.want_hessian) {
        refactor(d);
        if (!d->needs_pairs)
            d->metric.n_pairs = 0;
        if (fr_curvature_left(d) < FAINT_CURVATURE || d->metric.damping > 0)
            d->may_be_rough = false;
    }
    const bool secant_adds = !d->trial.want_hessian || d->needs_pairs;
    /* Across a change of precision, the gradient's change may be mostly rounding. */
    if (d->searching && secant_adds && d->trial.rough == d->is_rough) {
        double *move = d->scratch, *change = move + m;
        for (int j = 0; j < m; j++) {
            move[j] = d->trial_theta[j] - d->theta[j];
            change[j] = d->trial.gradient[j] - d->gradient[j];
        }
        fr_metric_add_pair(&d->metric, move, change);
    }
    memcpy(d->theta, d->trial_theta, (size_t)m * sizeof(double));
    memcpy(d->gradient, d->trial.gradient, (size_t)m * sizeof(double));
    d->outcome->objective = d->trial.value;
    d->outcome->iterations += d->searching;
    d->value_is_guess = d->trial.value_unused;
    d->is_rough = d->trial.rough;
    d->is_fresh = d->trial.want_hessian;
}

/* Chooses the next trial's precision and whether it brings a Hessian, from the progress so far. */
static void plan_trial(fr_descent *d, double contraction, bool step_was_newton) {
    const fr_solver *solver = d->solver;
    const double decrement = d->outcome->decrement;
    /* After a true Newton step the error is squared, so the next ratio is known too. */
    const double first_ratio = d->batch->reference ? 0.1 : fmin(0.1, 0.01 * decrement);
    const double next_ratio = !d->searching                    ? first_ratio
                              : step_was_newton && d->is_fresh ? contraction * contraction
                                                               : contraction;
    const double expected = decrement * next_ratio;
    const double ratio_if_reused = d->searching ? contraction : d->is_fresh ? 0.2 : 0;
    const bool last = expected < (d->batch->reference ? FARTHEST_FINISH : 3) * solver->tol;
    d->trial.want_hessian = d->metric.matrix_free || ratio_if_reused >= solver->reuse_below ||
                            d->metric.damping > 0 || decrement < solver->tol ||
                            (last && (solver->final_hessian || solver->verify));
    if (solver->precision == FR_ROUGH_START && expected < fmax(ROUGH_DECREMENT, solver->tol))
        d->may_be_rough = false;
    d->trial.rough = d->may_be_rough;
    if (d->searching && fr_can_close(d, contraction))
        d->closing = d->has_closed = d->trial.rough = d->trial.want_hessian = true;
    /* A replicate's first steps are short and nearly quadratic, so their slopes judge them. */
    d->trial.value_unused = solver->slopes_suffice && d->batch->reference &&
                            d->outcome->iterations < BRISK_STEPS &&
                            (!d->searching || contraction < TRUSTED_CONTRACTION);
    fr_begin_line_search(&d->line, d->outcome->objective, -decrement * decrement,
                         fr_longest_step(d));
    d->searching = true;
    fr_place_trial(d, d->line.step);
}

/* Whether the evaluated trial becomes the current point. If not, sets the next one or finishes. */
static bool accepts_trial(fr_descent *d) {
    fr_point *trial = &d->trial;
    if (!d->searching) {
        if (isfinite(trial->value))
            return true;
        if (trial->rough)
            look_again(d);
        else
            fr_finish(d, isnan(trial->value) ? FR_NOT_FINITE : FR_INFEASIBLE);
        return false;
    }
    const int m = d->objective->size;
    const bool rough = trial->rough || d->is_rough;
    double slope = fr_dot(trial->gradient, d->direction, m);
    if (d->constraint)
        slope -= d->outcome->multiplier * fr_dot(d->constraint, d->direction, m);
    const double noise = (rough ? 1e-6 : 1e-12) * fabs(d->outcome->objective);
    const bool by_slopes = trial->value_unused || d->value_is_guess;
    const fr_sample origin = d->line.origin;
    const double value = by_slopes && isfinite(trial->value)
                             ? origin.value + d->line.step * (origin.slope + slope) / 2
                             : trial->value;
    const fr_verdict verdict = fr_judge_trial(&d->line, value, slope, noise);
    if (trial->value_unused)
        trial->value = value;
    if (verdict == FR_TAKE_STEP)
        return true;
    if (d->value_is_guess) { /* a longer search needs a true value to start from */
        const bool may_be_rough = d->may_be_rough;
        look_again(d);
        d->may_be_rough = trial->rough = may_be_rough;
        return false;
    }
    trial->value_unused = false;
    const bool could_do_better = rough || !d->is_fresh || d->metric.n_pairs > 0;
    if (could_do_better && (verdict == FR_NO_STEP || d->line.trials >= 6))
        look_again(d);
    else if (verdict == FR_NO_STEP)
        fr_finish(d, d->solver->verify && fr_curvature_left(d) < NO_CURVATURE ? FR_SEPARATED
                                                                              : FR_STALLED);
    else
        fr_place_trial(d, d->line.step);
    return false;
}

/* Ends the descent on the closing step's Hessian, or else looks at its point exactly. */
static fr_status close_descent(fr_descent *d) {
    const double length = d->outcome->decrement;
    d->closing = false;
    if (!isfinite(d->trial.value)) {
        look_again(d);
        return FR_OK;
    }
    fr_infer_gradient(d);
    d->trial.rough = false;
    take_trial(d);
    const fr_status status = fr_find_direction(d);
    if (status == FR_OK && fr_closing_holds(d, length))
        fr_converge(d);
    else
        look_again(d);
    return status;
}

static fr_status advance(fr_descent *d) {
    d->outcome->passes++;
    d->trial.at_common_start = false;
    if (d->closing)
        return close_descent(d);
    if (!accepts_trial(d))
        return FR_OK;
    const double decrement_before = d->outcome->decrement, value_before = d->outcome->objective;
    const bool full_step = d->searching && d->line.step == 1;
    const bool step_was_newton = full_step && d->is_fresh && !d->metric.matrix_free;
    take_trial(d);
    const fr_status status = fr_find_direction(d);
    if (status != FR_OK)
        return status;
    if (!isfinite(d->outcome->decrement)) {
        if (d->is_rough)
            look_again(d);
        else
            fr_finish(d, FR_NOT_FINITE);
        return FR_OK;
    }
    const double contraction = full_step ? fmin(d->outcome->decrement / decrement_before, 1) : 1;
    /* Rounding may be what holds a rough descent back. */
    if (d->outcome->decrement < 0.1 && contraction > 0.7 && full_step && d->is_fresh)
        d->may_be_rough = false;
    if (!d->objective->exact_hessian && d->searching && d->outcome->decrement < 1 &&
        contraction > SLOW_CONTRACTION)
        d->needs_pairs = true;
    fr_check_stop(d, contraction, value_before);
    d->contraction_before = contraction;
    if (d->running)
        plan_trial(d, contraction, step_was_newton);
    return FR_OK;
}

static void begin(fr_descent *d, int problem, double **memory) {
    const int m = d->objective->size;
    const fr_batch *batch = d->batch;
    const bool matrix_free = d->solver->method != FR_CHOLESKY;
    d->outcome = &batch->outcomes[problem];
    d->constraint = batch->constraints ? batch->constraints + (int64_t)problem * m : NULL;
    d->theta = batch->thetas + (int64_t)problem * m;
    d->gradient = fr_take(memory, m);
    d->direction = fr_take(memory, m);
    d->trial_theta = fr_take(memory, m);
    d->scratch = fr_take(memory, 5 * (int64_t)m);
    d->last_axis = fr_take(memory, m);
    d->last_axis[m - 1] = 1;
    d->may_be_rough = d->solver->precision != FR_EXACT;
    d->running = d->outcome->status == FR_OK;
    d->trial = (fr_point){.problem = problem,
                          .theta = d->trial_theta,
                          .want_hessian = !batch->common_start || d->solver->reuse_below == 0,
                          .at_common_start = batch->common_start,
                          .rough = d->may_be_rough};
    d->trial.gradient = fr_take(memory, m);
    d->trial.hessian = fr_take(memory, hessian_doubles(m, matrix_free));
    fr_metric_init(&d->metric, d->objective, matrix_free, memory);
    if (batch->reference)
        memcpy(d->metric.factor, batch->reference, (size_t)m * m * sizeof(double));
    memcpy(d->trial_theta, d->theta, (size_t)m * sizeof(double));
}

fr_status fr_minimize(const fr_objective *objective, const fr_solver *solver, const fr_batch *batch,
                      fr_control *control) {
    const int m = objective->size;
    const bool matrix_free = solver->method != FR_CHOLESKY;
    const int64_t doubles =
        10 * (int64_t)m + hessian_doubles(m, matrix_free) + fr_metric_doubles(m, matrix_free);
    fr_descent *descents = calloc((size_t)batch->count, sizeof *descents);
    fr_point **trials = calloc((size_t)batch->count, sizeof *trials);
    double *memory = fr_new_doubles(batch->count * doubles), *cursor = memory;
    fr_status status = descents && trials && memory ? FR_OK : FR_NO_MEMORY;

    for (int i = 0; i < batch->count && status == FR_OK; i++) {
        descents[i] = (fr_descent){
            .objective = objective, .solver = solver, .batch = batch, .control = control};
        begin(&descents[i], i, &cursor);
    }
    while (status == FR_OK) {
        int waiting = 0;
        for (int i = 0; i < batch->count; i++)
            if (descents[i].running)
                trials[waiting++] = &descents[i].trial;
        if (waiting == 0)
            break;
        status = objective->evaluate(objective->self, trials, waiting);
        for (int i = 0; i < waiting && status == FR_OK; i++)
            status = advance(&descents[trials[i]->problem]);
        if (control->stopped)
            status = FR_STOPPED;
    }
    free(descents);
    free(trials);
    free(memory);
    return status;
}
