/* A radix sort of words that hold a row's number under the leading bits of its score. Rows that
 * those bits do not tell apart are sorted again on the next ones. */
#include "score/order.h"

#include <string.h>

#define DIGIT_BITS 11
#define DIGITS 3
#define SHORT_RUN 64
#define ROWS_BETWEEN_POLLS (1 << 18)

typedef struct {
    const double *scores;
    int key_bits; /* the rest of a word is the row */
    fr_control *control;
} sorter;

/* Rises as the score falls. */
static uint64_t key_of(double score) {
    uint64_t bits;
    memcpy(&bits, &score, sizeof bits);
    return bits ^ (((bits >> 63) - 1) >> 1);
}

static unsigned digit_of(uint64_t word, int digit) {
    return (unsigned)(word >> (64 - DIGIT_BITS * (digit + 1))) & ((1u << DIGIT_BITS) - 1);
}

static void sort_by_insertion(const double *scores, uint64_t *rows, int64_t count) {
    for (int64_t i = 1; i < count; i++) {
        const uint64_t row = rows[i];
        int64_t j = i;
        for (; j > 0 && scores[rows[j - 1]] < scores[row]; j--)
            rows[j] = rows[j - 1];
        rows[j] = row;
    }
}

/* DIGITS is odd, so the words go in at `from` and come out at `to`. */
static bool sort_by_digits(uint64_t *from, uint64_t *to, int64_t count, fr_control *control) {
    for (int digit = DIGITS - 1; digit >= 0; digit--) {
        int64_t starts[(1 << DIGIT_BITS) + 1] = {0};
        for (int64_t i = 0; i < count; i++)
            starts[digit_of(from[i], digit) + 1]++;
        for (int value = 1; value < 1 << DIGIT_BITS; value++)
            starts[value] += starts[value - 1];
        for (int64_t i = 0; i < count; i++) {
            if (i % ROWS_BETWEEN_POLLS == ROWS_BETWEEN_POLLS - 1 && fr_should_stop(control))
                return false;
            to[starts[digit_of(from[i], digit)]++] = from[i];
        }
        uint64_t *const filled = to;
        to = from;
        from = filled;
    }
    return true;
}

/* The rows agree in the first `known` bits of their keys. */
static void sort_run(const sorter *s, uint64_t *rows, uint64_t *scratch, int64_t count, int known) {
    if (count <= SHORT_RUN) {
        sort_by_insertion(s->scores, rows, count);
        return;
    }
    const uint64_t row_mask = ~(uint64_t)0 >> s->key_bits;
    for (int64_t i = 0; i < count; i++)
        scratch[i] = (key_of(s->scores[rows[i]]) << known & ~row_mask) | rows[i];
    if (!sort_by_digits(scratch, rows, count, s->control))
        return;
    for (int64_t first = 0, last; first < count && !s->control->stopped; first = last) {
        const uint64_t top = rows[first] | row_mask;
        for (last = first; last < count && rows[last] <= top; last++)
            rows[last] &= row_mask;
        if (last - first > 1 && known + s->key_bits < 64)
            sort_run(s, rows + first, scratch, last - first, known + s->key_bits);
    }
}

void fr_order_descending(const double *scores, int64_t n, uint64_t *order, uint64_t *scratch,
                         fr_control *control) {
    sorter s = {scores, DIGITS * DIGIT_BITS, control};
    while ((uint64_t)n >> (64 - s.key_bits))
        s.key_bits--;
    for (int64_t i = 0; i < n; i++)
        order[i] = (uint64_t)i;
    sort_run(&s, order, scratch, n, 0);
}
