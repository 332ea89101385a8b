/* The state of one problem's descent, shared by the solver's files. */
#ifndef FR_DESCENT_H
#define FR_DESCENT_H

#include "solve/line_search.h"
#include "solve/metric.h"
#include "solve/newton.h"

/* A borrowed or old Hessian measures the decrement well if it shrank it this much in one step. */
#define TRUSTED_CONTRACTION 0.35
/* A replicate this many tolerances away may stop, if its last step is sure to take it inside. */
#define FARTHEST_FINISH 8
#define BRISK_STEPS 3
/* A step that leaves less than this share of the decrement is brisk. */
#define BRISK_CONTRACTION 0.08
/* A Hessian serves for the covariance if the last step changes it by less than this. */
#define HESSIAN_DRIFT 8e-7
/* Shares of the reference's curvature: below one single precision fails, below the other the
 * coefficient is on its way to infinity. */
#define FAINT_CURVATURE 1e-3
#define NO_CURVATURE 1e-10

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
    double drift_rate;         /* that change over the length of the steps that it came from */
    double length;             /* of the steps since the last Hessian, in standard errors */
    bool closing, has_closed;  /* the trial is the closing step, or an earlier one was */
    double stride;             /* the closing step's largest move */
    double first_residual;     /* conjugate gradients tighten as they fall below it */
} fr_descent;

/* Sets the direction, and the outcome's decrement and multiplier. */
fr_status fr_find_direction(fr_descent *d);

/* The longest step along the direction that the line search may try. */
double fr_longest_step(const fr_descent *d);

/* Puts the trial this far along the direction. */
void fr_place_trial(fr_descent *d, double step);

/* The smallest ratio of a coefficient's pivot to the reference's. */
double fr_curvature_left(const fr_descent *d);

/* `contraction` is the share of the decrement that the last step left, or 1 if that is unknown. */
void fr_check_stop(fr_descent *d, double contraction, double value_before);
/* The last step is taken unseen: it is within the tolerance, and it only adds accuracy. */
void fr_converge(fr_descent *d);
void fr_finish(fr_descent *d, fr_status status);

/* The closing step: whether the next may be it, its evaluation, and whether it can be trusted. */
bool fr_can_close(const fr_descent *d, double contraction);
void fr_infer_gradient(fr_descent *d);
bool fr_closing_holds(const fr_descent *d, double length);

#endif
