/* One query's per-row terms on one tile: the link, its mirror image and FLAC's pseudo-rows. */
#include "objective/block.h"

static link_function *const links[FR_N_LINKS] = {
    [FR_LOGIT] = KERNEL(logit),
    [FR_PROBIT] = KERNEL(probit),
    [FR_CAUCHIT] = KERNEL(cauchit),
    [FR_GEV] = KERNEL(gev),
};

static void negate(strip *values, int vectors) {
    for (int v = 0; v < vectors; v++)
        values->v[v] = -values->v[v];
}

static void apply_link(const fr_model *model, link_input input, row_terms *terms) {
    if (!model->mirrored) {
        links[model->link](&input, terms);
        return;
    }
    strip opposite;
    for (int v = 0; v < input.vectors; v++)
        opposite.v[v] = -input.eta->v[v];
    links[model->link](&(link_input){&opposite, input.non_event_weight, input.event_weight,
                                     input.shape, input.vectors, input.extras},
                       terms);
    /* Whatever has an odd number of derivatives in eta changes sign. */
    negate(&terms->score, input.vectors);
    if (input.extras & WITH_SHAPE)
        negate(&terms->observed.cross, input.vectors);
    if (input.extras & WITH_EXPECTED)
        negate(&terms->information_slope, input.vectors);
    if (input.extras == (WITH_SHAPE | WITH_EXPECTED))
        negate(&terms->expected.cross, input.vectors);
}

static void add_offset(const fr_task *task, const workspace *w, strip *eta) {
    for (int v = 0; v < w->tile.vectors && task->rows->offset; v++)
        eta->v[v] += w->data.offset.v[v];
}

/* Each row has two pseudo-rows, one of each outcome, with weight h / 2 and predictor eta + gamma.
 * FLAC is a logit, so its observed and expected information are the same. */
static void add_flac_rows(const fr_task *task, const prepared_query *query, link_input input,
                          real gamma, workspace *w) {
    strip eta, half_leverage;
    row_terms *terms = &w->terms, *pseudo = &w->pseudo_terms;
    const strip *real_eta = input.eta;
    w->design->dot(&w->tile, &query->anchor, &eta, 1);
    add_offset(task, w, &eta);
    input.eta = &eta;
    input.extras = 0;
    apply_link(task->model, input, pseudo);
    for (int v = 0; v < input.vectors; v++) {
        half_leverage.v[v] = (real)0.5 * pseudo->observed.main.v[v] * w->quadratic.v[v];
        eta.v[v] = real_eta->v[v] + gamma;
    }
    input.event_weight = input.non_event_weight = &half_leverage;
    apply_link(task->model, input, pseudo);
    for (int v = 0; v < input.vectors; v++) {
        terms->loglik.v[v] += pseudo->loglik.v[v];
        terms->score.v[v] += pseudo->score.v[v];
        terms->extra_score.v[v] = pseudo->score.v[v];
        terms->observed.main.v[v] += pseudo->observed.main.v[v];
        terms->observed.cross.v[v] = terms->observed.extra.v[v] = pseudo->observed.main.v[v];
    }
    terms->expected = terms->observed;
}

static bool needs_expected(const fr_query *query) {
    return query->matrix == FR_EXPECTED || query->vector == FR_ADJUSTMENT ||
           query->vector == FR_PROBE || query->per_row[FR_ROW_INFORMATION] ||
           query->per_row[FR_ROW_INFORMATION_SLOPE];
}

void KERNEL(find_terms)(const fr_task *task, int index, strip *eta, workspace *w) {
    const fr_model *model = task->model;
    const fr_query *query = &task->queries[index];
    const prepared_query *prepared = (const prepared_query *)task->prepared + index;
    const real extra = model->extra ? (real)query->theta[task->rows->design.n_coefs] : 0;
    const bool free_shape = model->extra == FR_EXTRA_SHAPE;
    const link_input input = {
        .eta = eta,
        .event_weight = &w->weights.outcome[1],
        .non_event_weight = &w->weights.outcome[0],
        .shape = free_shape ? extra : (real)model->shape,
        .vectors = w->tile.vectors,
        .extras = (free_shape ? WITH_SHAPE : 0) | (needs_expected(query) ? WITH_EXPECTED : 0),
    };
    add_offset(task, w, eta);
    apply_link(model, input, &w->terms);

    if (prepared->direction)
        w->design->dot(&w->tile, &prepared->direction, &w->along, 1);
    if (prepared->lower)
        w->design->quadratic(&w->tile, prepared->lower, &w->quadratic);
    else if (prepared->direction)
        for (int v = 0; v < input.vectors; v++)
            w->quadratic.v[v] = w->along.v[v] * w->along.v[v];
    if (model->extra == FR_EXTRA_FLAC)
        add_flac_rows(task, prepared, input, extra, w);
}
