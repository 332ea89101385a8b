/* The state of one problem's descent, shared by the solver's files. */
#ifndef FR_DESCENT_H
#define FR_DESCENT_H

#include "solve/line_search.h"
#include "solve/metric.h"
#include "solve/newton.h"

typedef struct {
    const fr_objective *objective;
    const fr_solver *solver;
    const fr_batch *batch;
    fr_control *control;
    fr_outcome *outcome;
    const double *constraint;

    double *theta, *gradient; /* the current point; its value is in the outcome */
    double *direction;
    double *trial_theta, *scratch; /* scratch holds 5 vectors */
    double *last_axis;             /* the unit vector of the bounded coordinate */
    fr_point trial;
    fr_metric metric;
    fr_line_search line;

    bool running;
    bool searching;      /* the trial is a step of the line search, not the current point again */
    bool value_is_guess; /* the current point's came from slopes alone */
    bool may_be_rough;
    bool is_rough, is_fresh; /* of the current point: its precision, and if it has its Hessian */
    bool needs_pairs; /* the objective's inexact Hessian has proved too far from the true one */
    double contraction_before; /* of the step before the last */
    double drift;              /* the largest relative change of a pivot in the last step */
    double first_residual;     /* conjugate gradients tighten as they fall below it */
} fr_descent;

/* Sets the direction, and the outcome's decrement and multiplier. */
fr_status fr_find_direction(fr_descent *d);

/* The longest step along the direction that the line search may try. */
double fr_longest_step(const fr_descent *d);

#endif
