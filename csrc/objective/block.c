/* Turns the rows' terms into the sums that each query asks for. */
#include "objective/block.h"

#include "resample/counter.h"
#include "runtime/control.h"

/* Polls for a stop after about this many products of a query and a tile's column. */
#define WORK_BETWEEN_POLLS 4096

double KERNEL(checked_sum)(const tile *t, const strip *terms, const strip *eta) {
    vreal total = {0}, poison = {0};
    for (int v = 0; v < t->vectors; v++) {
        total += terms->v[v];
        poison = (vreal)((vbits)poison | (vbits)(eta->v[v] - eta->v[v]));
    }
    return sum_lanes(total + poison);
}

static void replace_loglik_by_powers(workspace *w) {
    for (int v = 0; v < w->tile.vectors; v++) {
        const vmask counts = w->weights.outcome[0].v[v] + w->weights.outcome[1].v[v] > 0;
        vreal power = keep(counts, at_most(magnitude(w->quadratic.v[v]), 1));
        UNROLL for (int squaring = 0; squaring < 3; squaring++) power *= power;
        w->terms.loglik.v[v] = power + 0 * w->terms.loglik.v[v];
    }
}

/* Fills each row's factor of z in the vector sum, and returns the extra parameter's entry. */
static double vector_factors(const fr_task *task, const fr_query *query, workspace *w,
                             strip *restrict out) {
    const row_terms *terms = &w->terms;
    const int vectors = w->tile.vectors;
    const bool has_extra = task->model->extra != FR_NO_EXTRA;
    vreal extra = {0};
    switch (query->vector) {
    case FR_SCORE:
        for (int v = 0; v < vectors; v++)
            out->v[v] = terms->score.v[v];
        return has_extra && query->leading == 0 ? sum_strip(&terms->extra_score, vectors) : 0;
    case FR_PRODUCT:
        for (int v = 0; v < vectors; v++) {
            out->v[v] = terms->observed.main.v[v] * w->along.v[v];
            if (has_extra) {
                const real step = (real)query->direction[task->rows->design.n_coefs];
                out->v[v] += terms->observed.cross.v[v] * step;
                extra +=
                    terms->observed.cross.v[v] * w->along.v[v] + terms->observed.extra.v[v] * step;
            }
        }
        return sum_lanes(extra);
    case FR_ADJUSTMENT:
        for (int v = 0; v < vectors; v++)
            out->v[v] =
                w->quadratic.v[v] * ((real)query->adjust[0] * terms->expected.main.v[v] +
                                     (real)query->adjust[1] * terms->information_slope.v[v]);
        return 0;
    case FR_WEIGHTS:
        for (int v = 0; v < vectors; v++)
            out->v[v] = w->weights.outcome[0].v[v] + w->weights.outcome[1].v[v];
        return 0;
    default:
        for (int i = 0; i < vectors * LANES; i++)
            out->at[i] = (real)sqrt(terms->expected.main.at[i]);
        KERNEL(flip_signs)(task->rows, &w->tile, query->probe, out);
        return 0;
    }
}

static const second_terms *matrix_factors(const fr_task *task, const fr_query *query,
                                          workspace *w) {
    const bool has_extra = task->model->extra != FR_NO_EXTRA;
    if (query->matrix == FR_EXPECTED)
        return &w->terms.expected;
    if (query->matrix == FR_OBSERVED || query->matrix == FR_DIAGONAL)
        return &w->terms.observed;
    second_terms *out = &w->pseudo_terms.expected;
    for (int v = 0; v < w->tile.vectors; v++) {
        if (query->matrix == FR_GRAM) {
            out->main.v[v] = w->weights.outcome[0].v[v] + w->weights.outcome[1].v[v];
            out->cross.v[v] = out->extra.v[v] = splat(0);
            continue;
        }
        /* A row that stands for c rows holds c scores, each 1 / c of its own. */
        vreal share = keep(w->weights.count.v[v] > 0, 1 / w->weights.count.v[v]);
        const vreal score = w->terms.score.v[v];
        const vreal extra = has_extra ? w->terms.extra_score.v[v] : splat(0);
        if (query->matrix == FR_SCORE_CUBES) {
            const real step = has_extra ? (real)query->direction[task->rows->design.n_coefs] : 0;
            share *= share * (score * w->along.v[v] + extra * step);
        }
        out->main.v[v] = share * score * score;
        out->cross.v[v] = share * score * extra;
        out->extra.v[v] = share * extra * extra;
    }
    return out;
}

static void add_matrix(const fr_task *task, const fr_query *query, workspace *w, double *matrix) {
    const bool has_extra = task->model->extra != FR_NO_EXTRA;
    const int64_t k = task->rows->design.n_coefs, m = k + has_extra;
    const second_terms *factors = matrix_factors(task, query, w);
    if (query->matrix == FR_DIAGONAL) {
        w->design->diagonal(&w->tile, &factors->main, matrix, matrix + m);
        if (has_extra) {
            matrix[k] += sum_strip(&factors->extra, w->tile.vectors);
            matrix[m + k] += sum_strip(&factors->cross, w->tile.vectors);
        }
        return;
    }
    const fr_layout layout = fr_layout_of(&task->rows->design, has_extra);
    const int64_t border = m - layout.n_levels;
    w->design->gram(&w->tile, &factors->main, query->leading > 0 ? query->leading : (int)k, matrix,
                    border);
    if (has_extra) {
        /* With levels, the extra parameter's row is summed after the matrix, and moved later. */
        const strip *cross = &factors->cross;
        double *last_row = matrix + (layout.n_levels ? fr_matrix_doubles(layout) : k * m);
        w->design->accumulate(&w->tile, &cross, &last_row, 1);
        last_row[k] += sum_strip(&factors->extra, w->tile.vectors);
    }
}

static void write_rows(const fr_query *query, const workspace *w, const strip *eta) {
    const strip *sources[FR_N_ROW_OUTPUTS] = {
        [FR_ROW_ETA] = eta,
        [FR_ROW_LOGLIK] = &w->terms.loglik,
        [FR_ROW_SCORE] = &w->terms.score,
        [FR_ROW_CURVATURE] = &w->terms.observed.main,
        [FR_ROW_INFORMATION] = &w->terms.expected.main,
        [FR_ROW_INFORMATION_SLOPE] = &w->terms.information_slope,
        [FR_ROW_EXTRA_SCORE] = &w->terms.extra_score,
        [FR_ROW_EXTRA_CROSS] = &w->terms.observed.cross,
        [FR_ROW_EXTRA_CURVATURE] = &w->terms.observed.extra,
        [FR_ROW_QUADRATIC] = &w->quadratic,
        [FR_ROW_NON_EVENT_WEIGHT] = &w->weights.outcome[0],
        [FR_ROW_EVENT_WEIGHT] = &w->weights.outcome[1],
    };
    const int count = w->tile.count;
    for (int output = 0; output < FR_N_ROW_OUTPUTS; output++) {
        if (!query->per_row[output])
            continue;
        double *out = query->per_row[output] + w->tile.first;
        for (int i = 0; i < count; i++)
            out[i] = sources[output]->at[i];
    }
}

/* Leaves the query's factors in `lane`, or if the polynomials cannot serve, its predictors. */
static bool sums_by_polynomials(const fr_task *task, int index, workspace *w, strip *lane,
                                double *sums) {
    const fr_query *query = &task->queries[index];
    const bool with_matrix = query->matrix != FR_NO_MATRIX;
    KERNEL(weigh_rows)(task->rows, &w->tile, &w->data, &query->draw, &w->weights);
    if (query->shared) {
        sums[0] += KERNEL(score_at_start)(w, with_matrix, lane);
    } else if (!KERNEL(score_by_polynomials)(w, with_matrix, lane)) {
        w->design->dot(&w->tile, &((const prepared_query *)task->prepared)[index].theta, lane, 1);
        return false;
    }
    if (with_matrix)
        add_matrix(task, query, w, sums + 1 + task->rows->design.n_coefs);
    return true;
}

static void sum_round(const fr_task *task, workspace *w, int first, int count, double *all_sums) {
    const prepared_query *prepared = (const prepared_query *)task->prepared + first;
    const int k = task->rows->design.n_coefs, m = k + (task->model->extra != FR_NO_EXTRA);
    const real *coefs[ROUND];
    /* With its curvatures kept, a product needs X times the direction and no link. */
    for (int q = 0; q < count; q++)
        coefs[q] = task->queries[first + q].curvature           ? prepared[q].direction
                   : prepared[q].change && w->polynomial.usable ? prepared[q].change
                                                                : prepared[q].theta;
    const bool shared = task->queries[first].shared;
    if (!shared)
        w->design->dot(&w->tile, coefs, w->lanes, count);

    const strip *factors[ROUND];
    double *vector_sums[ROUND];
    int n_vectors = 0;
    for (int q = 0; q < count; q++) {
        const fr_query *query = &task->queries[first + q];
        double *sums = all_sums + task->sums_start[first + q];
        if (query->curvature) {
            fill_strip(&w->tile, query->curvature, 0, &w->along);
            for (int v = 0; v < w->tile.vectors; v++)
                w->lanes[q].v[v] *= w->along.v[v];
        } else if (query->vector == FR_RISK || query->vector == FR_RISK_SLOPE) {
            KERNEL(sum_risks)(task, first + q, w, &w->lanes[q], sums);
        } else if (!(prepared[q].change && w->polynomial.usable) ||
                   !sums_by_polynomials(task, first + q, w, &w->lanes[q], sums)) {
            KERNEL(weigh)(task->rows, &w->tile, &w->data, &query->draw, &w->weights);
            strip *eta = shared ? &w->shared_eta : &w->lanes[q];
            KERNEL(find_terms)(task, first + q, eta, w);
            if (query->vector == FR_ADJUSTMENT && query->skips_logs)
                replace_loglik_by_powers(w);
            sums[0] += query->vector == FR_UNSTABLE
                           ? KERNEL(unstable_leverage)(query, w)
                           : KERNEL(checked_sum)(&w->tile, &w->terms.loglik, eta);
            if (prepared[q].writes_rows)
                write_rows(query, w, eta);
            if (query->matrix != FR_NO_MATRIX)
                add_matrix(task, query, w, sums + 1 + m);
            if (query->vector == FR_NO_VECTOR || query->vector == FR_UNSTABLE)
                continue;
            const double extra = vector_factors(task, query, w, &w->lanes[q]);
            if (m > k)
                sums[1 + k] += extra;
        }
        factors[n_vectors] = &w->lanes[q];
        vector_sums[n_vectors++] = sums + 1;
    }
    w->design->accumulate(&w->tile, factors, vector_sums, n_vectors);
}

void KERNEL(sum_block)(const fr_task *task, void *memory, int64_t first, int64_t last,
                       double *sums) {
    workspace *w = memory;
    tile *t = &w->tile;
    bool with_keys = false;
    int by_polynomials = 0;
    for (int q = 0; q < task->count; q++) {
        with_keys |= fr_draws_in_pass(&task->queries[q].draw);
        by_polynomials += ((const prepared_query *)task->prepared)[q].change != NULL;
    }

    int64_t work = 0;
    for (t->first = first; t->first < last; t->first += TILE_ROWS) {
        size_tile(t, last);
        KERNEL(load_data)(task->rows, t, with_keys, &w->data);
        if (task->queries[0].vector == FR_TOTALS) {
            for (int q = 0; q < task->count; q++) {
                KERNEL(weigh)(task->rows, t, &w->data, &task->queries[q].draw, &w->weights);
                KERNEL(add_totals)(task->rows, t, &w->data, &w->weights,
                                   sums + task->sums_start[q] + 1);
            }
        } else {
            if (w->design->load)
                w->design->load(t);
            if (by_polynomials)
                KERNEL(find_polynomials)(task, w);
            if (task->queries[0].shared && by_polynomials < task->count)
                KERNEL(find_shared_terms)(task, w);
            for (int q = 0; q < task->count; q += ROUND)
                sum_round(task, w, q, task->count - q < ROUND ? task->count - q : ROUND, sums);
        }
        work += (int64_t)task->count * (t->width + 16);
        if (work > WORK_BETWEEN_POLLS) {
            if (fr_should_stop(task->control))
                return;
            work = 0;
        }
    }
    if (w->design->end_block)
        w->design->end_block(t);
}
