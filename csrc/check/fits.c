/* Every link, penalty, solver, correction and scheme ends where the twin says that it should. */
#include "check/check.h"

/* Slopes of an objective whose curvature is in the hundreds, at each precision's tolerance. */
#define DOUBLE_SLOPE 1e-4
#define SINGLE_SLOPE 5e-2

static fr_problems fit(const sample *s, const fr_estimator *estimator, const fr_solver *solver,
                       fr_problems problems, int n_threads) {
    fr_solver allowed = *solver;
    if (has_penalty(estimator, "lasso"))
        allowed.shortcuts.reuse_below = 0;
    EXPECT(fr_fit(&s->rows, estimator, &allowed, &problems, new_control(n_threads)) == FR_OK);
    for (int i = 0; i < problems.count; i++)
        EXPECT_NEAR(problems.outcomes[i].status, FR_OK, 0);
    return problems;
}

void check_fit(int number) {
    const sample s = new_regular_sample();
    fr_estimator estimator =
        new_estimator(&s, model_number(number % N_MODELS), number % N_PENALTIES);
    const int variant = number / (N_MODELS * N_PENALTIES);
    const fr_method method =
        variant < 2 || has_penalty(&estimator, "firth") ? FR_CHOLESKY : (fr_method)(variant - 1);
    const fr_solver solver = new_solver(method, variant == 1 ? FR_SINGLE_FIRST : FR_IN_DOUBLE);
    const int held = chance(0.2) ? (int)between(1, s.k - 1) : 0;
    if (held) {
        uint8_t *flags = NEW(s.k, uint8_t);
        flags[held] = 1;
        estimator.held = flags;
    }
    const fr_problems done = fit(&s, &estimator, &solver, new_problems(&s, &estimator, 1), 2);
    const fr_draw draw = twin_draw(&s, &estimator, FR_NO_REPLICATE);
    expect_optimum(&s, &estimator, draw, done.optima, DOUBLE_SLOPE);
    EXPECT_NEAR(done.outcomes->objective, twin_objective(&s, &estimator, draw, done.optima), 1e-8);
    EXPECT(!held || done.optima[held] == 0);
}

void check_constrained_fit(int number) {
    const sample s = new_regular_sample();
    const fr_model model = model_number(number % (FR_GEV + 2));
    const fr_estimator estimator = new_estimator(&s, model, (int)between(0, N_PENALTIES - 2));
    const fr_solver solver = new_solver(FR_CHOLESKY, FR_IN_DOUBLE);
    fr_problems problems = new_problems(&s, &estimator, 3);
    problems.starts = uniforms(3 * s.k, -0.1, 0.1);
    problems.constraints = uniforms(3 * s.k, -1, 1);
    fit(&s, &estimator, &solver, problems, 2);
    const fr_draw draw = twin_draw(&s, &estimator, FR_NO_REPLICATE);
    for (int i = 0; i < 3; i++) {
        const double *c = problems.constraints + i * s.k, *theta = problems.optima + i * s.k;
        EXPECT_NEAR(twin_dot(c, theta, s.k), twin_dot(c, problems.starts + i * s.k, s.k), 1e-10);
        const double *gradient = twin_gradient(&s, &estimator, draw, theta);
        for (int j = 0; j < s.k; j++)
            EXPECT_NEAR(gradient[j], problems.outcomes[i].multiplier * c[j], DOUBLE_SLOPE);
    }
}

static double *inverse_information(const sample *s, fr_draw draw, const double *theta) {
    const fr_query query = {.theta = theta, .draw = draw, .matrix = FR_EXPECTED};
    double *matrix = twin_pass(s, &(fr_model){0}, &query).sums + 1 + s->k;
    twin_invert(matrix, s->k);
    return matrix;
}

/* King and Zeng's bias, as they write it. */
static double *bias_at(const sample *s, fr_draw draw, const double *theta) {
    const int k = s->k;
    fr_query query = {.theta = theta, .draw = draw, .inverse = inverse_information(s, draw, theta)};
    const double *eta = query.per_row[FR_ROW_ETA] = NEW(s->n, double);
    const double *d = query.per_row[FR_ROW_INFORMATION] = NEW(s->n, double);
    const double *q = query.per_row[FR_ROW_QUADRATIC] = NEW(s->n, double);
    twin_pass(s, &(fr_model){0}, &query);
    double *bias = NEW(k, double);
    for (int64_t i = 0; i < s->n; i++) {
        const double w1 = draw.class_weight[1],
                     xi = q[i] * ((1 + w1) / (1 + exp(-eta[i])) - w1) / 2;
        for (int j = 0; j < k; j++)
            bias[j] += twin_dot(query.inverse + j * k, s->z + i * k, k) * d[i] * xi;
    }
    return bias;
}

static void expect_correction(const sample *s, const fr_estimator *estimator, fr_draw draw,
                              const double *optimum, const double *estimate, double within) {
    const int k = s->k;
    fr_query query = {.theta = estimate, .draw = draw, .vector = FR_SCORE};
    if (estimator->correction == FR_FLAC) {
        query.anchor = optimum;
        query.inverse = inverse_information(s, draw, optimum);
        const double *score = twin_pass(s, &(fr_model){.extra = FR_EXTRA_FLAC}, &query).sums + 1;
        for (int j = 0; j <= k; j++)
            EXPECT_NEAR(score[j], 0, within);
    } else if (estimator->correction == FR_FLIC) {
        EXPECT_NEAR(twin_pass(s, &estimator->model, &query).sums[1], 0, within);
        EXPECT(memcmp(estimate + 1, optimum + 1, (k - 1) * sizeof(double)) == 0);
    } else {
        double *shift = estimator->correction ? bias_at(s, draw, optimum) : NEW(k, double);
        /* Probes estimate the bias, with an error that shrinks as their root. */
        within = estimator->n_probes ? 4 * sqrt(twin_dot(shift, shift, k) / estimator->n_probes)
                                     : within / 100;
        const double tau = estimator->event_share, share = twin_event_share(s, draw);
        if (estimator->prior_correction)
            shift[0] += log((1 - tau) / tau * share / (1 - share));
        for (int j = 0; j < k; j++)
            EXPECT_NEAR(estimate[j], optimum[j] - shift[j], within);
    }
}

static fr_estimator corrected_logit(const sample *s, fr_correction correction) {
    fr_estimator estimator = new_estimator(s, (fr_model){0}, 0);
    estimator.correction = correction;
    if (correction == FR_FLIC || correction == FR_FLAC)
        add_penalty(s, &estimator, "firth", 1);
    else
        estimator.prior_correction = chance(0.5);
    if (estimator.prior_correction)
        estimator.event_share = uniform(0.01, 0.2);
    return estimator;
}

void check_correction(int number) {
    const sample s = new_regular_sample();
    fr_estimator estimator = corrected_logit(&s, (fr_correction)(number % 4));
    const fr_method method =
        has_penalty(&estimator, "firth") ? FR_CHOLESKY : (fr_method)(number % 3);
    if (estimator.correction == FR_KING_ZENG && method == FR_CG)
        estimator.n_probes = 4096; /* which leaves a sixteenth of the bias's size */
    const fr_solver solver = new_solver(method, FR_IN_DOUBLE);
    const fr_problems done = fit(&s, &estimator, &solver, new_problems(&s, &estimator, 1), 1);
    const fr_draw draw = twin_draw(&s, &estimator, FR_NO_REPLICATE);
    expect_optimum(&s, &estimator, draw, done.optima, DOUBLE_SLOPE);
    expect_correction(&s, &estimator, draw, done.optima, done.estimates, DOUBLE_SLOPE);
}

void check_replicates(int number) {
    sample s = new_regular_sample();
    add_resampling(&s, (fr_scheme)(number % N_SCHEMES));
    const int kind = number / N_SCHEMES, penalty = (int)between(0, N_PENALTIES - 1);
    const fr_estimator estimator = kind < N_MODELS ? new_estimator(&s, model_number(kind), penalty)
                                                   : corrected_logit(&s, (fr_correction)(kind % 4));
    const int m = size_of(&s, &estimator.model), count = (int)between(1, 40);
    const fr_method method = has_penalty(&estimator, "firth") || chance(0.75) ? FR_CHOLESKY : FR_CG;
    const bool single = method == FR_CHOLESKY && chance(0.5);
    fr_solver solver = new_solver(method, FR_IN_DOUBLE);
    const double *start = fit(&s, &estimator, &solver, new_problems(&s, &estimator, 1), 1).optima;

    solver = new_solver(method, single ? FR_IN_SINGLE : FR_IN_DOUBLE);
    solver.shortcuts.frozen_firth =
        solver.shortcuts.lockstep && has_penalty(&estimator, "firth") && chance(0.5);
    int64_t *replicates = NEW(count, int64_t);
    for (int i = 0; i < count; i++)
        replicates[i] = between(0, 5000);
    fr_problems runs[2];
    for (int run = 0; run < 2; run++) {
        runs[run] = new_problems(&s, &estimator, count);
        runs[run].replicates = replicates;
        runs[run].starts = NULL;
        runs[run].reference = start;
        runs[run].may_separate = s.rows.resampling.scheme >= FR_PAIRS;
        runs[run].memory = run ? 1 << 24 : 1 << 14;
        fit(&s, &estimator, &solver, runs[run], 1 + run);
    }
    EXPECT(memcmp(runs[0].optima, runs[1].optima, count * m * sizeof(double)) == 0);

    const int64_t i = between(0, count - 1);
    const fr_draw draw = twin_draw(&s, &estimator, replicates[i]);
    const double *optimum = runs[1].optima + i * m, within = single ? SINGLE_SLOPE : DOUBLE_SLOPE;
    expect_optimum(&s, &estimator, draw, optimum, within);
    expect_correction(&s, &estimator, draw, optimum, runs[1].estimates + i * (s.k + 1), within);
}
