/* p = Phi(eta). Everything follows from the normal hazard at |eta|, which never underflows. */
#include "link/link.h"

/* (hazard - x) (x + 4) in u = (x - 4) / (x + 4), from tools/coefficients.py */
#if FR_SINGLE
/* absolute error 8e-08 */
static const double series[] = {
    1.8048571559157687,     -1.1822055160956118,  0.401956991478697,      0.06754659740252388,
    -0.1382326744654269,    0.03346902890039276,  0.03172459888786022,    -0.019961140680001745,
    -0.0047394846038496625, 0.006449247173352887, 0.00010336109515324439, -0.0010673999381531653,
    9.918818910717836e-05};
#else
/* absolute error 3e-18 */
static const double series[] = {
    1.8048571559157687,      -1.18220450151928,       0.4019567038062286,
    0.0675179279228465,      -0.13822449147872118,    0.033703667650192635,
    0.03165652747870675,     -0.020800454247068063,   -0.004488589742739966,
    0.007961410440624905,    -0.0003735871523969663,  -0.002485787341256449,
    0.0005948621210070812,   0.0006654731716162328,   -0.0002893133552822841,
    -0.00015025894760102609, 0.00010494035068547954,  2.5434614211576515e-05,
    -3.179970088990955e-05,  -1.1922024853727769e-06, 8.224457128881878e-06,
    -1.428763505177387e-06,  -1.7822262287235983e-06, 7.992969271589827e-07,
    3.0550711106643485e-07,  -2.5940020439035366e-07, -3.665185010524945e-08,
    5.298480200665563e-08,   2.277203379331957e-09,   -5.26555144242389e-09};
#endif

#define LOG_ROOT_TWO_PI ((real)0.9189385332046728)

typedef struct {
    strip excess; /* hazard - |eta| */
    strip density, log_hazard, tail, log_body;
} staged;

INLINE void stage(staged *s, const link_input *in) {
    const strip *eta = in->eta;
    const int vectors = in->vectors;
    for (int i = 0; i < vectors; i++) {
        const vreal x = magnitude(eta->v[i]), shrink = 1 / (x + 4);
        s->excess.v[i] =
            shrink * polynomial((x - 4) * shrink, series, sizeof series / sizeof *series);
    }
    for (int i = 0; i < vectors; i++)
        s->density.v[i] = vexp((real)-0.5 * eta->v[i] * eta->v[i] - LOG_ROOT_TWO_PI);
    for (int i = 0; i < vectors; i++) {
        const vreal hazard = magnitude(eta->v[i]) + s->excess.v[i];
        s->log_hazard.v[i] = vlog(hazard);
        s->tail.v[i] = s->density.v[i] / hazard;
    }
    for (int i = 0; i < vectors; i++)
        s->log_body.v[i] = vlog1p(-s->tail.v[i]);
}

INLINE outcomes row(const staged *s, int i, vreal eta, real shape) {
    (void)shape;
    const vreal x = magnitude(eta), hazard = x + s->excess.v[i];
    const vreal score = s->density.v[i] / (1 - s->tail.v[i]);
    const outcome likely = {
        .log_p = s->log_body.v[i], .score = score, .curvature = score * (score + x)};
    const outcome unlikely = {.log_p = (real)-0.5 * x * x - LOG_ROOT_TWO_PI - s->log_hazard.v[i],
                              .score = -hazard,
                              .curvature = hazard * s->excess.v[i]};
    return symmetric(eta, likely, unlikely);
}

#define LINK KERNEL(probit)
#include "link/sweep.h"
