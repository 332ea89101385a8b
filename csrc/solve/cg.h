/* Preconditioned conjugate gradients on Hessian-vector products. */
#ifndef FR_CG_H
#define FR_CG_H

#include "solve/metric.h"

/* Residuals are measured in the preconditioner's norm, so units do not matter. */
typedef struct {
    double relative, absolute; /* stop when the residual is below either */
    int max_iter;
    int patience; /* stop after this many steps that bring no new lowest residual */
} fr_cg_rules;

/* Solves H x = b and overwrites b. `scratch` holds 3 vectors. Adds its products to `passes`. If it
 * meets negative curvature it stops, with an x that still has b'x > 0. */
fr_status fr_conjugate_gradients(const fr_objective *objective, const fr_point *at,
                                 fr_metric *preconditioner, fr_cg_rules rules, double *b, double *x,
                                 double *scratch, int32_t *passes);

#endif
