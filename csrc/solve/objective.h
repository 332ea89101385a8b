/* All that the solvers know of a model: a function to minimise, for each of several problems. */
#ifndef FR_OBJECTIVE_H
#define FR_OBJECTIVE_H

#include "solve/matrix.h"

typedef struct {
    int problem;
    double *theta; /* an objective may borrow it, but leaves it as it was */
    bool want_hessian;
    /* Only shortcuts set the next four. */
    bool at_common_start;  /* every point in this call has the same theta */
    bool value_unused;     /* only whether the value is finite matters */
    bool single;           /* single precision will do */
    bool want_information; /* `hessian` gets the expected information, without the penalties */
    double value;          /* out: infinite where the likelihood is zero, NaN on overflow */
    double noise;          /* out: rounding in the value, beyond that of a sum over rows */
    double loosest;        /* out: see fr_outcome */
    double *gradient;      /* out, without the lasso's part */
    double *hessian;       /* out: a matrix, or if matrix-free its diagonal and first column */
} fr_point;

typedef struct {
    void *self;
    fr_layout layout;
    bool matrix_free;
    bool exact_hessian;   /* if not, secant pairs correct it */
    bool has_walls;       /* the value may leap within a step that is shorter than any tolerance */
    bool has_intercept;   /* coordinate 0 is coupled to all the others */
    const double *bounds; /* of the last coordinate, or NULL */
    const uint8_t *held;  /* coordinates that must not move, or NULL */
    const double *l1;     /* the value includes the sum of l1 |theta|, unless this is NULL */
    /* Points of different problems are evaluated together, so that they can share a pass. */
    fr_status (*evaluate)(void *self, fr_point *const *points, int count);
    /* The Hessian, at the point last evaluated, times a vector. */
    fr_status (*times)(void *self, const fr_point *at, const double *vector, double *out);
} fr_objective;

static inline int64_t fr_hessian_doubles(const fr_objective *objective) {
    return objective->matrix_free ? 2 * (int64_t)objective->layout.size
                                  : fr_matrix_doubles(objective->layout);
}

#endif
