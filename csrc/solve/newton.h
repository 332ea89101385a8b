/* Safeguarded Newton descent for a batch of problems that share their passes. With FR_CG it is
 * TR-IRLS, and a batch holds one problem. */
#ifndef FR_NEWTON_H
#define FR_NEWTON_H

#include "solve/objective.h"

typedef struct {
    int count;
    double *thetas;            /* count by size: the starts, then the solutions */
    const double *constraints; /* count by size, or NULL */
    /* The Cholesky factor of a like problem's Hessian, or NULL. The tolerance must hold in its
     * standard errors too. */
    const double *reference;
    bool common_start; /* all start where the reference was taken, so it can stand in for theirs */
    double *hessians;  /* out, or NULL; valid where the outcome says so */
    fr_outcome *outcomes; /* a problem is left alone unless its status is FR_OK on entry */
} fr_batch;

fr_status fr_minimize(const fr_objective *objective, const fr_solver *solver, const fr_batch *batch,
                      fr_control *control);

#endif
