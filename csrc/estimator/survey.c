#include "estimator/cohort.h"
#include "runtime/control.h"

fr_status fr_open_survey(fr_survey *survey, const fr_cohort *cohort, fr_status status,
                         fr_query like) {
    const int64_t size = fr_sums_size(cohort->rows, &cohort->estimator->model, &like);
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
    return fr_pass(cohort->rows, &cohort->estimator->model, rough, survey->queries, survey->count,
                   cohort->control);
}

void fr_close_survey(fr_survey *survey) {
    free(survey->problems);
    free(survey->queries);
    free(survey->sums);
}
