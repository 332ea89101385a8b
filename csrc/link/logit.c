/* p = 1 / (1 + exp(-eta)) */
#include "link/link.h"

typedef struct {
    strip odds, log1p_odds; /* of the less likely outcome */
} staged;

INLINE void stage(staged *s, const link_input *in) {
    const strip *eta = in->eta;
    const int vectors = in->vectors;
    const bool skips_logs = in->skips_logs;
    for (int i = 0; i < vectors; i++)
        s->odds.v[i] = vexp(-magnitude(eta->v[i]));
    for (int i = 0; i < vectors; i++)
        s->log1p_odds.v[i] = skips_logs ? splat(0) : vlog1p(s->odds.v[i]);
}

INLINE outcomes row(const staged *s, int i, vreal eta, real shape) {
    (void)shape;
    const vreal large = 1 / (1 + s->odds.v[i]), small = s->odds.v[i] * large;
    const vreal log_large = -s->log1p_odds.v[i], variance = small * large;
    const vmask up = eta > 0;
    return (outcomes){
        .event = {.log_p = log_large + keep(~up, eta),
                  .score = choose(up, small, large),
                  .curvature = variance},
        .non_event = {.log_p = log_large - keep(up, eta),
                      .score = -choose(up, large, small),
                      .curvature = variance},
    };
}

#define LINK KERNEL(logit)
#include "link/sweep.h"
