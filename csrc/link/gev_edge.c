/* The GEV's event term with the edge of the support rounded off, for shapes well below 0.
 *
 * There log p = -z_+^(-1/shape), with z = 1 + shape * eta, is nearly a hinge, and an optimum can
 * hold rows closer to it than doubles resolve. Here z_+ becomes (z + sqrt(z^2 + rounding^2)) / 2.
 * The non-event's term is left at 0. */
#include "link/link.h"

typedef struct {
    strip over_root, log_z, t;
} staged;

INLINE void stage(staged *s, const link_input *in) {
    for (int i = 0; i < in->vectors; i++) {
        const vreal z = 1 + in->shape * in->eta->v[i];
        vreal root = z * z + in->rounding * in->rounding;
        for (int lane = 0; lane < LANES; lane++)
            root[lane] = (real)sqrt(root[lane]);
        const vreal larger = (magnitude(z) + root) / 2;
        s->over_root.v[i] = 1 / root;
        s->log_z.v[i] = vlog(choose(z > 0, larger, in->rounding * in->rounding / 4 / larger));
        s->t.v[i] = vexp(at_most(-s->log_z.v[i] / in->shape, EXP_MAX / 4));
    }
}

INLINE outcomes row(const staged *s, int i, vreal eta, real shape) {
    const vreal t = s->t.v[i], over_root = s->over_root.v[i], log_z = s->log_z.v[i];
    const vreal bend = (1 + shape * eta) * over_root * over_root * over_root;
    /* The derivatives of L = log t that involve the shape. */
    const vreal l_shape = (log_z / shape - eta * over_root) / shape;
    const vreal l_shape2 = (eta * eta * bend - 2 * l_shape) / shape;
    return (outcomes){.event = {
                          .log_p = -t,
                          .score = t * over_root,
                          .curvature = t * (over_root * over_root + shape * bend),
                          .shape_score = -t * l_shape,
                          .cross = t * (eta * bend - l_shape * over_root),
                          .shape_curvature = t * (l_shape * l_shape + l_shape2),
                      }};
}

#define LINK KERNEL(gev_edge)
#include "link/sweep.h"
