#include "objective/penalty.h"

#include <math.h>

typedef struct {
    double value, slope, curvature;
} term;

/* ridge b^2 / 2 + m log(2 cosh(b / 2)), the second being minus the log-F prior's log-density */
static term slope_penalty(const fr_penalty *penalty, double unit, double theta) {
    const double b = unit * theta;
    term t = {penalty->ridge * b * b / 2, penalty->ridge * b, penalty->ridge};
    if (penalty->log_f > 0) {
        const double odds = exp(-fabs(b));
        t.value += penalty->log_f * (fabs(b) / 2 + log1p(odds));
        t.slope += penalty->log_f * tanh(b / 2) / 2;
        t.curvature += penalty->log_f * odds / ((1 + odds) * (1 + odds));
    }
    return (term){t.value, t.slope * unit, t.curvature * unit * unit};
}

static bool penalises_slopes(const fr_penalty *penalty) {
    return penalty->ridge > 0 || penalty->log_f > 0;
}

/* A held coefficient is cut off from the others and given no slope. */
static void hold(const uint8_t *held, int k, int size, bool matrix_free, fr_point *point) {
    for (int64_t j = 0; j < k; j++) {
        if (!held[j])
            continue;
        point->gradient[j] = 0;
        if (!point->want_hessian)
            continue;
        for (int64_t i = 0; i < size && !matrix_free; i++)
            point->hessian[i * size + j] = point->hessian[j * size + i] = 0;
        if (matrix_free)
            point->hessian[size + j] = 0;
        point->hessian[matrix_free ? j : j * size + j] = 1;
    }
}

static void add_intercept_ridge(const fr_penalty *penalty, int k, int size, bool matrix_free,
                                fr_point *point) {
    const double ridge = penalty->intercept_ridge, *map = penalty->intercept_map;
    const double intercept = fr_dot(map, point->theta, k);
    point->value += ridge * intercept * intercept / 2;
    fr_add_scaled(point->gradient, ridge * intercept, map, k);
    for (int64_t j = 0; j < k && point->want_hessian; j++) {
        if (matrix_free) {
            point->hessian[j] += ridge * map[j] * map[j];
            point->hessian[size + j] += ridge * map[j] * map[0];
        } else {
            fr_add_scaled(point->hessian + j * size, ridge * map[j], map, k);
        }
    }
}

void fr_add_penalty(const fr_penalty *penalty, const fr_design *design, int size, bool matrix_free,
                    fr_point *point) {
    const int k = design->n_coefs;
    for (int64_t j = design->intercept; j < k && penalises_slopes(penalty); j++) {
        const term t = slope_penalty(penalty, penalty->unit[j], point->theta[j]);
        point->value += t.value;
        point->gradient[j] += t.slope;
        if (point->want_hessian)
            point->hessian[matrix_free ? j : j * size + j] += t.curvature;
    }
    if (penalty->intercept_ridge > 0)
        add_intercept_ridge(penalty, k, size, matrix_free, point);
    if (penalty->held)
        hold(penalty->held, k, size, matrix_free, point);
}

void fr_add_penalty_product(const fr_penalty *penalty, const fr_design *design, const double *theta,
                            const double *vector, double *out) {
    const int k = design->n_coefs;
    for (int j = design->intercept; j < k && penalises_slopes(penalty); j++)
        out[j] += slope_penalty(penalty, penalty->unit[j], theta[j]).curvature * vector[j];
    if (penalty->intercept_ridge > 0)
        fr_add_scaled(out, penalty->intercept_ridge * fr_dot(penalty->intercept_map, vector, k),
                      penalty->intercept_map, k);
    for (int j = 0; j < k && penalty->held; j++)
        if (penalty->held[j])
            out[j] = vector[j];
}
