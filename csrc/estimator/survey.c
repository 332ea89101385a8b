#include "estimator/cohort.h"
#include "runtime/control.h"

/* Surveys are of the coefficients alone. */
static fr_model plain_model(const fr_cohort *cohort) {
    fr_model model = cohort->estimator->model;
    model.extra = FR_NO_EXTRA;
    return model;
}

fr_status fr_open_survey(fr_survey *survey, const fr_cohort *cohort, fr_status status,
                         fr_query like) {
    const fr_model model = plain_model(cohort);
    const int64_t size = fr_sums_size(cohort->rows, &model, &like);
    *survey = (fr_survey){.problems = calloc((size_t)cohort->count, sizeof(int)),
                          .queries = calloc((size_t)cohort->count, sizeof(fr_query)),
                          .sums = fr_new_doubles(cohort->count * size)};
    if (!survey->problems || !survey->queries || !survey->sums)
        return FR_NO_MEMORY;
    for (int i = 0; i < cohort->count; i++) {
        if (cohort->outcomes[i].status != status)
            continue;
        like.theta = cohort->estimates + i * ((int64_t)cohort->rows->design.n_coefs + 1);
        like.draw = cohort->draws[i];
        like.sums = survey->sums + survey->count * size;
        survey->problems[survey->count] = i;
        survey->queries[survey->count++] = like;
    }
    return FR_OK;
}

fr_status fr_run_survey(const fr_survey *survey, const fr_cohort *cohort, bool rough) {
    const fr_model model = plain_model(cohort);
    return fr_pass(cohort->rows, &model, rough, survey->queries, survey->count, cohort->control);
}

void fr_close_survey(fr_survey *survey) {
    free(survey->problems);
    free(survey->queries);
    free(survey->sums);
}
