/* Random rows in every layout that the core reads, and random settings to fit them with. */
#include "check/check.h"

/* Either order, with gaps, reversed axes and columns that no coefficient uses. */
static void store_dense(sample *s) {
    fr_design *d = &s->rows.design;
    const int n_slopes = s->k - d->intercept, p = n_slopes + (int)(chance(0.3) * between(1, 3));
    const int64_t n = s->n, step = chance(0.7) ? 1 : between(2, 3);
    const int64_t gap = chance(0.7) ? 0 : between(1, 5);
    const bool by_rows = chance(0.5);
    d->n_columns = p;
    d->row_stride = by_rows ? p * step + gap : step;
    d->column_stride = by_rows ? step : n * step + gap;
    const int64_t size = p ? (n - 1) * d->row_stride + (p - 1) * d->column_stride + 1 : 0;
    int64_t origin = 0;
    if (p && chance(0.15)) {
        origin += (n - 1) * d->row_stride;
        d->row_stride *= -1;
    }
    if (p && chance(0.15)) {
        origin += (p - 1) * d->column_stride;
        d->column_stride *= -1;
    }
    double *doubles = NEW(size, double);
    float *floats = NEW(size, float);
    for (int64_t i = 0; i < size; i++) /* so that reading a gap spoils the sums */
        doubles[i] = floats[i] = NAN;
    d->values = d->storage == FR_FLOAT32 ? (void *)(floats + origin) : (void *)(doubles + origin);

    double *centre = uniforms(p, -3, 3), *inverse_scale = uniforms(p, 0.3, 3);
    int32_t *slot = NEW(p, int32_t);
    for (int j = 0, next = d->intercept; j < p; j++) {
        slot[j] = chance((double)(s->k - next) / (p - j)) ? next++ : -1;
        for (int64_t i = 0; i < n; i++) {
            const int64_t at = origin + i * d->row_stride + j * d->column_stride;
            doubles[at] = floats[at] = (float)(centre[j] + uniform(-1.5, 1.5) / inverse_scale[j]);
            if (slot[j] >= 0)
                s->z[i * s->k + slot[j]] = (doubles[at] - centre[j]) * inverse_scale[j];
        }
    }
    d->centre = centre;
    d->inverse_scale = inverse_scale;
    d->slot = slot;
}

/* Some rows are empty, some are full, and some entries are stored zeros. */
static void store_sparse(sample *s) {
    fr_design *d = &s->rows.design;
    const int p = d->n_columns = s->k - d->intercept;
    const bool all_ones = chance(0.4);
    const double usual = uniform(0.2, 0.6);
    bool *stored = NEW(s->n * p, bool);
    int64_t *row_start = NEW(s->n + 1, int64_t), count = 0;
    for (int64_t i = 0; i < s->n; i++) {
        const double density = chance(0.1) ? chance(0.5) : usual;
        for (int j = 0; j < p; j++)
            count += stored[i * p + j] = chance(density);
        row_start[i + 1] = count;
    }
    int32_t *column = NEW(count, int32_t);
    double *values = NEW(count, double);
    for (int64_t cell = 0, e = 0; cell < s->n * p; cell++) {
        if (!stored[cell])
            continue;
        column[e] = (int32_t)(cell % p);
        values[e] = all_ones ? 1 : chance(0.02) ? 0 : uniform(-1.5, 1.5);
        s->z[cell / p * s->k + d->intercept + cell % p] = values[e++];
    }
    d->row_start = row_start;
    d->column = column;
    d->values = all_ones ? NULL : values;
}

sample new_sample(sample_shape shape) {
    const int64_t n = shape.n;
    const int k = shape.n_slopes + shape.intercept;
    sample s = {.n = n, .k = k, .z = NEW(n * k, double)};
    s.rows.design = (fr_design){
        .storage = shape.storage, .n_rows = n, .n_coefs = k, .intercept = shape.intercept};
    s.rows.resampling.n_strata = 1;
    (shape.storage == FR_CSR ? store_sparse : store_dense)(&s);

    uint8_t *y = NEW(n, uint8_t);
    double *frequency = NEW(n, double), *weight = uniforms(n, 0.5, 2);
    const double *truth = uniforms(k, -0.5, 0.5);
    for (int64_t i = 0; i < n; i++) {
        y[i] = chance(1 / (1 + exp(0.7 - twin_dot(s.z + i * k, truth, k))));
        if (shape.intercept)
            s.z[i * k] = 1;
        frequency[i] = (double)between(0, 3);
        weight[i] *= chance(0.95);
    }
    s.rows.y = y;
    s.rows.frequency = !shape.unweighted && chance(0.4) ? frequency : NULL;
    s.rows.weight = !shape.unweighted && chance(0.4) ? weight : NULL;
    s.rows.offset = chance(0.4) ? uniforms(n, -0.3, 0.3) : NULL;
    return s;
}

sample new_regular_sample(void) {
    sample_shape shape = {.n = between(300, 500), .intercept = true};
    shape.n_slopes = (int)between(2, 5);
    shape.storage = (fr_storage)between(0, 2);
    return new_sample(shape);
}

void add_resampling(sample *s, fr_scheme scheme) {
    fr_resampling *plan = &s->rows.resampling;
    const bool by_units = scheme == FR_FRW || scheme == FR_PAIRS;
    const int32_t n_strata = by_units && chance(0.5) ? (int32_t)between(2, 4) : 1;
    const int64_t n_units = by_units && chance(0.4) ? (s->n + 1) / 2 : s->n;
    int64_t *cluster = NEW(s->n, int64_t);
    int32_t *stratum = NEW(s->n, int32_t);
    double *sizes = NEW(n_strata, double);
    for (int64_t i = 0; i < s->n; i++) {
        cluster[i] = i < n_units ? i : between(0, n_units - 1);
        stratum[i] = (int32_t)(cluster[i] % n_strata);
        sizes[stratum[i]] += s->rows.frequency ? s->rows.frequency[i] : 1;
    }
    *plan = (fr_resampling){.scheme = scheme,
                            .seed = (uint64_t)between(0, 1000000),
                            .cluster = n_units < s->n ? cluster : NULL,
                            .stratum = n_strata > 1 ? stratum : NULL,
                            .n_strata = n_strata,
                            .stratum_size = sizes};
    if (scheme == FR_JEFFREYS)
        s->rows.pseudo = uniforms(s->n, 0, 0.05);
    if (scheme == FR_PARAMETRIC)
        plan->probability = uniforms(s->n, 0.2, 0.5);
    if (scheme != FR_PAIRS)
        return;
    int64_t *pool = NEW(n_units, int64_t), *start = NEW(n_strata + 1, int64_t), count = 0;
    for (int32_t group = 0; group < n_strata; start[++group] = count)
        for (int64_t unit = group; unit < n_units; unit += n_strata)
            if (plan->cluster || !s->rows.frequency || s->rows.frequency[unit] > 0)
                pool[count++] = unit;
    plan->pool = pool;
    plan->pool_start = start;
}

fr_model model_number(int number) {
    fr_model model = {.link = number < FR_GEV ? (fr_link)number : FR_GEV};
    if (model.link != FR_GEV)
        return model;
    model.mirrored = number % 2 == 0;
    model.shape = chance(0.3) ? 0 : uniform(-0.2, 0.2);
    model.extra = number > FR_GEV + 1 ? FR_EXTRA_SHAPE : FR_NO_EXTRA;
    return model;
}

fr_estimator new_estimator(const sample *s, fr_model model, int penalty) {
    double *unit = uniforms(s->k, 0.5, 2), *map = uniforms(s->k, -1, 1);
    unit[0] = map[0] = 1;
    fr_estimator estimator = {.model = model,
                              .penalty = {.unit = unit, .intercept_map = map},
                              .class_weight = {1, 1},
                              .shape_bounds = {-0.25, 0.25},
                              .pivot = chance(0.5) ? NAN : 0.1};
    if (penalty == 1 || penalty == 2)
        estimator.penalty.ridge = uniform(0.5, 5);
    if (penalty == 2)
        estimator.penalty.intercept_ridge = estimator.penalty.ridge;
    if (penalty == 3)
        estimator.penalty.log_f = uniform(1, 4);
    estimator.penalty.firth = penalty == 4 && model.extra == FR_NO_EXTRA;
    if (chance(0.25))
        estimator.class_weight[1] = uniform(0.5, 2);
    else if (chance(0.3))
        estimator.event_share = uniform(0.15, 0.5);
    return estimator;
}

fr_solver new_solver(fr_method method, fr_precision precision) {
    fr_solver solver = {.method = method,
                        .precision = precision,
                        .tol = precision == FR_ROUGH ? 1e-3 : 1e-7,
                        .max_iter = 200,
                        .deviance_tol = 1e-14,
                        .cg_tol = 1e-16,
                        .cg_max_iter = 50,
                        .cg_patience = 10};
    if (method == FR_CHOLESKY) {
        solver.reuse_below = chance(0.5) ? 0 : 0.35;
        solver.final_hessian = chance(0.5);
        solver.verify = chance(0.5);
    }
    return solver;
}

fr_problems new_problems(const sample *s, const fr_estimator *estimator, int count) {
    const int64_t m = size_of(s, &estimator->model);
    fr_problems problems = {.count = count,
                            .starts = NEW(count * m, double),
                            .memory = 1 << 24,
                            .optima = NEW(count * m, double),
                            .estimates = NEW(count * (s->k + 1), double),
                            .outcomes = NEW(count, fr_outcome)};
    if (chance(0.5))
        problems.hessians = NEW(count * m * m, double);
    return problems;
}
