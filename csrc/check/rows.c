/* Taking rows and ranking them, against plain loops. */
#include "check/check.h"

void check_take_rows(int number) {
    const sample s = new_sample((sample_shape){.n = between(1, 300),
                                               .n_slopes = (int)between(1, 40),
                                               .storage = number % 2 ? FR_FLOAT32 : FR_FLOAT64});
    const fr_design *d = &s.rows.design;
    const int64_t count = between(0, 5000), size = number % 2 ? 4 : 8;
    int64_t *rows = NEW(count, int64_t);
    for (int64_t i = 0; i < count; i++)
        rows[i] = between(0, s.n - 1);
    char *out = NEW(count * d->n_columns * size, char);
    EXPECT(fr_take_rows(d, rows, count, out, new_control(2)) == FR_OK);
    for (int64_t i = 0; i < count; i++) {
        for (int64_t j = 0; j < d->n_columns; j++, out += size) {
            const int64_t at = rows[i] * d->row_stride + j * d->column_stride;
            EXPECT(memcmp(out, (const char *)d->values + at * size, (size_t)size) == 0);
        }
    }
}

void check_areas(int number) {
    const int64_t n = between(2, 1100);
    double *scores = uniforms(n, -1, 1);
    const double *weights = uniforms(n, 0.1, 2);
    uint8_t *y = NEW(n, uint8_t);
    for (int64_t i = 0; i < n; i++) {
        y[i] = i < 2 ? (uint8_t)i : chance(0.3);
        scores[i] = number % 3 == 0   ? scores[i]
                    : number % 3 == 1 ? floor(4 * scores[i])
                                      : 1 + 1e-13 * scores[i];
    }
    double ahead = 0, pairs = 0;
    for (int64_t i = 0; i < n; i++) {
        for (int64_t j = 0; j < n && y[i]; j++) {
            const double pair = weights[i] * weights[j] * !y[j];
            pairs += pair;
            ahead += pair * ((scores[i] > scores[j]) + 0.5 * (scores[i] == scores[j]));
        }
    }
    fr_areas areas;
    EXPECT(fr_find_areas(scores, y, n, &weights, 1, &areas, new_control(1)) == FR_OK);
    EXPECT_NEAR(areas.roc, ahead / pairs, 1e-11);
}
