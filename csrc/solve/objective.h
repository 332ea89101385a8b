/* All that the solvers know of a model: a function to minimise, for each of several problems. */
#ifndef FR_OBJECTIVE_H
#define FR_OBJECTIVE_H

#include "fastrare.h"

typedef struct {
    int problem;
    double *theta; /* an objective may borrow it, but leaves it as it was */
    bool want_hessian;
    bool at_common_start; /* of all the points in this call */
    bool value_unused;    /* but for whether it is finite */
    bool rough;           /* single precision will do */
    double value;         /* out: infinite where the likelihood is zero, NaN on overflow */
    double *gradient;     /* out */
    double *hessian;      /* out: size by size, or if matrix-free its diagonal and first column */
} fr_point;

typedef struct {
    void *self;
    int size;
    bool exact_hessian;   /* if not, secant pairs correct it */
    bool has_intercept;   /* coordinate 0 is coupled to all the others */
    const double *bounds; /* of the last coordinate, or NULL */
    /* Points of different problems are evaluated together, so that they can share a pass. */
    fr_status (*evaluate)(void *self, fr_point *const *points, int count);
    /* The Hessian, at the point last evaluated, times a vector. */
    fr_status (*times)(void *self, const fr_point *at, const double *vector, double *out);
} fr_objective;

static inline double fr_dot(const double *a, const double *b, int size) {
    double sum = 0;
    for (int j = 0; j < size; j++)
        sum += a[j] * b[j];
    return sum;
}

/* y += a x */
static inline void fr_add_scaled(double *y, double a, const double *x, int size) {
    for (int j = 0; j < size; j++)
        y[j] += a * x[j];
}

#endif
