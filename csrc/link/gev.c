/* p = exp(-t), with t = (1 + shape * eta)_+ ^ (-1 / shape). Shape 0 is the log-log link.
 * Derivatives go through L = log t, which is smooth in the shape. */
#include "link/link.h"

/* Derivatives use t no larger than this, so that their products stay finite. */
#define T_LIMIT ((real)BY_PRECISION(1e13, 1e130))
#define SERIES_RADIUS ((real)0.1)

typedef struct {
    strip log_z, log_t, t, p, q, log_q;
} staged;

INLINE void stage(staged *s, const link_input *in) {
    const strip *eta = in->eta;
    const int vectors = in->vectors;
    const real shape = in->shape;
    const bool gumbel = fabs(shape) < 1e-18;
    const real log_t_outside = shape > 0 ? INFINITY : -INFINITY, power = gumbel ? 0 : -1 / shape;
    for (int i = 0; i < vectors; i++) {
        const vreal x = shape * eta->v[i];
        s->log_z.v[i] = gumbel ? x : vlog1p(keep(x > -1, x));
        s->log_t.v[i] =
            gumbel ? -eta->v[i] : choose(x > -1, power * s->log_z.v[i], splat(log_t_outside));
    }
    for (int i = 0; i < vectors; i++)
        s->t.v[i] = choose(s->log_t.v[i] > EXP_MAX, splat(INFINITY), vexp(s->log_t.v[i]));
    for (int i = 0; i < vectors; i++) {
        const exp_parts parts = split_exp(-s->t.v[i]);
        s->p.v[i] = exp_of(parts);
        s->q.v[i] = -expm1_of(parts);
    }
    if (in->skips_logs) {
        for (int i = 0; i < vectors; i++)
            s->log_q.v[i] = keep(s->log_t.v[i] < 0, s->log_t.v[i]);
        return;
    }
    for (int i = 0; i < vectors; i++) {
        const vmask rare = s->p.v[i] < (real)0.5;
        const vreal log_q = log_of_sum(keep(rare, splat(1)), choose(rare, -s->p.v[i], s->q.v[i]));
        s->log_q.v[i] = choose(s->q.v[i] > 0, log_q, s->log_t.v[i]);
    }
}

/* With x = shape * eta and z = 1 + x: dL/dshape = eta^2 A(x) and d2L/dshape2 = eta^3 A'(x), where
 * A = (log z - x / z) / x^2. Near x = 0 that difference cancels, so a series gives A'. */
INLINE void shape_factors(vreal x, vreal log_z, vreal over_z, vreal *a, vreal *a_slope) {
    static const double series[] = {
        -2. / 3,   6. / 4,    -12. / 5,   20. / 6,   -30. / 7,   42. / 8,   -56. / 9,   72. / 10,
        -90. / 11, 110. / 12, -132. / 13, 156. / 14, -182. / 15, 210. / 16, -240. / 17, 272. / 18};
    const vmask near = magnitude(x) < SERIES_RADIUS;
    const vreal over_x = 1 / choose(near, splat(1), x);
    const vreal direct = (log_z - x * over_z) * over_x * over_x;
    const vreal summed = polynomial(keep(near, x), series, BY_PRECISION(8, 16));
    *a = choose(near, (over_z * over_z - x * summed) * (real)0.5, direct);
    *a_slope = choose(near, summed, (over_z * over_z - 2 * direct) * over_x);
}

/* The chain rule, from the first and second derivatives of log_p in L. */
INLINE outcome through_log_t(vreal log_p, vreal first, vreal second, vreal over_z, real shape,
                             vreal eta, vreal l_shape, vreal l_shape2) {
    return (outcome){
        .log_p = log_p,
        .score = -first * over_z,
        .curvature = -(second + first * shape) * (over_z * over_z),
        .shape_score = first * l_shape,
        .cross = (second * l_shape - first * eta * over_z) * over_z,
        .shape_curvature = -(second * l_shape * l_shape + first * l_shape2),
    };
}

INLINE outcomes row(const staged *s, int i, vreal eta, real shape) {
    static const double excess_series[] = {1. / 12, -1. / 720, 1. / 30240, -1. / 1209600};
    /* Outside the support p is constant, so every derivative is 0. */
    const vmask inside = shape * eta > -1;
    eta = keep(inside, eta);
    const vreal x = shape * eta, over_z = 1 / (1 + x);
    const vreal t = keep(inside, at_most(s->t.v[i], T_LIMIT));
    const vreal ratio = choose(s->q.v[i] > 0, t / s->q.v[i], splat(1));
    /* t / q - 1, whose digits a subtraction would lose when t is small */
    const vreal excess = choose(
        t < SERIES_RADIUS,
        t * ((real)0.5 + t * polynomial(t * t, excess_series, BY_PRECISION(2, 4))), ratio - 1);
    const vreal first = keep(inside, ratio * s->p.v[i]);

    vreal a, a_slope;
    shape_factors(x, s->log_z.v[i], over_z, &a, &a_slope);
    const vreal l_shape = eta * eta * a, l_shape2 = eta * eta * eta * a_slope;
    return (outcomes){
        through_log_t(-s->t.v[i], -t, -t, over_z, shape, eta, l_shape, l_shape2),
        through_log_t(s->log_q.v[i], first, -first * excess, over_z, shape, eta, l_shape, l_shape2),
    };
}

#define LINK KERNEL(gev)
#include "link/sweep.h"
