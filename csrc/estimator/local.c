/* Locally weighted fits, in parallel over the points. */
#include <math.h>

#include "runtime/control.h"

typedef struct {
    const fr_rows *rows;
    const fr_estimator *estimator;
    const fr_solver *solver;
    const double *points, *start;
    double width;
    double *estimates;
    fr_outcome *outcomes;
    fr_control *control;
} plan;

/* Far from all rows every weight would underflow, and the intercept with them. So the weights are
 * divided by the largest, whose log is returned; the caller scales the ridge to match. */
static double weigh_rows(const plan *p, const double *point, double *weights) {
    const fr_rows *rows = p->rows;
    const fr_design *design = &rows->design;
    double nearest = INFINITY;
    for (int64_t i = 0; i < design->n_rows; i++) {
        const double *row = (const double *)design->values + i * design->row_stride;
        double squares = 0;
        for (int32_t j = 0; j < design->n_columns; j++) {
            const double gap = row[j * design->column_stride] - point[j];
            squares += gap * gap;
        }
        weights[i] = -squares / p->width / p->width;
        nearest = fmin(nearest, -weights[i]);
    }
    for (int64_t i = 0; i < design->n_rows; i++)
        weights[i] += nearest;
    return -nearest;
}

static fr_status fit_point(void *context, int64_t index) {
    const plan *p = context;
    const int64_t n = p->rows->design.n_rows, k = p->rows->design.n_coefs;
    double *weights = fr_new_doubles(n + k);
    if (!weights)
        return FR_NO_MEMORY;
    const double log_largest =
        weigh_rows(p, p->points + index * p->rows->design.n_columns, weights);
    fr_elementary(FR_EXP, false, weights, weights, n);

    fr_rows rows = *p->rows;
    rows.weight = weights;
    fr_estimator estimator = *p->estimator;
    /* Beyond this factor the ridge has made every slope 0 already. */
    estimator.penalty.ridge *= exp(fmin(-log_largest, 100));
    const fr_problems problem = {.count = 1,
                                 .starts = p->start,
                                 .optima = weights + n,
                                 .estimates = p->estimates + index * (k + 1),
                                 .outcomes = p->outcomes + index};
    const fr_status status = fr_fit(&rows, &estimator, p->solver, &problem, p->control);
    free(weights);
    return status;
}

fr_status fr_fit_local(const fr_rows *rows, const fr_estimator *estimator, const fr_solver *solver,
                       const double *points, int64_t count, double width, const double *start,
                       double *estimates, fr_outcome *outcomes, fr_control *control) {
    plan p = {rows, estimator, solver, points, start, width, estimates, outcomes, control};
    return fr_run_jobs(fit_point, &p, count, fr_threads_for(control, count), control);
}
