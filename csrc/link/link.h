/* A link turns a tile's linear predictors into weighted log-likelihood terms. */
#ifndef FR_LINK_H
#define FR_LINK_H

#include <stdbool.h>

#include "simd/elementary.h"

/* One outcome's log-probability. A curvature is minus a second derivative. The log-probability
 * may be minus infinity; the derivatives must be finite. */
typedef struct {
    vreal log_p, score, curvature;
    vreal shape_score, cross, shape_curvature;
} outcome;

typedef struct {
    outcome event, non_event;
} outcomes;

/* Second derivatives in (eta, eta), (eta, extra) and (extra, extra). */
typedef struct {
    strip main, cross, extra;
} second_terms;

typedef struct {
    strip loglik, score, extra_score;
    second_terms observed, expected;
    strip information_slope; /* of expected.main, in eta */
} row_terms;

/* Terms beyond the log-likelihood and the score. WITH_EXPECTED comes with WITH_OBSERVED. */
enum { WITH_SHAPE = 1, WITH_OBSERVED = 2, WITH_EXPECTED = 4 };

typedef struct {
    const strip *eta, *event_weight, *non_event_weight;
    real shape, rounding;
    int vectors;
    bool skips_logs; /* a finite log-probability may be given as any finite number */
    int extras;      /* WITH_ flags */
} link_input;

typedef void link_function(const link_input *input, row_terms *terms);

link_function KERNEL(logit), KERNEL(probit), KERNEL(cauchit), KERNEL(gev), KERNEL(gev_edge);

/* For a link with p(-eta) = 1 - p(eta), from the terms at |eta|. */
INLINE outcomes symmetric(vreal eta, outcome likely, outcome unlikely) {
    const vmask up = eta > 0;
    return (outcomes){
        .event = {.log_p = choose(up, likely.log_p, unlikely.log_p),
                  .score = choose(up, likely.score, -unlikely.score),
                  .curvature = choose(up, likely.curvature, unlikely.curvature)},
        .non_event = {.log_p = choose(up, unlikely.log_p, likely.log_p),
                      .score = choose(up, unlikely.score, -likely.score),
                      .curvature = choose(up, unlikely.curvature, likely.curvature)},
    };
}

#endif
