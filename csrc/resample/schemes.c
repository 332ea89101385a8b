/* Each scheme's draws, one row at a time. Plain frw has a vector twin in weights.c. */
#include <math.h>
#include <string.h>

#include "resample/variates.h"
#include "runtime/control.h"

#define ROWS_BETWEEN_POLLS 65536
#define PICKS_AT_ONCE 256

static double exponential(uint64_t unit_key, uint64_t replicate_key) {
    uint32_t bits;
    FR_PAIR_KEYS(bits, (uint32_t)unit_key, (uint32_t)(unit_key >> 32), replicate_key);
    return -log(((bits >> 1) + 0.5) * 0x1p-31);
}

void fr_draw_rows(const fr_rows *rows, int64_t replicate, int64_t first, int64_t count,
                  float *out) {
    const fr_resampling *plan = &rows->resampling;
    const uint64_t key = fr_replicate_key(plan->seed, replicate);
    for (int64_t i = first; i < first + count; i++, out += 2) {
        const uint64_t row_key = fr_unit_key(plan->seed, rows->first_row + i);
        const double frequency = rows->frequency ? rows->frequency[i] : 1;
        fr_stream stream = {fr_mix(row_key ^ key)};
        double counts[2] = {0, 0};
        if (plan->scheme == FR_PARAMETRIC) {
            counts[1] = fr_binomial(&stream, frequency, plan->probability[i]);
            counts[0] = frequency - counts[1];
        } else if (plan->cluster) {
            counts[rows->y[i]] =
                frequency * exponential(fr_unit_key(plan->seed, plan->cluster[i]), key);
        } else {
            counts[rows->y[i]] =
                frequency == 1 ? exponential(row_key, key) : fr_gamma(&stream, frequency);
        }
        for (int outcome = 0; outcome < 2; outcome++) {
            if (plan->scheme == FR_JEFFREYS) {
                /* A stream of its own, so that one draw's rejections cannot shift the other. */
                stream.state = fr_mix((row_key ^ key) + 1 + (uint64_t)outcome);
                counts[outcome] += fr_gamma(&stream, rows->pseudo[i]);
            }
            out[outcome] = (float)counts[outcome];
        }
    }
}

/* Adds a stratum's resampled counts to times[2 * unit]. */
static void resample_stratum(const fr_rows *rows, const int64_t *pool, int64_t size,
                             fr_stream *stream, float *times, fr_control *control) {
    if (!rows->frequency || rows->resampling.cluster) {
        /* Picking and counting go apart, so that no pick waits for the count before it. */
        for (int64_t first = 0; first < size; first += PICKS_AT_ONCE) {
            if (first && first % ROWS_BETWEEN_POLLS == 0 && fr_should_stop(control))
                return;
            const int64_t count = size - first < PICKS_AT_ONCE ? size - first : PICKS_AT_ONCE;
            int64_t units[PICKS_AT_ONCE];
            for (int64_t i = 0; i < count; i++) {
                const int64_t pick = (int64_t)(fr_uniform(stream) * (double)size);
                units[i] = pool[pick < size ? pick : size - 1];
            }
            for (int64_t i = 0; i < count; i++)
                times[2 * units[i]] += 1;
        }
        return;
    }
    /* A multinomial over the rows that the counts stand for, as a chain of binomials. */
    double mass = 0;
    for (int64_t i = 0; i < size; i++)
        mass += rows->frequency[pool[i]];
    double left = mass;
    for (int64_t i = 0; i < size; i++) {
        if (i % ROWS_BETWEEN_POLLS == ROWS_BETWEEN_POLLS - 1 && fr_should_stop(control))
            return;
        const double drawn = fr_binomial(stream, left, rows->frequency[pool[i]] / mass);
        times[2 * pool[i]] = (float)drawn;
        left -= drawn;
        mass -= rows->frequency[pool[i]];
    }
}

static void tabulate_pairs(const fr_rows *rows, int64_t replicate, float *table,
                           fr_control *control) {
    const fr_resampling *plan = &rows->resampling;
    const int64_t n = rows->design.n_rows;
    fr_stream stream = {fr_replicate_key(plan->seed, replicate)};
    memset(table, 0, 2 * (size_t)n * sizeof *table);
    for (int32_t s = 0; s < plan->n_strata; s++)
        resample_stratum(rows, plan->pool + plan->pool_start[s],
                         plan->pool_start[s + 1] - plan->pool_start[s], &stream, table, control);
    /* There are no more clusters than rows, so their counts fit in the even entries. */
    for (int64_t i = 0; i < n && plan->cluster; i++)
        table[2 * i + 1] =
            table[2 * plan->cluster[i]] * (rows->frequency ? (float)rows->frequency[i] : 1);
    const uint8_t *restrict y = rows->y;
    const bool clustered = plan->cluster != NULL;
    for (int64_t i = 0; i < n; i++) {
        const float times = clustered ? table[2 * i + 1] : table[2 * i], events = times * y[i];
        table[2 * i] = times - events;
        table[2 * i + 1] = events;
    }
}

fr_status fr_tabulate_draws(const fr_rows *rows, int64_t replicate, float *table,
                            fr_control *control) {
    const int64_t n = rows->design.n_rows;
    if (rows->resampling.scheme == FR_PAIRS)
        tabulate_pairs(rows, replicate, table, control);
    else
        for (int64_t first = 0; first < n && !fr_should_stop(control); first += ROWS_BETWEEN_POLLS)
            fr_draw_rows(rows, replicate, first,
                         n - first < ROWS_BETWEEN_POLLS ? n - first : ROWS_BETWEEN_POLLS,
                         table + 2 * first);
    return control->stopped ? FR_STOPPED : FR_OK;
}
