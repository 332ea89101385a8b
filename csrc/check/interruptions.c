/* Each allocation of a call fails in turn, or brings a request to stop. The call must say so and
 * free all that it took. The linker's --wrap sends the core's allocations here. */
#include "check/check.h"

/* Later allocations only repeat those of earlier passes, so just a sample of them is tried. */
#define EVERY_ALLOCATION_UP_TO 250

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_aligned_alloc(size_t alignment, size_t size);
void __real_free(void *memory);

static atomic_long live, made, chosen = -1;
static fr_control *_Atomic to_stop;

static bool refuses(void) {
    if (made++ != chosen)
        return false;
    if (to_stop)
        to_stop->stopped = true;
    return !to_stop;
}

static void *counted(void *memory) {
    live += memory != NULL;
    return memory;
}

void *__wrap_malloc(size_t size) {
    return refuses() ? NULL : counted(__real_malloc(size));
}

void *__wrap_calloc(size_t count, size_t size) {
    return refuses() ? NULL : counted(__real_calloc(count, size));
}

void *__wrap_aligned_alloc(size_t alignment, size_t size) {
    return refuses() ? NULL : counted(__real_aligned_alloc(alignment, size));
}

void __wrap_free(void *memory) {
    live -= memory != NULL;
    __real_free(memory);
}

typedef enum {
    TALL_FIT,
    FREE_SHAPE,
    KING_ZENG,
    PROBED_KING_ZENG,
    FLIC,
    FLAC,
    LASSO,
    LOCAL,
    LEARNED,
    REPLICATES, /* and the schemes after the first */
} call_kind;

typedef struct {
    int kind;
    sample s;
    fr_estimator estimator;
    fr_solver solver;
    fr_problems problems;
    fr_learning learning;
    const double *kernels;
} call;

static call new_call(int kind) {
    call c = {.kind = kind};
    c.s = new_sample(
        (sample_shape){kind == TALL_FIT ? 4200 : 150, 2, true, kind % 2 ? CODED : DOUBLES, true});
    c.estimator = new_estimator(&c.s, model_number(kind == FREE_SHAPE ? N_MODELS - 1 : 0), 0);
    c.estimator.central_log_t = 0.1;
    if (kind == FLIC || kind == FLAC || kind == LASSO)
        add_penalty(&c.s, &c.estimator, kind == LASSO ? "lasso" : "firth", 1);
    c.estimator.n_probes = kind == PROBED_KING_ZENG ? 2 : 0;
    c.estimator.correction = kind == FLIC                                ? FR_FLIC
                             : kind == FLAC                              ? FR_FLAC
                             : kind == KING_ZENG || c.estimator.n_probes ? FR_KING_ZENG
                                                                         : FR_UNCORRECTED;
    c.solver = new_solver(c.estimator.n_probes ? FR_CG : FR_CHOLESKY, FR_IN_DOUBLE);
    c.solver.shortcuts.reuse_below *= kind != LASSO;
    c.problems = new_problems(&c.s, &c.estimator, kind == LOCAL || kind >= REPLICATES ? 3 : 1);
    c.kernels = uniforms(3 * (c.s.k + 1), -1, 0);
    c.learning = (fr_learning){.coef_rate = 0.5,
                               .weight_rate = 0.1,
                               .max_iter = 3,
                               .patience = 3,
                               .theta = NEW(c.s.k, double),
                               .row_weights = NEW(c.s.n, double),
                               .scores = NEW(3, double)};
    if (kind >= REPLICATES) {
        static const int64_t replicates[] = {0, 1, 2};
        add_resampling(&c.s, (fr_scheme)(kind - REPLICATES));
        c.problems.replicates = replicates;
        c.problems.reference = c.problems.starts;
        c.problems.starts = NULL;
    }
    return c;
}

static fr_status run(call *c, fr_control *control) {
    const fr_rows *rows = &c->s.rows;
    if (c->kind == LEARNED)
        return fr_learn_weights(rows, rows, &c->learning, control);
    if (c->kind == LOCAL)
        return fr_fit_local(rows, &c->estimator, &c->solver, c->kernels, 3, NULL,
                            c->problems.starts, c->problems.estimates, c->problems.outcomes,
                            control);
    return fr_fit(rows, &c->estimator, &c->solver, &c->problems, control);
}

static void interrupt_everywhere(call *c, fr_status wanted) {
    fr_control control;
    for (long at = 0;; at += at < EVERY_ALLOCATION_UP_TO ? 1 : 7) {
        fr_control_init(&control, 2, NULL, NULL);
        to_stop = wanted == FR_STOPPED ? &control : NULL;
        const long live_before = live;
        made = 0;
        chosen = at;
        const fr_status status = run(c, &control);
        chosen = -1;
        EXPECT(live == live_before);
        if (made <= at) {
            EXPECT(at > 0 && status == (c->kind == LEARNED ? FR_MAX_ITER : FR_OK));
            return;
        }
        EXPECT_NEAR(status, wanted, 0);
    }
}

void check_failed_allocations(int number) {
    call c = new_call(number);
    interrupt_everywhere(&c, FR_NO_MEMORY);
}

static bool stop_at_once(void *asker, int64_t done) {
    (void)done;
    *(pthread_t *)asker = pthread_self();
    return true;
}

void check_stop_requests(int number) {
    call c = new_call(number);
    interrupt_everywhere(&c, FR_STOPPED);

    fr_control control;
    pthread_t asker = {0};
    fr_control_init(&control, 1, stop_at_once, &asker);
    control.last_poll -= 1; /* as if the call had been running for a second */
    EXPECT(run(&c, &control) == FR_STOPPED);
    EXPECT(pthread_equal(asker, pthread_self()));
}
