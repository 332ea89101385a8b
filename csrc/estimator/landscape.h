/* An estimator's objective, in the coordinates that the solver works in, and its minimisation. */
#ifndef FR_LANDSCAPE_H
#define FR_LANDSCAPE_H

#include "estimator/cohort.h"
#include "objective/pivot.h"

typedef struct {
    fr_likelihood likelihood;
    fr_pivot pivot;
    bool pivoted;
    fr_objective objective;
} fr_landscape;

/* Close it even if this fails. A constraint is linear only in the unpivoted coordinates. */
fr_status fr_open_landscape(fr_landscape *landscape, const fr_cohort *cohort, bool constrained);
void fr_close_landscape(fr_landscape *landscape);

/* Takes the cohort's optima from its starts to its solutions, and copies them to its estimates. */
fr_status fr_optimise(const fr_cohort *cohort, const double *constraints, const double *reference);

#endif
