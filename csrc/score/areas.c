/* The areas under the ROC and precision-recall curves, from one sort for any weightings. */
#include <math.h>

#include "runtime/control.h"
#include "score/order.h"

#define ROWS_AT_ONCE 512

typedef struct {
    double events, non_events;
} tally;

/* Davis and Goadrich's integral over one tie, within which both counts grow in proportion. */
static double precision_integral(tally above, tally tied) {
    const double flagged = above.events + above.non_events, added = tied.events + tied.non_events;
    const double purity = tied.events / added, growth = flagged > 0 ? log1p(added / flagged) : 0;
    const double excess = purity * above.non_events - (1 - purity) * above.events;
    return purity * (tied.events - excess * growth);
}

typedef struct {
    tally above, tied;
    double outranked, precision;
    bool event_below, non_event_below; /* some row of the other class */
} curve;

static void close_tie(curve *c) {
    const tally above = c->above, tied = c->tied;
    c->non_event_below |= (tied.non_events > 0) & (above.events > 0);
    if (tied.events > 0) {
        c->event_below |= above.non_events > 0;
        c->outranked += tied.events * (above.non_events + tied.non_events / 2);
        c->precision += precision_integral(above, tied);
    }
    c->above = (tally){above.events + tied.events, above.non_events + tied.non_events};
    c->tied = (tally){0, 0};
}

static fr_areas sweep(const double *scores, const uint8_t *y, const double *weights,
                      const uint64_t *order, int64_t n, fr_control *control) {
    curve c = {0};
    for (int64_t first = 0; first < n && !fr_should_stop(control); first += ROWS_AT_ONCE) {
        const int64_t count = n - first < ROWS_AT_ONCE ? n - first : ROWS_AT_ONCE;
        const uint64_t *rows = order + first;
        /* Gathered apart from the branches below, the rows' cache misses overlap. */
        double levels[ROWS_AT_ONCE + 1], events[ROWS_AT_ONCE], totals[ROWS_AT_ONCE];
        for (int64_t i = 0; i < count; i++) {
            levels[i] = scores[rows[i]];
            totals[i] = weights ? weights[rows[i]] : 1;
            events[i] = totals[i] * y[rows[i]];
        }
        levels[count] = first + count < n ? scores[rows[count]] : NAN;
        for (int64_t i = 0; i < count; i++) {
            c.tied.events += events[i];
            c.tied.non_events += totals[i] - events[i];
            if (levels[i + 1] != levels[i])
                close_tie(&c);
        }
    }
    return (fr_areas){1 - c.outranked / (c.above.events * c.above.non_events),
                      c.precision / c.above.events, c.event_below && c.non_event_below};
}

fr_status fr_find_areas(const double *scores, const uint8_t *y, int64_t n,
                        const double *const *weightings, int count, fr_areas *areas,
                        fr_control *control) {
    uint64_t *order = fr_new_aligned(2 * (size_t)n * sizeof *order);
    if (!order)
        return FR_NO_MEMORY;
    fr_order_descending(scores, n, order, order + n, control);
    for (int i = 0; i < count && !control->stopped; i++)
        areas[i] = sweep(scores, y, weightings[i], order, n, control);
    free(order);
    return control->stopped ? FR_STOPPED : FR_OK;
}
