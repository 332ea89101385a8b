/* Minus the penalised log-likelihood, as an objective. Problem i weighs the rows by draws[i]. */
#ifndef FR_LIKELIHOOD_H
#define FR_LIKELIHOOD_H

#include "solve/objective.h"

typedef struct {
    /* Set by the caller. */
    const fr_rows *rows;
    fr_model model;
    fr_penalty penalty;
    const fr_draw *draws;
    int n_problems;
    bool matrix_free;
    const double *flac_anchors, *flac_inverses; /* k and k by k, for each problem if `flac_each` */
    bool flac_each;
    double allowed_noise; /* in an exact gradient, in standard errors */
    fr_control *control;

    /* Set by fr_open_likelihood. */
    fr_query *queries;
    fr_point **asked;
    double *sums;
    double *inverses;  /* Firth: one for each problem, then two of scratch */
    double *curvature; /* matrix-free: each row's, at the point last evaluated */
} fr_likelihood;

/* Close it even if this fails. */
fr_status fr_open_likelihood(fr_likelihood *likelihood, fr_objective *objective);
void fr_close_likelihood(fr_likelihood *likelihood);

/* Adds Firth's penalty to the first `count` points asked, whose queries hold their information. */
fr_status fr_add_firth(fr_likelihood *likelihood, int count, bool rough);

/* What single precision would add to Firth's adjustment, in standard errors: its likely size, times
 * a rounding error that correlated columns and outliers magnify. */
double fr_adjustment_noise(const double *information, const double *inverse, int64_t k);

#endif
