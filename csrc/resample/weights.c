#include "resample/weights.h"

#include "resample/counter.h"
#include "simd/elementary.h"

typedef int32_t vsigned __attribute__((vector_size(sizeof(vkey))));

void KERNEL(load_data)(const fr_rows *rows, const tile *t, bool with_keys,
                       tile_data *restrict data) {
    const int count = t->count, padded = t->vectors * LANES;
    fill_strip(t, rows->frequency, 1, &data->frequency);
    fill_strip(t, rows->weight, 1, &data->weight);
    if (rows->pseudo)
        fill_strip(t, rows->pseudo, 0, &data->pseudo);
    if (rows->offset)
        fill_strip(t, rows->offset, 0, &data->offset);
    const uint8_t *y = rows->y + t->first;
    for (int i = 0; i < count; i++)
        data->y.at[i] = y[i];
    for (int i = count; i < padded; i++)
        data->y.at[i] = 0;
    if (!with_keys)
        return;
    const uint64_t seed = rows->resampling.seed;
    const int64_t *cluster = rows->resampling.cluster, first = t->first;
    for (int i = 0; i < padded; i++) {
        const int64_t unit =
            cluster ? cluster[first + (i < count ? i : 0)] : rows->first_row + first + i;
        const uint64_t key = fr_unit_key(seed, unit);
        data->key_low.at[i] = (uint32_t)key;
        data->key_high.at[i] = (uint32_t)(key >> 32);
    }
}

static void draw_uniforms(const tile_data *data, int vectors, uint64_t key, strip *restrict out) {
    for (int v = 0; v < vectors; v++) {
        vkey bits;
        FR_PAIR_KEYS(bits, data->key_low.v[v], data->key_high.v[v], key);
        out->v[v] =
            __builtin_convertvector((vsigned)(bits >> 1), vreal) * (real)0x1p-31 + (real)0x1p-32;
    }
}

static void read_table(const fr_rows *rows, const tile *t, const fr_draw *draw,
                       tile_weights *restrict weights) {
    float drawn[2 * TILE_ROWS];
    const float *counts = draw->table ? draw->table + 2 * t->first : drawn;
    const int count = t->count;
    if (!draw->table)
        fr_draw_rows(rows, draw->replicate, t->first, count, drawn);
    for (int i = 0; i < count; i++) {
        weights->outcome[0].at[i] = counts[2 * i];
        weights->outcome[1].at[i] = counts[2 * i + 1];
    }
    for (int i = count; i < t->vectors * LANES; i++)
        weights->outcome[0].at[i] = weights->outcome[1].at[i] = 0;
}

INLINE void store_weights(tile_weights *weights, int v, vreal non_events, vreal events,
                          vreal weight, const real *class_weight) {
    weights->count.v[v] = non_events + events;
    weights->outcome[0].v[v] = non_events * (weight * class_weight[0]);
    weights->outcome[1].v[v] = events * (weight * class_weight[1]);
}

void KERNEL(weigh)(const fr_rows *rows, const tile *t, const tile_data *data, const fr_draw *draw,
                   tile_weights *restrict weights) {
    const int32_t *stratum = rows->resampling.stratum;
    const bool replicate = draw->replicate != FR_NO_REPLICATE;
    const real scale = draw->stratum_scale && !stratum ? (real)draw->stratum_scale[0] : 1;
    const real class_weight[2] = {(real)draw->class_weight[0], (real)draw->class_weight[1]};
    const int vectors = t->vectors;

    if (!replicate) {
        for (int v = 0; v < vectors; v++) {
            const vreal count = data->frequency.v[v], events = count * data->y.v[v];
            const vreal pseudo = rows->pseudo ? data->pseudo.v[v] : splat(0);
            store_weights(weights, v, count - events + pseudo, events + pseudo, data->weight.v[v],
                          class_weight);
        }
    } else if (fr_draws_in_vectors(rows)) {
        draw_uniforms(data, vectors, fr_replicate_key(rows->resampling.seed, draw->replicate),
                      &weights->count);
        const bool plain = !rows->frequency && !rows->weight && t->count == TILE_ROWS &&
                           scale == 1 && class_weight[0] == 1 && class_weight[1] == 1;
        for (int v = 0; v < vectors && plain; v++) { /* the same values, in fewer operations */
            const vreal count = -vlog(weights->count.v[v]), event = count * data->y.v[v];
            weights->count.v[v] = count;
            weights->outcome[0].v[v] = count - event;
            weights->outcome[1].v[v] = event;
        }
        for (int v = 0; v < vectors && !plain; v++) {
            const vreal count = vlog(weights->count.v[v]) * (data->frequency.v[v] * -scale);
            const vreal weight = count * data->weight.v[v], event = weight * data->y.v[v];
            weights->count.v[v] = count;
            weights->outcome[0].v[v] = (weight - event) * class_weight[0];
            weights->outcome[1].v[v] = event * class_weight[1];
        }
    } else {
        read_table(rows, t, draw, weights);
        for (int v = 0; v < vectors; v++)
            store_weights(weights, v, scale * weights->outcome[0].v[v],
                          scale * weights->outcome[1].v[v], data->weight.v[v], class_weight);
    }
    if (!draw->stratum_scale || !stratum)
        return;
    strip factors = {0};
    for (int i = 0; i < t->count; i++)
        factors.at[i] = (real)draw->stratum_scale[stratum[t->first + i]];
    for (int v = 0; v < vectors; v++) {
        weights->count.v[v] *= factors.v[v];
        weights->outcome[0].v[v] *= factors.v[v];
        weights->outcome[1].v[v] *= factors.v[v];
    }
}

void KERNEL(weigh_rows)(const fr_rows *rows, const tile *t, const tile_data *data,
                        const fr_draw *draw, tile_weights *restrict weights) {
    const int vectors = t->vectors;
    if (rows->frequency || rows->weight || rows->resampling.stratum ||
        draw->class_weight[0] != draw->class_weight[1]) {
        KERNEL(weigh)(rows, t, data, draw, weights);
        for (int v = 0; v < vectors; v++)
            weights->count.v[v] = weights->outcome[0].v[v] + weights->outcome[1].v[v];
        return;
    }
    const real scale =
        (real)(draw->class_weight[0] * (draw->stratum_scale ? draw->stratum_scale[0] : 1));
    draw_uniforms(data, vectors, fr_replicate_key(rows->resampling.seed, draw->replicate),
                  &weights->count);
    for (int v = 0; v < vectors; v++)
        weights->count.v[v] = coarse_log(weights->count.v[v]) * -scale;
}

void KERNEL(flip_signs)(const fr_rows *rows, const tile *t, int64_t probe, strip *values) {
    const uint64_t key = fr_replicate_key(0, probe);
    for (int i = 0; i < t->count; i++)
        if (fr_unit_key(key, rows->first_row + t->first + i) >> 63)
            values->at[i] = -values->at[i];
}
