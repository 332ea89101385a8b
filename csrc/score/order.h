#ifndef FR_ORDER_H
#define FR_ORDER_H

#include "fastrare.h"

/* Fills `order` with the rows from the highest score down. `scratch` is as long; no score is NaN.
 */
void fr_order_descending(const double *scores, int64_t n, uint64_t *order, uint64_t *scratch,
                         fr_control *control);

#endif
