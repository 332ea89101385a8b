/* Random rows in every layout that the core reads, and random settings to fit them with. */
#include "check/check.h"

static int storage_number(const char *name) {
    int number = 0;
    while (strcmp(fr_storage_name(number), name) != 0)
        number++;
    return number;
}

static fr_array vector(const void *data, int item_size, int64_t length) {
    return (fr_array){data, item_size, length, .row_stride = 1};
}

/* Either order, with gaps, reversed axes and columns that no coefficient uses. */
static void store_dense(sample *s, int item_size) {
    fr_array *arrays = NEW(4, fr_array), *x = arrays;
    fr_design *d = &s->rows.design;
    const int n_slopes = s->k - d->intercept, p = n_slopes + (int)(chance(0.3) * between(1, 3));
    const int64_t n = s->n, step = chance(0.7) ? 1 : between(2, 3);
    const int64_t gap = chance(0.7) ? 0 : between(1, 5);
    const bool by_rows = chance(0.5);
    *x = (fr_array){.item_size = item_size, .length = n, .width = p};
    x->row_stride = by_rows ? p * step + gap : step;
    x->column_stride = by_rows ? step : n * step + gap;
    const int64_t size = p ? (n - 1) * x->row_stride + (p - 1) * x->column_stride + 1 : 0;
    int64_t origin = 0;
    if (p && chance(0.15)) {
        origin += (n - 1) * x->row_stride;
        x->row_stride *= -1;
    }
    if (p && chance(0.15)) {
        origin += (p - 1) * x->column_stride;
        x->column_stride *= -1;
    }
    double *doubles = NEW(size, double);
    float *floats = NEW(size, float);
    for (int64_t i = 0; i < size; i++) /* so that reading a gap spoils the sums */
        doubles[i] = floats[i] = NAN;
    x->data = item_size == 4 ? (void *)(floats + origin) : (void *)(doubles + origin);

    double *centre = uniforms(p, -3, 3), *inverse_scale = uniforms(p, 0.3, 3);
    int32_t *slot = NEW(p, int32_t);
    for (int j = 0, next = d->intercept; j < p; j++) {
        slot[j] = chance((double)(s->k - next) / (p - j)) ? next++ : -1;
        for (int64_t i = 0; i < n; i++) {
            const int64_t at = origin + i * x->row_stride + j * x->column_stride;
            doubles[at] = floats[at] = (float)(centre[j] + uniform(-1.5, 1.5) / inverse_scale[j]);
            if (slot[j] >= 0)
                s->z[i * s->k + slot[j]] = (doubles[at] - centre[j]) * inverse_scale[j];
        }
    }
    arrays[1] = vector(centre, 8, p);
    arrays[2] = vector(inverse_scale, 8, p);
    arrays[3] = vector(slot, 4, p);
    d->arrays = arrays;
    d->storage = storage_number("dense");
}

/* Some rows are empty, some are full, and some entries are stored zeros. */
static void store_sparse(sample *s) {
    fr_design *d = &s->rows.design;
    const int p = s->k - d->intercept;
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
    fr_array *arrays = NEW(3, fr_array);
    arrays[0] = vector(row_start, 8, s->n + 1);
    arrays[1] = vector(column, 4, count);
    arrays[2] = vector(all_ones ? NULL : values, 8, count);
    d->arrays = arrays;
    d->binary = all_ones;
    d->storage = storage_number("sparse");
}

/* A category whose first code has no coefficient, and whose others have `count` from `first` on. */
static void store_term(sample *s, int first, int count, double scale, fr_array *arrays) {
    const int size = count < 100 ? 1 << between(0, 2) : 4;
    char *codes = NEW(s->n * size, char);
    int32_t *slots = NEW(count + 2, int32_t);
    const double *values = chance(0.3) ? uniforms(s->n, -1 / scale, 1 / scale) : NULL;
    for (int code = 0; code < count + 2; code++)
        slots[code] = code == 0 ? -1 : first + (code - 1) % count;
    for (int64_t i = 0; i < s->n; i++) {
        const int32_t code = (int32_t)between(0, count);
        memcpy(codes + i * size,
               size == 1   ? &(int8_t){(int8_t)code}
               : size == 2 ? &(int16_t){(int16_t)code}
                           : (const void *)&code,
               (size_t)size);
        if (code)
            s->z[i * s->k + slots[code]] = values ? values[i] * scale : 1;
    }
    arrays[0] = vector(codes, size, s->n);
    arrays[1] = vector(slots, 4, count + 2);
    arrays[2] = vector(values, 8, s->n);
}

/* Some numbers, then up to two categories, the last of which may be eliminated. */
static void store_coded(sample *s) {
    fr_design *d = &s->rows.design;
    const int p = s->k - d->intercept, n_numbers = (int)between(0, p), left = p - n_numbers;
    const int n_terms = left < 2 ? left : (int)between(1, 2);
    const int last = n_terms == 2 ? (int)between(1, left - 1) : left;
    fr_array *arrays = NEW(3 + n_numbers + 3 * n_terms, fr_array), *terms = arrays + 3 + n_numbers;
    const double *centre = uniforms(n_numbers, -3, 3), *factor = uniforms(n_numbers, 0.3, 3);
    const double *scale = uniforms(n_terms, 0.5, 2);
    arrays[0] = vector(centre, 8, n_numbers);
    arrays[1] = vector(factor, 8, n_numbers);
    arrays[2] = vector(scale, 8, n_terms);
    for (int j = 0; j < n_numbers; j++) {
        const double *x = uniforms(s->n, centre[j] - 1 / factor[j], centre[j] + 1 / factor[j]);
        arrays[3 + j] = vector(x, 8, s->n);
        for (int64_t i = 0; i < s->n; i++)
            s->z[i * s->k + d->intercept + j] = (x[i] - centre[j]) * factor[j];
    }
    if (n_terms == 2)
        store_term(s, s->k - left, left - last, scale[0], terms);
    if (n_terms > 0)
        store_term(s, s->k - last, last, scale[n_terms - 1], terms + 3 * (n_terms - 1));
    d->n_levels = chance(0.7) ? last : 0;
    d->arrays = arrays;
    d->storage = storage_number("coded");
}

double *in_layout(const double *square, fr_layout layout) {
    const int m = layout.size, border = m - layout.n_levels;
    double *out = NEW(fr_matrix_doubles(layout), double);
    for (int a = 0; a < m; a++) {
        const int level = a - layout.first_level;
        const bool is_level = level >= 0 && level < layout.n_levels;
        const int row = level < 0 ? a : is_level ? border + level : border - 1;
        for (int b = 0; b < border; b++)
            out[row * border + b] = square[a * m + (b < layout.first_level ? b : m - 1)];
        if (is_level)
            out[m * border + level] = square[a * m + a];
    }
    return out;
}

sample new_sample(sample_shape shape) {
    const int64_t n = shape.n;
    const int k = shape.n_slopes + shape.intercept;
    sample s = {.n = n, .k = k, .z = NEW(n * k, double)};
    s.rows.design = (fr_design){.n_rows = n, .n_coefs = k, .intercept = shape.intercept};
    s.rows.resampling.n_strata = 1;
    if (shape.storage <= FLOATS)
        store_dense(&s, shape.storage == FLOATS ? 4 : 8);
    else
        (shape.storage == SPARSE ? store_sparse : store_coded)(&s);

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
    shape.storage = (sample_storage)between(0, N_STORAGES - 1);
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
    plan->design_based = by_units && n_strata > 1 && chance(0.3);
    if (scheme != FR_PAIRS && !plan->design_based)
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

static int penalty_number(const char *name) {
    int number = 0;
    while (strcmp(fr_traits_of_penalty(number)->name, name) != 0)
        number++;
    return number;
}

void add_penalty(const sample *s, fr_estimator *estimator, const char *name, double strength) {
    const int first_level = s->k - s->rows.design.n_levels;
    const bool on_intercept = strcmp(name, "intercept_ridge") == 0;
    double *scale = uniforms(s->k, 0.5, 2);
    for (int j = 0; j < s->k; j++)
        scale[j] *= on_intercept ? j < first_level : j > 0;
    double *roughness = NEW(s->k * s->k, double);
    const int count = first_level - 1;
    for (int a = 0; a < count; a++)
        for (int b = 0; b < count; b++)
            roughness[a * count + b] = a == b ? 2 : -(abs(a - b) == 1);
    fr_penalty *terms = NEW(estimator->penalties.count + 1, fr_penalty);
    for (int t = 0; t < estimator->penalties.count; t++)
        terms[t] = estimator->penalties.terms[t];
    terms[estimator->penalties.count++] =
        (fr_penalty){penalty_number(name), strength, scale, 1, count, roughness};
    estimator->penalties.terms = terms;
}

bool has_penalty(const fr_estimator *estimator, const char *name) {
    for (int t = 0; t < estimator->penalties.count; t++)
        if (estimator->penalties.terms[t].kind == penalty_number(name))
            return true;
    return false;
}

fr_estimator new_estimator(const sample *s, fr_model model, int penalty) {
    static const char *const names[N_PENALTIES] = {NULL,    "ridge",     "ridge", "log_f",
                                                   "firth", "quadratic", "lasso"};
    fr_estimator estimator = {.model = model,
                              .class_weight = {1, 1},
                              .shape_bounds = {-0.25, 0.25},
                              .central_log_t = chance(0.5) ? NAN : 0.1};
    if (penalty > 0 && !(penalty == 4 && model.extra))
        add_penalty(s, &estimator, names[penalty], uniform(1, 4));
    if (penalty == 2)
        add_penalty(s, &estimator, "intercept_ridge", uniform(1, 4));
    if (chance(0.25))
        estimator.class_weight[1] = uniform(0.5, 2);
    else if (chance(0.3))
        estimator.event_share = uniform(0.15, 0.5);
    return estimator;
}

fr_solver new_solver(fr_method method, fr_precision precision) {
    fr_solver solver = {.method = method,
                        .tol = precision == FR_IN_SINGLE ? 1e-3 : 1e-7,
                        .flat_tol = 1e-7,
                        .max_iter = 200,
                        .deviance_tol = 1e-14,
                        .cg_tol = 1e-16,
                        .cg_max_iter = 50,
                        .cg_patience = 10};
    if (method == FR_CHOLESKY && (precision != FR_IN_DOUBLE || chance(0.5)))
        solver.shortcuts =
            (fr_shortcuts){.lockstep = true,
                           .precision = precision,
                           .reuse_below = chance(0.5) ? 0 : 0.35,
                           .single_hessian = precision == FR_SINGLE_FIRST && chance(0.5),
                           .ends_on_information = precision == FR_SINGLE_FIRST && chance(0.5),
                           .hessian_accuracy = chance(0.5) ? 1e-6 : 0,
                           .curvature_rate = chance(0.5) ? 0.4 : 0,
                           .vector_gammas = chance(0.5)};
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
        problems.hessians =
            NEW(count * fr_matrix_doubles(fr_layout_of(&s->rows.design, m > s->k)), double);
    return problems;
}
