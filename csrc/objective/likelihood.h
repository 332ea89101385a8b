/* Minus the penalised log-likelihood, as an objective. Problem i weighs the rows by draws[i]. */
#ifndef FR_LIKELIHOOD_H
#define FR_LIKELIHOOD_H

#include "penalty/penalty.h"

/* The most problems in one likelihood. So many spend little of their time reading X. */
#define FR_LARGEST_BATCH 128

struct fr_likelihood {
    /* Set by the caller. */
    const fr_rows *rows;
    fr_model model;
    fr_penalties penalties;
    const uint8_t *held; /* k, or NULL */
    const fr_solver *solver;
    const fr_draw *draws;
    int n_problems;
    bool matrix_free;
    const double *flac_anchors, *flac_inverses; /* one of each, or one a problem if `flac_each` */
    bool flac_each;
    fr_control *control;

    /* Set by fr_open_likelihood. */
    fr_objective objective;
    fr_query *queries;
    fr_point **asked;
    double *sums;
    double *inverses;  /* for a penalty that needs them: a matrix a problem, then two of scratch */
    double *curvature; /* matrix-free: each row's, at the point last evaluated */
    double *l1;
    uint8_t *all_held; /* m */
};

/* Close it even if this fails. */
fr_status fr_open_likelihood(fr_likelihood *likelihood, fr_objective *objective);
void fr_close_likelihood(fr_likelihood *likelihood);

#endif
