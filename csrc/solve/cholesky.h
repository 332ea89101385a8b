/* Factors A = U'U of symmetric m by m matrices. They stay out of BLAS, whose own threads would
 * fight OpenMP's. Each returns early, with its output unfinished, if the call is stopped. */
#ifndef FR_CHOLESKY_H
#define FR_CHOLESKY_H

#include "fastrare.h"

/* False if some pivot is not above `smallest` times its diagonal entry. */
bool fr_cholesky(const double *a, int m, double smallest, double *u, fr_control *control);

/* Factors a positive definite matrix near A, and returns how much its diagonal was inflated. With
 * `lenient_last`, a bad last pivot is mended alone. */
double fr_damped_cholesky(const double *a, int m, bool lenient_last, double *u,
                          fr_control *control);

/* x becomes the solution of A x = x. */
void fr_cholesky_solve(const double *u, int m, double *x);

/* Overwrites `scratch`, also m by m. */
void fr_cholesky_inverse(const double *u, int m, double *inverse, double *scratch,
                         fr_control *control);

/* sqrt(x' A x) */
double fr_cholesky_norm(const double *u, int m, const double *x);

#endif
