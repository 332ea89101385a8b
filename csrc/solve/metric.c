#include "solve/metric.h"

#include <math.h>
#include <string.h>

#include "runtime/control.h"
#include "solve/cholesky.h"

int64_t fr_metric_doubles(int size, bool matrix_free) {
    return (int64_t)size * (matrix_free ? 4 : (int64_t)size + 2 + 2 * FR_MOST_PAIRS);
}

void fr_metric_init(fr_metric *metric, const fr_objective *objective, bool matrix_free,
                    double **memory) {
    const int64_t m = objective->size, pairs = matrix_free ? 0 : FR_MOST_PAIRS;
    *metric = (fr_metric){
        .size = objective->size,
        .matrix_free = matrix_free,
        .has_intercept = objective->has_intercept,
    };
    metric->factor = fr_take(memory, m * (matrix_free ? 2 : m));
    metric->moves = fr_take(memory, m * pairs);
    metric->changes = fr_take(memory, m * pairs);
    metric->images[0] = fr_take(memory, m);
    metric->images[1] = fr_take(memory, m);
}

/* Jacobi's preconditioner, as if the columns were centred on their curvature-weighted means. */
static void factor_sketch(fr_metric *metric, const double *sketch) {
    const int m = metric->size;
    const double *column = sketch + m;
    const double floor = 1e-30 * fabs(sketch[0]) + 1e-200;
    const bool centres = metric->has_intercept && sketch[0] > 0;
    for (int j = 0; j < m; j++) {
        const double mean = centres && j > 0 ? column[j] / sketch[0] : 0;
        metric->factor[j] = fabs(sketch[j] - mean * column[j]) + 1e-12 * fabs(sketch[j]) + floor;
        metric->factor[m + j] = mean;
    }
}

void fr_metric_factor(fr_metric *metric, const double *hessian, bool lenient_last,
                      fr_control *control) {
    if (metric->matrix_free)
        factor_sketch(metric, hessian);
    else
        metric->damping =
            fr_damped_cholesky(hessian, metric->size, lenient_last, metric->factor, control);
}

void fr_metric_add_pair(fr_metric *metric, const double *move, const double *change) {
    const int m = metric->size;
    const size_t bytes = (size_t)m * sizeof(double);
    if (metric->matrix_free || !(fr_dot(move, change, m) > 0))
        return;
    if (metric->n_pairs == FR_MOST_PAIRS) {
        metric->n_pairs--;
        memmove(metric->moves, metric->moves + m, metric->n_pairs * bytes);
        memmove(metric->changes, metric->changes + m, metric->n_pairs * bytes);
    }
    memcpy(metric->moves + metric->n_pairs * m, move, bytes);
    memcpy(metric->changes + metric->n_pairs++ * m, change, bytes);
}

static void solve_sketch(const fr_metric *metric, double *x) {
    const int m = metric->size;
    const double *pivots = metric->factor, *means = pivots + m, first = x[0];
    for (int j = 0; j < m; j++)
        x[j] = (x[j] - means[j] * first) / pivots[j];
    x[0] -= fr_dot(means, x, m);
}

/* The two-loop recursion of limited-memory BFGS, around the factor. */
static void solve_with_pairs(const fr_metric *metric, double *x) {
    const int m = metric->size;
    double shares[FR_MOST_PAIRS], bends[FR_MOST_PAIRS];
    for (int i = metric->n_pairs - 1; i >= 0; i--) {
        bends[i] = fr_dot(metric->moves + i * m, metric->changes + i * m, m);
        shares[i] = fr_dot(metric->moves + i * m, x, m) / bends[i];
        fr_add_scaled(x, -shares[i], metric->changes + i * m, m);
    }
    fr_cholesky_solve(metric->factor, m, x);
    for (int i = 0; i < metric->n_pairs; i++)
        fr_add_scaled(x, shares[i] - fr_dot(metric->changes + i * m, x, m) / bends[i],
                      metric->moves + i * m, m);
}

/* Solves in place, then removes from x what breaks each constraint. */
static void solve_projected(const fr_metric *metric, double *x, double *multipliers) {
    const int m = metric->size;
    if (metric->matrix_free)
        solve_sketch(metric, x);
    else
        solve_with_pairs(metric, x);
    for (int c = 0; c < metric->n_constraints; c++) {
        const double *normal = metric->normals[c], *image = metric->images[c];
        const double reach = fr_dot(normal, image, m);
        multipliers[c] = reach > 0 ? fr_dot(normal, x, m) / reach : 0;
        fr_add_scaled(x, -multipliers[c], image, m);
    }
}

void fr_metric_constrain(fr_metric *metric, const double *normal) {
    double *image = metric->images[metric->n_constraints], unused[2];
    memcpy(image, normal, (size_t)metric->size * sizeof *image);
    solve_projected(metric, image, unused);
    metric->normals[metric->n_constraints++] = normal;
}

void fr_metric_apply(fr_metric *metric, double *vector, double *out) {
    const int m = metric->size;
    memcpy(out, vector, (size_t)m * sizeof *out);
    solve_projected(metric, out, metric->multipliers);
    for (int c = 0; c < metric->n_constraints; c++)
        fr_add_scaled(vector, -metric->multipliers[c], metric->normals[c], m);
}
