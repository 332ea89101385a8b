/* The loop over problems: replicates of a bootstrap, points of a profile, or a single fit. How they
 * are shared among batches and threads changes no bit of any result. */
#include <math.h>

#include "estimator/batch.h"
#include "objective/pass.h"
#include "runtime/control.h"

/* A few threads balance better over the blocks of so many rows than over batches. */
#define ROWS_TO_SHARE 250000
#define THREADS_TO_SHARE 8
#define BLOCKS_TO_SHARE 16

/* A batch without its problems, and how many of them each gets. */
typedef struct {
    fr_batch empty;
    int64_t batch_size;
} work;

static fr_status fit_batch(void *context, int64_t index) {
    const work *w = context;
    fr_batch batch = w->empty;
    const fr_problems *problems = batch.problems;
    const fr_layout layout = fr_batch_layout(&batch);
    const int64_t m = layout.size, k = batch.rows->design.n_coefs, first = index * w->batch_size;
    const int64_t left = problems->count - first, matrix = fr_matrix_doubles(layout);
    fr_draw draws[FR_LARGEST_BATCH];
    double event_shares[FR_LARGEST_BATCH];
    batch.count = (int)(left < w->batch_size ? left : w->batch_size);
    batch.draws = draws;
    batch.event_shares = event_shares;
    batch.constraints = problems->constraints ? problems->constraints + first * m : NULL;
    batch.optima = problems->optima + first * m;
    batch.estimates = problems->estimates + first * (k + 1);
    batch.outcomes = problems->outcomes + first;
    for (int i = 0; i < batch.count; i++) {
        fr_copy(batch.optima + i * m,
                problems->starts ? problems->starts + (first + i) * m : problems->reference, m);
        memset(batch.estimates + i * (k + 1), 0, (k + 1) * sizeof(double));
        batch.outcomes[i] = (fr_outcome){.status = FR_OK, .objective = NAN};
    }
    /* King and Zeng's bias needs each problem's Hessian, even if the caller does not. */
    const bool needs_hessians = !problems->hessians && batch.solver->method == FR_CHOLESKY &&
                                batch.estimator->correction == FR_KING_ZENG;
    double *own_hessians = needs_hessians ? fr_new_doubles(batch.count * matrix) : NULL;
    batch.hessians = problems->hessians ? problems->hessians + first * matrix : own_hessians;
    batch.hessian_points = problems->hessian_points ? problems->hessian_points + first * m : NULL;

    fr_draw_memory memory = {0};
    fr_status status = needs_hessians && !own_hessians ? FR_NO_MEMORY : FR_OK;
    if (status == FR_OK)
        status = fr_draw_batch(&batch, problems->replicates ? problems->replicates + first : NULL,
                               &memory);
    if (status == FR_OK)
        status = fr_optimise(&batch);
    if (status == FR_OK && batch.reference && problems->may_separate)
        status = fr_check_replicates(&batch);
    if (status == FR_OK)
        status = fr_correct(&batch);
    for (int i = 0; i < batch.count && needs_hessians; i++)
        batch.outcomes[i].has_hessian = false;
    free(own_hessians);
    free(memory.tables);
    free(memory.scales);
    batch.control->done += batch.count;
    return status;
}

/* Measures the rows as they are, at the reference point. Free its `hessian` afterwards. */
static fr_status open_reference(fr_batch batch, fr_reference *reference) {
    const fr_layout layout = fr_batch_layout(&batch);
    const int64_t m = layout.size, matrix = fr_matrix_doubles(layout);
    double *memory = reference->hessian = fr_new_doubles(2 * matrix + 3 * m + 1), event_share;
    if (!memory)
        return FR_NO_MEMORY;
    fr_take(&memory, matrix);
    reference->theta = batch.problems->reference;
    reference->factor = fr_take(&memory, matrix);
    if (batch.solver->shortcuts.frozen_firth)
        reference->firth_gradient = fr_take(&memory, m);
    fr_draw draw;
    batch.count = 1;
    batch.draws = &draw;
    batch.event_shares = &event_share;
    batch.optima = fr_take(&memory, m);
    batch.estimates = memory;
    batch.outcomes = &(fr_outcome){.status = FR_OK};
    fr_copy(batch.optima, reference->theta, m);
    fr_draw_memory draws;
    fr_status status = fr_draw_batch(&batch, NULL, &draws);
    if (status == FR_OK)
        status = fr_find_reference(&batch, reference);
    free(draws.scales);
    return status;
}

/* As large as memory allows, and such that the threads get equal shares. */
static int64_t choose_batch_size(const fr_batch *b, int n_threads) {
    const fr_layout layout = fr_batch_layout(b);
    const int64_t count = b->problems->count;
    if (b->solver->method != FR_CHOLESKY)
        return 1;
    /* Replicates of stable rows seldom write to their matrices, which then take no memory. */
    const bool borrows = b->solver->shortcuts.stable_rows && !b->solver->shortcuts.frozen_firth &&
                         b->estimator->correction == FR_UNCORRECTED;
    const int64_t bytes = 8 * ((borrows ? 2 : 7) * fr_matrix_doubles(layout) + 40 * layout.size +
                               7 * (int64_t)b->rows->resampling.n_strata) +
                          (b->problems->replicates ? fr_table_bytes(b->rows) : 0);
    int64_t largest = b->problems->memory / n_threads / bytes;
    /* On few rows X stays in cache anyway, and small batches keep their sums there too. */
    const bool shares_reading =
        b->rows->design.n_rows > 20000 || b->rows->remote || b->estimator->model.polynomial.centre;
    /* Problems with starts of their own take unequal times, so threads need more turns to balance.
     */
    const int64_t useful = shares_reading ? FR_LARGEST_BATCH : b->problems->starts ? 4 : 16;
    largest = largest < 1 ? 1 : largest > useful ? useful : largest;
    const int64_t rounds = (count + n_threads * largest - 1) / (n_threads * largest);
    return (count + n_threads * rounds - 1) / (n_threads * rounds);
}

fr_status fr_fit(const fr_rows *rows, const fr_estimator *estimator, const fr_solver *solver,
                 const fr_problems *problems, fr_control *control) {
    if (problems->count == 0)
        return FR_OK;
    work w = {.empty = {rows, estimator, solver, problems, .control = control}};
    /* With a single thread here, each pass has all the threads instead. */
    const int64_t n = rows->design.n_rows;
    const bool shares_passes =
        rows->remote || (n >= ROWS_TO_SHARE && control->n_threads <= THREADS_TO_SHARE &&
                         n >= BLOCKS_TO_SHARE * fr_block_rows(rows));
    const int n_threads = shares_passes ? 1 : fr_threads_for(control, problems->count);
    w.batch_size = choose_batch_size(&w.empty, n_threads);
    fr_reference reference = {0};
    fr_status status = FR_OK;
    if (problems->reference && problems->replicates && solver->method == FR_CHOLESKY) {
        status = open_reference(w.empty, &reference);
        w.empty.reference = &reference;
    }
    if (status == FR_OK)
        status = fr_run_jobs(fit_batch, &w, (problems->count + w.batch_size - 1) / w.batch_size,
                             n_threads, control);
    free(reference.hessian);
    return status;
}
