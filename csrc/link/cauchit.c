/* p = 1/2 + atan(eta) / pi */
#include "link/link.h"

/* atan(r) / (pi r) in u = 2 r^2 - 1, from tools/coefficients.py */
#if FR_SINGLE
/* absolute error 6e-09 */
static const double series[] = {
    0.277063211989786,      -0.03242827430252437,    0.006637339378182464,
    -0.0016018542441998298, 0.0004189097281098271,   -0.00011320642233199717,
    3.2041054113722726e-05, -1.1603676337650484e-05, 3.439591353898314e-06};
#else
/* absolute error 1e-17 */
static const double series[] = {
    0.277063211989786,      -0.032428310600296106,  0.006637350384457355,
    -0.0016013736390990301, 0.00041876401384404995, -0.00011490416706813031,
    3.2555641140084365e-05, -9.437900899433424e-06, 2.783596457665094e-06,
    -8.320859952577476e-07, 2.5143648327477265e-07, -7.664682310648041e-08,
    2.3504110040559175e-08, -7.262660198612853e-09, 2.30285904329642e-09,
    -7.190342267901577e-10, 1.8574026090826018e-10, -5.827656637421174e-11,
    3.7017567445689124e-11, -1.1743279382364016e-11};
#endif

typedef struct {
    strip tail, log_tail, log_body; /* the less likely outcome is the tail */
} staged;

INLINE void stage(staged *s, const link_input *in) {
    const strip *eta = in->eta;
    const int vectors = in->vectors;
    for (int i = 0; i < vectors; i++) {
        const vreal x = at_most(magnitude(eta->v[i]), (real)BY_PRECISION(1e37, 1e307));
        const vreal r = choose(x > 1, 1 / x, x);
        const vreal angle = r * polynomial(2 * r * r - 1, series, sizeof series / sizeof *series);
        s->tail.v[i] = choose(x > 1, angle, (real)0.5 - angle);
    }
    for (int i = 0; i < vectors; i++) {
        s->log_tail.v[i] = vlog(s->tail.v[i]);
        s->log_body.v[i] = vlog1p(-s->tail.v[i]);
    }
}

INLINE outcomes row(const staged *s, int i, vreal eta, real shape) {
    (void)shape;
    const vreal x = magnitude(eta), flatness = 1 / (1 + x * x);
    const vreal density = flatness * (real)0.3183098861837907, decay = 2 * (x * flatness);
    const vreal rise = density / (1 - s->tail.v[i]), fall = -density / s->tail.v[i];
    const outcome likely = {
        .log_p = s->log_body.v[i], .score = rise, .curvature = rise * (rise + decay)};
    const outcome unlikely = {
        .log_p = s->log_tail.v[i], .score = fall, .curvature = fall * (fall + decay)};
    return symmetric(eta, likely, unlikely);
}

#define LINK KERNEL(cauchit)
#include "link/sweep.h"
