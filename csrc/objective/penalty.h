/* Ridge and log-F penalties. They are stated in the user's units and need no pass. */
#ifndef FR_PENALTY_H
#define FR_PENALTY_H

#include "solve/objective.h"

/* Adds to the point's value, gradient and, if it wants one, Hessian. */
void fr_add_penalty(const fr_penalty *penalty, const fr_design *design, int size, bool matrix_free,
                    fr_point *point);

/* out += the penalty's Hessian times the vector */
void fr_add_penalty_product(const fr_penalty *penalty, const fr_design *design, const double *theta,
                            const double *vector, double *out);

#endif
