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

static void apply_or_mirror(link_function *link, bool mirrored, link_input input,
                            row_terms *terms) {
    if (!mirrored) {
        link(&input, terms);
        return;
    }
    strip opposite;
    for (int v = 0; v < input.vectors; v++)
        opposite.v[v] = -input.eta->v[v];
    const strip *event_weight = input.event_weight;
    input.eta = &opposite;
    input.event_weight = input.non_event_weight;
    input.non_event_weight = event_weight;
    link(&input, terms);
    /* Whatever has an odd number of derivatives in eta changes sign. */
    negate(&terms->score, input.vectors);
    if (input.extras & WITH_SHAPE && input.extras & WITH_OBSERVED)
        negate(&terms->observed.cross, input.vectors);
    if (input.extras & WITH_EXPECTED)
        negate(&terms->information_slope, input.vectors);
    if (input.extras & WITH_SHAPE && input.extras & WITH_EXPECTED)
        negate(&terms->expected.cross, input.vectors);
}

void KERNEL(apply_link)(const fr_model *model, link_input input, row_terms *terms) {
    apply_or_mirror(links[model->link], model->mirrored, input, terms);
}

void KERNEL(add_offset)(const fr_task *task, const workspace *w, strip *eta) {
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
    KERNEL(add_offset)(task, w, &eta);
    input.eta = &eta;
    input.extras = WITH_OBSERVED;
    const bool skips_logs = input.skips_logs;
    input.skips_logs = true;
    KERNEL(logit)(&input, pseudo);
    for (int v = 0; v < input.vectors; v++) {
        half_leverage.v[v] = (real)0.5 * pseudo->observed.main.v[v] * w->quadratic.v[v];
        eta.v[v] = real_eta->v[v] + gamma;
    }
    input.event_weight = input.non_event_weight = &half_leverage;
    input.skips_logs = skips_logs;
    KERNEL(logit)(&input, pseudo);
    for (int v = 0; v < input.vectors; v++) {
        terms->loglik.v[v] += pseudo->loglik.v[v];
        terms->score.v[v] += pseudo->score.v[v];
        terms->extra_score.v[v] = pseudo->score.v[v];
        terms->observed.main.v[v] += pseudo->observed.main.v[v];
        terms->observed.cross.v[v] = terms->observed.extra.v[v] = pseudo->observed.main.v[v];
    }
    terms->expected = terms->observed;
}

int KERNEL(terms_needed)(const fr_model *model, const fr_query *query) {
    bool per_row = false;
    for (int output = FR_ROW_CURVATURE; output <= FR_ROW_EXTRA_CURVATURE; output++)
        per_row |= query->per_row[output] != NULL;
    const bool expected = query->matrix == FR_EXPECTED || query->vector == FR_ADJUSTMENT ||
                          query->vector == FR_PROBE || query->vector == FR_UNSTABLE ||
                          query->per_row[FR_ROW_INFORMATION] ||
                          query->per_row[FR_ROW_INFORMATION_SLOPE];
    const bool observed = expected || per_row || query->matrix == FR_OBSERVED ||
                          query->matrix == FR_DIAGONAL || query->vector == FR_PRODUCT ||
                          query->vector == FR_RISK_SLOPE || model->extra == FR_EXTRA_FLAC;
    const bool with_shape = model->extra == FR_EXTRA_SHAPE && (observed || query->leading == 0);
    return (with_shape ? WITH_SHAPE : 0) | (observed ? WITH_OBSERVED : 0) |
           (expected ? WITH_EXPECTED : 0);
}

link_input KERNEL(link_input)(const fr_task *task, int index, const strip *eta,
                              const workspace *w) {
    const fr_model *model = task->model;
    const double *theta = task->queries[index].theta;
    return (link_input){
        .eta = eta,
        .event_weight = &w->weights.outcome[1],
        .non_event_weight = &w->weights.outcome[0],
        .shape = (real)(model->extra == FR_EXTRA_SHAPE ? theta[task->rows->design.n_coefs]
                                                       : model->shape),
        .rounding = (real)model->rounding,
        .vectors = w->tile.vectors,
        .skips_logs = task->queries[index].skips_logs,
        .extras = ((const prepared_query *)task->prepared)[index].extras,
    };
}

/* Each outcome's terms at weight 1. */
static void find_unit_terms(const fr_model *model, link_input input, workspace *w) {
    strip ones, zeros;
    fill_strip(&w->tile, NULL, 1, &ones);
    fill_strip(&w->tile, NULL, 0, &zeros);
    for (int outcome = 0; outcome < 2; outcome++) {
        const bool rounds = model->rounding > 0 && outcome != model->mirrored;
        input.event_weight = outcome ? &ones : &zeros;
        input.non_event_weight = outcome ? &zeros : &ones;
        apply_or_mirror(rounds ? KERNEL(gev_edge) : links[model->link], model->mirrored, input,
                        &w->unit_terms[outcome]);
    }
}

void KERNEL(find_shared_terms)(const fr_task *task, workspace *w) {
    const prepared_query *first = task->prepared;
    w->design->dot(&w->tile, &first->theta, &w->shared_eta, 1);
    KERNEL(add_offset)(task, w, &w->shared_eta);
    find_unit_terms(task->model, KERNEL(link_input)(task, 0, &w->shared_eta, w), w);
}

/* Every term is linear in the two weights. */
static void scale_unit_terms(workspace *w, int extras) {
    const strip *a = &w->weights.outcome[1], *b = &w->weights.outcome[0];
    const row_terms *one = &w->unit_terms[1], *zero = &w->unit_terms[0];
    const int vectors = w->tile.vectors;
    const bool shape = extras & WITH_SHAPE, observed = extras & WITH_OBSERVED;
    const bool expected = extras & WITH_EXPECTED;
    for (int v = 0; v < vectors; v++)
        w->terms.loglik.v[v] = a->v[v] * keep(a->v[v] > 0, one->loglik.v[v]) +
                               b->v[v] * keep(b->v[v] > 0, zero->loglik.v[v]);
#define SCALE(term, wanted)                                                                        \
    for (int v = 0; v < ((wanted) ? vectors : 0); v++)                                             \
    w->terms.term.v[v] = a->v[v] * one->term.v[v] + b->v[v] * zero->term.v[v]
    SCALE(score, true);
    SCALE(extra_score, shape);
    SCALE(observed.main, observed);
    SCALE(observed.cross, observed && shape);
    SCALE(observed.extra, observed && shape);
    SCALE(information_slope, expected);
    SCALE(expected.main, expected);
    SCALE(expected.cross, expected && shape);
    SCALE(expected.extra, expected && shape);
#undef SCALE
}

void KERNEL(find_terms)(const fr_task *task, int index, strip *eta, workspace *w) {
    const prepared_query *prepared = (const prepared_query *)task->prepared + index;
    const link_input input = KERNEL(link_input)(task, index, eta, w);
    const fr_model *model = task->model;
    if (task->queries[index].shared) {
        scale_unit_terms(w, input.extras);
    } else if (model->rounding > 0) {
        KERNEL(add_offset)(task, w, eta);
        find_unit_terms(model, input, w);
        scale_unit_terms(w, input.extras);
    } else {
        KERNEL(add_offset)(task, w, eta);
        KERNEL(apply_link)(model, input, &w->terms);
    }

    if (prepared->direction)
        w->design->dot(&w->tile, &prepared->direction, &w->along, 1);
    if (prepared->lower)
        w->design->quadratic(&w->tile, prepared->lower, &w->quadratic);
    else if (prepared->direction)
        for (int v = 0; v < input.vectors; v++)
            w->quadratic.v[v] = w->along.v[v] * w->along.v[v];
    if (task->model->extra == FR_EXTRA_FLAC)
        add_flac_rows(task, prepared, input,
                      (real)task->queries[index].theta[task->rows->design.n_coefs], w);
}
