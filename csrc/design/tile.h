/* A tile is up to TILE_ROWS rows of the design. Dense and sparse X offer the same operations. */
#ifndef FR_TILE_H
#define FR_TILE_H

#include "design/lookahead.h"
#include "fastrare.h"
#include "simd/vector.h"

/* Queries go through the products this many at a time, so that they share each load. */
#define GROUP 4
/* A dense tile has this many strips past its last column: zeros, then one to discard into. */
#define SPARE_COLUMNS 9

typedef struct {
    const fr_design *design;
    lookahead ahead;
    int64_t first;
    int count;
    int vectors;    /* covers `count` rows, in multiples of 4; the padding has no weight */
    strip *columns; /* dense: k + SPARE_COLUMNS */
    real **targets; /* dense: where each stored column is loaded to */
    double *shifts; /* dense: each stored column's centre, scaled */
    strip scratch[GROUP];
} tile;

/* Below, z is a row of the design and `lower` a k by k triangle, stored in full with zeros above
 * the diagonal. Sums are added to what is there. */
typedef struct {
    void (*load)(tile *t);
    /* out[q] = z' coefs[q], for q below count. After its k coefficients, each has what rounding
     * took from the intercept. */
    void (*dot)(tile *t, const real *const *coefs, strip *out, int count);
    /* sums[q] += sum of factors[q] z */
    void (*accumulate)(tile *t, const strip *const *factors, double *const *sums, int count);
    /* the lower triangle of matrix += sum of factor z z', in its first k rows at least */
    void (*gram)(tile *t, const strip *factor, int k, double *matrix, int64_t stride);
    /* diagonal += sum of factor z^2, and column += sum of factor z */
    void (*sketch)(tile *t, const strip *factor, double *diagonal, double *column);
    /* out = z' lower z */
    void (*quadratic)(tile *t, const real *lower, strip *out);
} tile_operations;

extern const tile_operations KERNEL(dense), KERNEL(sparse);

void KERNEL(load_dense)(tile *t);

#endif
