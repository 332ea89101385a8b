/* The fused loop over one block of rows. See fr_kernels for the contracts. */
#ifndef FR_BLOCK_H
#define FR_BLOCK_H

#include "link/link.h"
#include "resample/weights.h"
#include "simd/kernels.h"

/* So many queries go through each stage in turn, while that stage's strips stay in cache. */
#define ROUND (4 * GROUP)

/* One query's inputs, rounded to the kernel's precision. */
typedef struct {
    const real *theta, *direction, *anchor;
    const real *lower; /* the inverse's lower triangle, doubled off the diagonal */
    int extras;        /* the link's WITH_ flags */
    bool writes_rows;
} prepared_query;

typedef struct {
    const tile_operations *design;
    tile tile;
    tile_data data;
    tile_weights weights;
    row_terms terms, pseudo_terms;
    strip lanes[ROUND]; /* each query's predictors, and then its factors in the vector sum */
    strip quadratic, along;
    row_terms unit_terms[2]; /* at a shared point: of a non-event and an event of weight 1 */
    strip shared_eta;
    strip columns[];
} workspace;

void *KERNEL(prepare)(const fr_task *task);
void *KERNEL(new_workspace)(const fr_task *task);
void KERNEL(sum_block)(const fr_task *task, void *memory, int64_t first, int64_t last,
                       double *sums);

int KERNEL(terms_needed)(const fr_model *model, const fr_query *query);
void KERNEL(find_shared_terms)(const fr_task *task, workspace *w);

/* Fills the workspace's terms, and its quadratic if the query needs one, from its weights and
 * `eta`, to which it adds the offset. */
void KERNEL(find_terms)(const fr_task *task, int index, strip *eta, workspace *w);

#endif
