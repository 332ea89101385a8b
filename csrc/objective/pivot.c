#include "objective/pivot.h"

#include <math.h>
#include <string.h>

/* beta = stretch phi, plus shift[0] on the intercept; shift[1] and shift[2] are its derivatives. */
typedef struct {
    double stretch, shift[3];
} frame;

static frame frame_at(const fr_pivot *pivot, double shape) {
    const double level = pivot->level, x = -shape * level;
    /* (e^x - 1) / x and its first two derivatives; near 0, by their series. */
    double ratio[3] = {0, 0, 0};
    if (fabs(x) > 0.5) {
        ratio[0] = expm1(x) / x;
        ratio[1] = (exp(x) - ratio[0]) / x;
        ratio[2] = (exp(x) - 2 * ratio[1]) / x;
    } else {
        double term = 1;
        for (int n = 0; n < 16; term *= x / ++n)
            for (int order = 0; order < 3; order++)
                ratio[order] += term / (n + order + 1);
    }
    const double lead = -level * pivot->sign;
    return (frame){exp(x),
                   {lead * ratio[0], -lead * level * ratio[1], lead * level * level * ratio[2]}};
}

void fr_to_pivoted(const fr_pivot *pivot, double *theta) {
    const int k = pivot->inner.size - 1;
    const frame f = frame_at(pivot, theta[k]);
    theta[0] -= f.shift[0];
    for (int j = 0; j < k; j++)
        theta[j] /= f.stretch;
}

void fr_from_pivoted(const fr_pivot *pivot, double *phi) {
    const int k = pivot->inner.size - 1;
    const frame f = frame_at(pivot, phi[k]);
    for (int j = 0; j < k; j++)
        phi[j] *= f.stretch;
    phi[0] += f.shift[0];
}

/* The chain rule. `drift` is room for the derivative of beta in the shape. */
static void pull_back(const fr_pivot *pivot, fr_point *point, double *drift) {
    const int m = pivot->inner.size, k = m - 1;
    const double *phi = point->theta, level = pivot->level;
    const frame f = frame_at(pivot, phi[k]);
    double *gradient = point->gradient;
    for (int j = 0; j < k; j++)
        drift[j] = -level * f.stretch * phi[j];
    drift[0] += f.shift[1];
    drift[k] = 1;

    if (point->want_hessian) {
        double *last = point->hessian + (int64_t)k * m;
        double corner = fr_dot(last, drift, m) + gradient[0] * f.shift[2] +
                        level * level * f.stretch * fr_dot(gradient, phi, k);
        for (int j = 0; j < k; j++) {
            double *row = point->hessian + (int64_t)j * m;
            const double along = fr_dot(row, drift, m);
            corner += drift[j] * along;
            for (int i = 0; i < k; i++)
                row[i] *= f.stretch * f.stretch;
            row[k] = last[j] = f.stretch * (along - level * gradient[j]);
        }
        last[k] = corner;
    }
    gradient[k] = fr_dot(gradient, drift, m);
    for (int j = 0; j < k; j++)
        gradient[j] *= f.stretch;
}

static fr_status evaluate(void *self, fr_point *const *points, int count) {
    const fr_pivot *pivot = self;
    const int64_t m = pivot->inner.size;
    /* Each point's own phi is put aside while the inner objective sees theta in its place. */
    for (int i = 0; i < count; i++) {
        memcpy(pivot->memory + 2 * m * i, points[i]->theta, (size_t)m * sizeof(double));
        fr_from_pivoted(pivot, points[i]->theta);
    }
    const fr_status status = pivot->inner.evaluate(pivot->inner.self, points, count);
    for (int i = 0; i < count; i++) {
        memcpy(points[i]->theta, pivot->memory + 2 * m * i, (size_t)m * sizeof(double));
        pull_back(pivot, points[i], pivot->memory + 2 * m * i + m);
    }
    return status;
}

fr_objective fr_pivoted_objective(fr_pivot *pivot) {
    fr_objective outer = pivot->inner;
    outer.self = pivot;
    outer.evaluate = evaluate;
    outer.times = NULL;
    return outer;
}
