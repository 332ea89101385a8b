/* Below a GEV shape of -1/2 the log-likelihood has a kink where an event meets the edge of the
 * support, and an optimum can lie on kinks. Newton's method then stalls. So the edge is rounded
 * off, and the optimum is followed while the rounding shrinks to far below the tolerance, much as
 * an interior-point method follows its barrier. */
#include <math.h>

#include "estimator/batch.h"
#include "solve/newton.h"

#define KINKED_SHAPE (-0.5)
/* The rounded edge's formulas lose digits nearer to shape 0 than this. */
#define HIGHEST_ROUNDED_SHAPE (-0.2)
/* A descent that has not converged in this many steps may be caught on kinks. */
#define STEPS_BEFORE_ROUNDING 15

static double shape_of(const fr_descent *d, const fr_likelihood *l) {
    return d->objective->bounds ? d->theta[d->objective->layout.size - 1] : l->model.shape;
}

static bool is_unfinished(const fr_descent *d) {
    return d->outcome->status == FR_MAX_ITER || d->outcome->status == FR_STALLED;
}

/* Goes on from where the descent is, for at most so many more steps. */
static fr_status resume(fr_descent *d, fr_solver solver, int steps) {
    const fr_solver *given = d->solver;
    solver.max_iter = (int)fmin((double)d->outcome->iterations + steps, 2e9);
    d->solver = &solver;
    const fr_status status = fr_minimise(d);
    d->solver = given;
    return status;
}

static fr_status follow_rounded_edge(fr_descent *d, fr_likelihood *l) {
    const fr_objective *given = d->objective;
    const double tol = d->solver->tol, finest = fmin(fmax(0.01 * tol * tol, 1e-10), 1e-4);
    const double bounds[2] = {given->bounds ? given->bounds[0] : 0,
                              given->bounds ? fmin(given->bounds[1], HIGHEST_ROUNDED_SHAPE) : 0};
    fr_objective objective = *given;
    objective.bounds = given->bounds ? bounds : NULL;
    d->objective = &objective;
    fr_solver solver = *d->solver;
    solver.flat_tol = 0;
    fr_status status = FR_OK;
    for (double rounding = 1e-2; status == FR_OK; rounding /= 10) {
        const bool last = rounding < 2 * finest;
        l->model.rounding = rounding;
        solver.tol = last ? tol : fmax(tol, 0.3 * sqrt(rounding));
        status = resume(d, solver, solver.max_iter);
        if (last)
            break;
    }
    l->model.rounding = 0;
    d->objective = given;
    return status;
}

fr_status fr_minimise_near_edge(fr_descent *d, fr_likelihood *l) {
    const fr_solver solver = *d->solver;
    const double lowest_shape = d->objective->bounds ? d->objective->bounds[0] : l->model.shape;
    if (l->model.link != FR_GEV || lowest_shape >= KINKED_SHAPE ||
        solver.max_iter <= STEPS_BEFORE_ROUNDING || solver.method == FR_TRUNCATED_CG)
        return fr_minimise(d);

    fr_status status = resume(d, solver, STEPS_BEFORE_ROUNDING);
    if (status != FR_OK || !is_unfinished(d))
        return status;
    if (shape_of(d, l) < KINKED_SHAPE) {
        status = follow_rounded_edge(d, l);
        if (status != FR_OK || shape_of(d, l) != HIGHEST_ROUNDED_SHAPE)
            return status;
    }
    return resume(d, solver, solver.max_iter - STEPS_BEFORE_ROUNDING);
}
