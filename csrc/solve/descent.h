/* One problem on its way down: the current point, the quadratic model about it, and the next point
 * to try. The solver decides what to do with them. */
#ifndef FR_DESCENT_H
#define FR_DESCENT_H

#include "solve/metric.h"

typedef struct {
    const fr_objective *objective;
    const fr_solver *solver;
    fr_control *control;
    int problem;
    double *theta;            /* the start, then the current point */
    const double *constraint; /* if not NULL, constraint' theta stays as it starts */
    fr_outcome *outcome;      /* holds the current point's value and decrement */
    const double *yardstick;  /* NULL, or the factor of a Hessian whose standard errors count too */

    /* Set by fr_open_descent. */
    double *gradient, *direction;
    fr_point trial;
    fr_metric metric;
    double *last_axis, *scratch; /* the bounded coordinate's unit vector, and 5 vectors */
    bool flat;                   /* out: it ended while its Hessian was still changing */
    double first_residual;       /* conjugate gradients tighten as they fall below it */
} fr_descent;

/* Close it even if this fails. */
fr_status fr_open_descent(fr_descent *d);
void fr_close_descent(fr_descent *d);

/* Puts the trial this far along the direction. */
void fr_place_trial(fr_descent *d, double step);

/* The objective's slope along the direction, at the evaluated trial. */
double fr_slope_at_trial(const fr_descent *d);

/* Makes the evaluated trial the current point, and factors its Hessian if it has one. With
 * `as_secant`, the change of gradient on the way there corrects the metric. */
void fr_accept_trial(fr_descent *d, bool as_secant);

/* Sets the Newton direction, and the outcome's decrement and multiplier. */
fr_status fr_find_direction(fr_descent *d);

/* The least share of the yardstick's pivots that the current ones have; at most 1. */
double fr_curvature_left(const fr_descent *d);

/* The decrement at which the point is within the tolerance in its own standard errors, and roughly
 * in the yardstick's, which are far smaller where curvature has collapsed. */
double fr_tolerance(const fr_descent *d);

/* The longest step along the direction that may be tried. */
double fr_longest_step(const fr_descent *d);

/* Moves to the model's minimum without evaluating it. That is for a step within the tolerance. */
void fr_take_last_step(fr_descent *d);

/* out = -H^-1 gradient, within the constraint. If `pinned`, the last coordinate stays. */
fr_status fr_solve_model(fr_descent *d, bool pinned, const double *gradient, double *out);

/* The same for the current gradient, with the objective's lasso term in the model. */
fr_status fr_solve_lasso_model(fr_descent *d, bool pinned, double *out);

#endif
