/* Zhang and others' learned weights: the coefficients descend the weighted loss while each event's
 * weight rises by its own loss, until the validation AUROC stops rising. */
#include <math.h>
#include <string.h>

#include "runtime/control.h"
#include "solve/objective.h"

/* Sparse rows cannot be centred, so their means go into the intercept. */
static void uncentre(const double *shift, const double *theta, int k, double *out) {
    memcpy(out, theta, (size_t)k * sizeof *out);
    out[0] -= shift ? fr_dot(shift, theta, k) : 0;
}

static fr_status descend(fr_rows training, const fr_rows *validation, fr_learning *learning,
                         double *memory, fr_control *control) {
    const int64_t n = training.design.n_rows;
    const int k = training.design.n_coefs;
    const fr_model logit = {.link = FR_LOGIT};
    const fr_draw plain = {.replicate = FR_NO_REPLICATE, .class_weight = {1, 1}};
    double *theta = memcpy(fr_take(&memory, k), learning->theta, (size_t)k * sizeof(double));
    double *uncentred = fr_take(&memory, k);
    double *weights = fr_take(&memory, n), *sums = fr_take(&memory, k + 1);
    fr_query gradient = {.theta = uncentred, .draw = plain, .vector = FR_SCORE, .sums = sums};
    fr_query score = {.theta = uncentred, .draw = plain, .sums = sums};
    const double *eta = gradient.per_row[FR_ROW_ETA] = fr_take(&memory, n);
    score.per_row[FR_ROW_ETA] = memory;
    double total = 0;
    for (int64_t i = 0; i < n; i++) {
        weights[i] = 1;
        total += training.frequency ? training.frequency[i] : 1;
    }
    training.weight = weights;

    learning->steps = learning->best = 0;
    uncentre(learning->shift, theta, k, uncentred);
    for (int step = 0; step < learning->max_iter; step++) {
        fr_status status = fr_pass(&training, &logit, false, &gradient, 1, control);
        if (status != FR_OK || isnan(sums[0]))
            return status != FR_OK ? status : FR_NOT_FINITE;
        if (learning->shift)
            fr_add_scaled(sums + 1, -sums[1], learning->shift, k);
        fr_add_scaled(theta, learning->coef_rate / total, sums + 1, k);
        uncentre(learning->shift, theta, k, uncentred);
        for (int64_t i = 0; i < n; i++)
            if (training.y[i])
                weights[i] +=
                    learning->weight_rate * (fmax(-eta[i], 0) + log1p(exp(-fabs(eta[i]))));
        status = fr_pass(validation, &logit, false, &score, 1, control);
        if (status != FR_OK || isnan(sums[0]))
            return status != FR_OK ? status : FR_NOT_FINITE;
        fr_areas areas;
        status = fr_find_areas(score.per_row[FR_ROW_ETA], validation->y, validation->design.n_rows,
                               &validation->frequency, 1, &areas, control);
        if (status != FR_OK)
            return status;
        learning->scores[learning->steps++] = areas.roc;
        if (step == 0 || learning->scores[step] > learning->scores[learning->best]) {
            learning->best = step;
            memcpy(learning->theta, theta, (size_t)k * sizeof(double));
            memcpy(learning->row_weights, weights, (size_t)n * sizeof(double));
        } else if (step - learning->best >= learning->patience) {
            return FR_OK;
        }
    }
    return FR_MAX_ITER;
}

fr_status fr_learn_weights(const fr_rows *training, const fr_rows *validation,
                           fr_learning *learning, fr_control *control) {
    const int64_t held_out = validation->design.n_rows, k = training->design.n_coefs;
    double *memory = fr_new_doubles(3 * k + 1 + 2 * training->design.n_rows + held_out);
    const fr_status status =
        memory ? descend(*training, validation, learning, memory, control) : FR_NO_MEMORY;
    free(memory);
    return status;
}
