/* Copies chosen rows of a dense X. Each is a miss in the cache, so they are asked for early. */
#include <string.h>

#include "runtime/control.h"

#define ROWS_AHEAD 12
#define CELLS_A_JOB 65536

typedef struct {
    const fr_design *design;
    const int64_t *rows;
    int64_t count, rows_a_job;
    char *out;
} selection;

static inline void copy_rows(const selection *s, int64_t first, int64_t last, int64_t size) {
    const fr_design d = *s->design;
    const int64_t row_step = size * d.row_stride, column_step = size * d.column_stride;
    const int64_t bytes = size * (uint32_t)d.n_columns;
    const char *values = d.values;
    if (d.column_stride == 1) {
        for (int64_t i = first; i < last; i++) {
            for (int64_t at = 0; at < bytes + 56 && at < 256 && i + ROWS_AHEAD < last; at += 64)
                __builtin_prefetch(
                    (void *)((uintptr_t)(values + s->rows[i + ROWS_AHEAD] * row_step) +
                             (uintptr_t)at));
            memcpy(s->out + i * bytes, values + s->rows[i] * row_step, (size_t)bytes);
        }
        return;
    }
    for (int64_t j = 0; j < d.n_columns; j++)
        for (int64_t i = first; i < last; i++)
            memcpy(s->out + i * bytes + j * size, values + s->rows[i] * row_step + j * column_step,
                   (size_t)size);
}

static fr_status take_part(void *context, int64_t job) {
    const selection *s = context;
    const int64_t first = job * s->rows_a_job;
    const int64_t last = first + s->rows_a_job < s->count ? first + s->rows_a_job : s->count;
    if (s->design->storage == FR_FLOAT32)
        copy_rows(s, first, last, 4);
    else
        copy_rows(s, first, last, 8);
    return FR_OK;
}

fr_status fr_take_rows(const fr_design *design, const int64_t *rows, int64_t count, void *out,
                       fr_control *control) {
    selection s = {design, rows, count, CELLS_A_JOB / (design->n_columns + 1) + 1, out};
    const int64_t jobs = (count + s.rows_a_job - 1) / s.rows_a_job;
    return fr_run_jobs(take_part, &s, jobs, fr_threads_for(control, jobs), control);
}
