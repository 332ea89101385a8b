/* A cheap inverse of the Hessian: a Cholesky factor corrected by secant pairs, or for conjugate
 * gradients a preconditioner. It can hold up to two linear functions of the step at zero. */
#ifndef FR_METRIC_H
#define FR_METRIC_H

#include "solve/objective.h"

#define FR_MOST_PAIRS 10

typedef struct {
    int size;
    bool matrix_free, has_intercept;
    double *factor; /* U; if matrix-free, pivots and then the couplings to the intercept */
    double damping;
    int n_pairs;
    double *moves, *changes; /* secant pairs, oldest first */
    int n_constraints;
    const double *normals[2];
    double *images[2], multipliers[2];
} fr_metric;

int64_t fr_metric_doubles(int size, bool matrix_free);
void fr_metric_init(fr_metric *metric, const fr_objective *objective, bool matrix_free,
                    double **memory);
void fr_metric_factor(fr_metric *metric, const double *hessian, bool lenient_last,
                      fr_control *control);
void fr_metric_add_pair(fr_metric *metric, const double *move, const double *change);

/* Adds normal' step = 0. Set n_constraints to 0 after any other change to the metric. */
void fr_metric_constrain(fr_metric *metric, const double *normal);

/* out = inverse times vector. The vector loses its part along the normals, to `multipliers`. */
void fr_metric_apply(fr_metric *metric, double *vector, double *out);

#endif
