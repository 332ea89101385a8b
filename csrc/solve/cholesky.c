#include "solve/cholesky.h"

#include <math.h>
#include <string.h>

#include "runtime/control.h"
#include "simd/kernels.h"
#include "solve/objective.h"

static bool stops(int64_t row, fr_control *control) {
    return row % 64 == 63 && fr_should_stop(control);
}

static bool factor(const double *a, int64_t m, double damping, double floor, double smallest,
                   bool lenient_last, double *u, fr_control *control) {
    const fr_kernels *kernels = fr_active_kernels(false);
    for (int64_t i = 0; i < m && !stops(i, control); i++) {
        double *row = u + i * m;
        const double scale = fabs(a[i * m + i]) + floor;
        kernels->mix_rows(row + i, (int)(m - i), u + i, m, u + i, m, (int)i);
        double pivot = a[i * m + i] + damping * scale - row[i];
        if (lenient_last && i == m - 1)
            pivot = fmax(fabs(pivot), 1e-8 * scale);
        if (!(pivot > smallest * scale))
            return false;
        row[i] = sqrt(pivot);
        const double shrink = 1 / row[i];
        for (int64_t j = i + 1; j < m; j++)
            row[j] = (a[i * m + j] - row[j]) * shrink;
    }
    return true;
}

bool fr_cholesky(const double *a, int m, double smallest, double *u, fr_control *control) {
    return factor(a, m, 0, 0, smallest, false, u, control);
}

double fr_damped_cholesky(const double *a, int m, bool lenient_last, double *u,
                          fr_control *control) {
    double largest = 0;
    for (int64_t i = 0; i < m; i++)
        largest = fmax(largest, fabs(a[i * m + i]));
    /* The floor gives a coordinate with no curvature at all something to inflate. */
    const double floor = 1e-16 * largest + 1e-200;
    double damping = 0;
    while (!factor(a, m, damping, damping > 0 ? floor : 1e-200, 1e-15, lenient_last, u, control)) {
        damping = damping == 0 ? 1e-13 : damping * (damping < 1e-4 ? 100 : 4);
        if (damping > 1e30) {
            memset(u, 0, (size_t)m * m * sizeof *u);
            for (int64_t i = 0; i < m; i++)
                u[i * m + i] = 1;
            return damping;
        }
    }
    /* A matrix made only just positive definite would give an enormous step. */
    if (damping > 1e-8)
        factor(a, m, damping *= 2, floor, 0, lenient_last, u, control);
    return damping;
}

void fr_cholesky_solve(const double *u, int m, double *x) {
    for (int i = 0; i < m; i++) {
        const double *row = u + (int64_t)i * m;
        x[i] /= row[i];
        fr_add_scaled(x + i + 1, -x[i], row + i + 1, m - i - 1);
    }
    for (int i = m - 1; i >= 0; i--) {
        const double *row = u + (int64_t)i * m;
        x[i] = (x[i] - fr_dot(row + i + 1, x + i + 1, m - i - 1)) / row[i];
    }
}

void fr_cholesky_inverse(const double *u, int m, double *inverse, double *scratch,
                         fr_control *control) {
    const fr_kernels *kernels = fr_active_kernels(false);
    /* V, the inverse of U', is lower triangular, and the inverse of A is V'V. */
    double *v = scratch;
    memset(v, 0, (size_t)m * m * sizeof *v);
    for (int64_t i = 0; i < m && !stops(i, control); i++) {
        double *row = v + i * m;
        kernels->mix_rows(row, (int)i, v, m, u + i, m, (int)i);
        row[i] = 1 / u[i * m + i];
        for (int64_t j = 0; j < i; j++)
            row[j] *= -row[i];
    }
    for (int64_t i = 0; i < m && !stops(i, control); i++) {
        kernels->mix_rows(inverse + i * m, (int)i + 1, v + i * m, m, v + i * m + i, m,
                          (int)(m - i));
        for (int64_t j = 0; j < i; j++)
            inverse[j * m + i] = inverse[i * m + j];
    }
}

double fr_cholesky_norm(const double *u, int m, const double *x) {
    double squares = 0;
    for (int i = 0; i < m; i++) {
        const double entry = fr_dot(u + (int64_t)i * m + i, x + i, m - i);
        squares += entry * entry;
    }
    return sqrt(squares);
}

fr_status fr_invert(const double *matrix, int m, double *pivots, double *inverse,
                    fr_control *control) {
    const int64_t square = (int64_t)m * m;
    double *u = fr_new_doubles(2 * square);
    if (!u)
        return FR_NO_MEMORY;
    const bool definite = fr_cholesky(matrix, m, 0, u, control);
    for (int64_t j = 0; j < m; j++)
        pivots[j] = u[j * m + j] * u[j * m + j];
    if (definite && inverse)
        fr_cholesky_inverse(u, m, inverse, u + square, control);
    free(u);
    return control->stopped ? FR_STOPPED : definite ? FR_OK : FR_SINGULAR;
}
