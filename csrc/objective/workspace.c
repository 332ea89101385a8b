/* The memory of a pass: the queries' coefficients, and each thread's tile. */
#include "objective/block.h"
#include "runtime/control.h"

/* Coefficients as `dot` takes them, less `origin` unless that is NULL. */
static const real *narrow(const double *values, const double *origin, const fr_design *design,
                          real **cursor) {
    if (!values)
        return NULL;
    const int k = design->n_coefs;
    real *out = *cursor;
    for (int j = 0; j < k; j++)
        out[j] = (real)(values[j] - (origin ? origin[j] : 0));
    out[k] = design->intercept ? (real)(values[0] - (origin ? origin[0] : 0) - out[0]) : 0;
    *cursor += k + 1;
    return out;
}

static const real *fold_triangle(const double *symmetric, int64_t k, real **cursor) {
    if (!symmetric)
        return NULL;
    real *out = *cursor;
    for (int64_t i = 0; i < k; i++)
        for (int64_t j = 0; j < k; j++)
            out[i * k + j] = (real)(j > i ? 0 : symmetric[i * k + j] * (j < i ? 2 : 1));
    *cursor += k * k;
    return out;
}

void *KERNEL(prepare)(const fr_task *task) {
    const fr_design *design = &task->rows->design;
    const size_t k = (size_t)design->n_coefs;
    const fr_series *series = &task->model->series;
    size_t reals = series->centre ? k + 1 + k * k : 0;
    for (int q = 0; q < task->count; q++)
        reals += 4 * (k + 1) + (task->queries[q].inverse ? k * k : 0);
    prepared_query *prepared = malloc(task->count * sizeof *prepared + reals * sizeof(real));
    if (!prepared)
        return NULL;
    real *cursor = (real *)(prepared + task->count);
    const real *centre = narrow(series->centre, NULL, design, &cursor);
    const real *spread = fold_triangle(centre ? series->spread : NULL, k, &cursor);
    for (int q = 0; q < task->count; q++) {
        const fr_query *query = &task->queries[q];
        prepared[q].centre = centre;
        prepared[q].spread = spread;
        prepared[q].theta = narrow(query->theta, NULL, design, &cursor);
        prepared[q].direction = narrow(query->direction, NULL, design, &cursor);
        prepared[q].anchor = narrow(query->anchor, NULL, design, &cursor);
        prepared[q].lower = fold_triangle(query->inverse, k, &cursor);
        prepared[q].extras = KERNEL(terms_needed)(task->model, query);
        prepared[q].writes_rows = false;
        for (int output = 0; output < FR_N_ROW_OUTPUTS; output++)
            prepared[q].writes_rows |= query->per_row[output] != NULL;
        const bool by_series = !prepared[q].writes_rows && KERNEL(suits_series)(task, query);
        prepared[q].change =
            narrow(by_series ? query->theta : NULL, series->centre, design, &cursor);
    }
    return prepared;
}

void *KERNEL(new_workspace)(const fr_task *task) {
    const fr_design *design = &task->rows->design;
    const bool dense = design->storage != FR_CSR;
    const size_t strips = dense ? (size_t)design->n_coefs + SPARE_COLUMNS : 0;
    const size_t targets = dense ? (size_t)design->n_columns : 0;
    workspace *w = fr_new_aligned(sizeof *w + strips * sizeof(strip) +
                                  targets * (sizeof(real *) + sizeof(double)));
    if (!w)
        return NULL;
    w->design = dense ? &KERNEL(dense) : &KERNEL(sparse);
    w->tile.design = design;
    w->tile.ahead = (lookahead){0};
    w->tile.columns = w->columns;
    w->tile.targets = (real **)(w->columns + strips);
    w->tile.shifts = (double *)(w->tile.targets + targets);
    for (size_t j = 0; j < targets; j++) {
        w->tile.shifts[j] = design->centre[j] * design->inverse_scale[j];
        w->tile.targets[j] =
            w->columns[design->slot[j] < 0 ? strips - 1 : (size_t)design->slot[j]].at;
    }
    if (dense) {
        memset(w->columns + design->n_coefs, 0, SPARE_COLUMNS * sizeof(strip));
        for (int v = 0; v < STRIP_VECTORS && design->intercept; v++)
            w->columns[0].v[v] = splat(1);
    }
    return w;
}
