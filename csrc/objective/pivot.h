/* The GEV likelihood has a curved valley in (beta, shape), along which Newton steps are short.
 * In the coordinates phi of
 *
 *     eta = sign (exp(-shape L) - 1) / shape + exp(-shape L) z' phi
 *
 * log t and its slope at z' phi = 0 do not depend on the shape, and the valley is nearly straight.
 * L is the pivot, and the sign is negative for the mirrored link. */
#ifndef FR_PIVOT_H
#define FR_PIVOT_H

#include "solve/objective.h"

typedef struct {
    fr_objective inner; /* has an intercept, Hessians in full, and the shape last */
    double level, sign;
    double *memory; /* 2 * size doubles for each point of a call */
} fr_pivot;

fr_objective fr_pivoted_objective(fr_pivot *pivot);
void fr_to_pivoted(const fr_pivot *pivot, double *theta);
void fr_from_pivoted(const fr_pivot *pivot, double *phi);

#endif
