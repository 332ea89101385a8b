/* The C core of fastrare: sums over rows, and the estimators built on them.
 *
 * The caller owns every pointer and guarantees the stated sizes. Inputs are never written.
 * k is the number of coefficients, the intercept first; m is k plus the model's extra parameter.
 * Coefficients are in the design's centred and scaled units. Matrices are row-major.
 */
#ifndef FASTRARE_H
#define FASTRARE_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

typedef enum {
    FR_OK,
    FR_MAX_ITER,
    FR_STALLED,    /* no step lowers the objective, yet the tolerance is not met */
    FR_SEPARATED,  /* a replicate's curvature has collapsed in some direction */
    FR_ONE_CLASS,  /* a replicate holds no event, or nothing else */
    FR_SINGULAR,   /* a replicate's columns are collinear */
    FR_INFEASIBLE, /* the likelihood is zero at the start */
    FR_NOT_FINITE, /* X holds NaN or infinity, or the linear predictor overflows */
    FR_NO_MEMORY,
    FR_STOPPED, /* a callback asked to stop */
} fr_status;

/* ---- Process ---- */

/* Chooses the kernel set (the best one if `name` is NULL). False if it cannot run here. */
bool fr_select_kernels(const char *name);
const char *fr_kernel_name(void);
const char *fr_runnable_kernels(int index); /* best first, then NULL */
const char *fr_compiler(void);
bool fr_has_openmp(void);
void fr_guard_against_fork(void);
int fr_thread_limit(void);

typedef bool (*fr_poll)(void *context, int64_t problems_done); /* true stops the call */

/* One call's threads and its way to stop. Only the thread that made it runs `poll`. */
typedef struct {
    int n_threads;
    fr_poll poll;
    void *context;
    pthread_t owner;
    double last_poll;
    atomic_bool stopped;
    _Atomic int64_t done;
} fr_control;

void fr_control_init(fr_control *control, int n_threads, fr_poll poll, void *context);

/* Cheap enough to call for each few thousand rows, from any thread. */
bool fr_should_stop(fr_control *control);

/* ---- Rows ---- */

typedef enum { FR_FLOAT64, FR_FLOAT32, FR_CSR } fr_storage;

typedef struct {
    fr_storage storage;
    int64_t n_rows;
    int32_t n_columns; /* as stored */
    int32_t n_coefs;   /* k */
    bool intercept;
    const void *values; /* CSR: doubles, or NULL if all are 1 */
    /* Dense: column j is read as (x - centre[j]) * inverse_scale[j] and belongs to coefficient
     * slot[j], or to none if that is -1. Strides count elements. */
    int64_t row_stride, column_stride;
    const double *centre, *inverse_scale;
    const int32_t *slot;
    /* CSR: sorted within a row, no duplicates, read as stored. */
    const int64_t *row_start;
    const int32_t *column;
} fr_design;

/* Copies these rows of a dense design, as stored, into `out`: count by n_columns. */
fr_status fr_take_rows(const fr_design *design, const int64_t *rows, int64_t count, void *out,
                       fr_control *control);

typedef enum { FR_FRW, FR_JEFFREYS, FR_PAIRS, FR_PARAMETRIC } fr_scheme;

typedef struct {
    fr_scheme scheme;
    uint64_t seed;
    const int64_t *cluster; /* a row's cluster; NULL if each row is its own unit */
    const int32_t *stratum; /* NULL for one stratum */
    int32_t n_strata;
    const double *stratum_size; /* frw, and jeffreys with strata: each one's scaled total */
    const double *probability;  /* parametric: of an event, for each row */
    /* pairs: stratum s draws from the units pool[pool_start[s]] to pool[pool_start[s + 1] - 1] */
    const int64_t *pool, *pool_start;
} fr_resampling;

typedef enum { FR_LOGIT, FR_PROBIT, FR_CAUCHIT, FR_GEV, FR_N_LINKS } fr_link;

typedef enum {
    FR_NO_EXTRA,
    FR_EXTRA_SHAPE, /* the GEV shape is estimated */
    FR_EXTRA_FLAC,  /* the coefficient of FLAC's indicator of pseudo-rows */
} fr_extra;

/* Lets frw replicates near one point trade the link for a polynomial: see objective/series.c. A
 * tile does so only if its rows' errors, each times its cost, average below 1. */
typedef struct {
    const double *centre; /* k, or NULL for no series */
    const double *spread; /* k by k: the replicates' covariance, roughly */
    double error_cost[2]; /* of a non-event and of an event */
} fr_series;

typedef struct {
    fr_link link;
    bool mirrored; /* the link of 1 - y at -eta */
    double shape;
    fr_extra extra;
    double rounding; /* GEV: of the support's edge, on the way to an optimum there; else 0 */
    fr_series series;
} fr_model;

typedef struct fr_query fr_query;

/* Answers queries about rows that are held elsewhere. */
typedef fr_status (*fr_remote_pass)(void *context, const fr_model *model, bool rough,
                                    const fr_query *queries, int count);

/* Arrays have one entry a row, and all but y may be NULL. */
typedef struct {
    fr_design design;
    const uint8_t *y;
    const double *frequency; /* how many rows this one stands for */
    const double *weight;    /* a sampling weight */
    const double *offset;
    const double *pseudo; /* added to both outcomes' counts; jeffreys draws Gamma(pseudo) */
    int64_t first_row;    /* the global number of row 0, which keys random draws */
    fr_resampling resampling;
    fr_remote_pass remote; /* if set, only the design's sizes and stratum_size are read */
    void *remote_context;
} fr_rows;

/* ---- One pass: any number of queries share each tile of X ---- */

enum { FR_NO_REPLICATE = -1 };

typedef struct {
    int64_t replicate;
    const double *stratum_scale; /* n_strata factors, or NULL */
    const float *table;          /* from fr_tabulate_draws; pairs needs it, others may have it */
    double class_weight[2];      /* non-event, event */
} fr_draw;

typedef enum {
    FR_NO_VECTOR,
    FR_SCORE,      /* the gradient of the log-likelihood */
    FR_PRODUCT,    /* the observed information times `direction` */
    FR_ADJUSTMENT, /* sum of x Q (adjust[0] D + adjust[1] dD/deta) */
    FR_PROBE,      /* sum of x sqrt(D) times a random sign keyed on `probe` */
    FR_TOTALS,     /* for each stratum: draws, non-event weight, event weight */
    FR_WEIGHTS,    /* X'w, whatever the link */
} fr_vector_sum;

typedef enum {
    FR_NO_MATRIX,
    FR_OBSERVED,
    FR_EXPECTED,
    FR_SCORE_SQUARES, /* the middle of the sandwich */
    FR_SCORE_CUBES,   /* the same, each term times its score along `direction` */
    FR_GRAM,          /* X'WX, whatever the link */
    FR_SKETCH,        /* the observed information's diagonal, then its first column */
} fr_matrix_sum;

typedef enum {
    FR_ROW_ETA,
    FR_ROW_LOGLIK,
    FR_ROW_SCORE,
    FR_ROW_CURVATURE,
    FR_ROW_INFORMATION, /* D */
    FR_ROW_INFORMATION_SLOPE,
    FR_ROW_EXTRA_SCORE,
    FR_ROW_EXTRA_CROSS,
    FR_ROW_EXTRA_CURVATURE,
    FR_ROW_QUADRATIC, /* Q */
    FR_ROW_NON_EVENT_WEIGHT,
    FR_ROW_EVENT_WEIGHT,
    FR_N_ROW_OUTPUTS,
} fr_row_output;

struct fr_query {
    const double *theta; /* m */
    /* If set, all the pass's queries have this theta and need the same terms, so the link is
     * evaluated once. Not for FLAC. */
    bool shared;
    bool skips_logs; /* of the log-likelihood, only whether it is finite is wanted */
    fr_draw draw;
    fr_vector_sum vector;
    fr_matrix_sum matrix;
    const double *inverse;   /* k by k: Q = x' inverse x. Without it, Q = (x' direction)^2 */
    const double *direction; /* m */
    const double *anchor;    /* FLAC: the k coefficients at which its leverages are taken */
    double adjust[2];
    int64_t probe;
    int leading; /* if above 0, only so many of the matrix's first rows and columns are wanted */
    const double *curvature;           /* FR_PRODUCT: FR_ROW_CURVATURE kept from another pass */
    double *per_row[FR_N_ROW_OUTPUTS]; /* each NULL, or room for one value a row */
    double *sums; /* out: the log-likelihood (NaN if X is not finite), the vector, the matrix */
};

int64_t fr_sums_size(const fr_rows *rows, const fr_model *model, const fr_query *query);

/* `rough` works in single precision within a tile. The sums have the same bits for any number of
 * threads and whatever other queries share the pass. */
fr_status fr_pass(const fr_rows *rows, const fr_model *model, bool rough, const fr_query *queries,
                  int count, fr_control *control);

/* Fills two floats a row: the replicate's non-event and event counts before any scaling. */
fr_status fr_tabulate_draws(const fr_rows *rows, int64_t replicate, float *table,
                            fr_control *control);

typedef enum { FR_EXP, FR_EXPM1, FR_LOG, FR_LOG1P, FR_COARSE_LOG } fr_function;

/* The kernels' own elementary functions, so that their error bounds can be tested. */
void fr_elementary(fr_function function, bool rough, const double *x, double *out, int64_t count);

/* Cholesky's pivots of a symmetric m by m matrix, and its inverse unless that is NULL; FR_SINGULAR
 * if it is not positive definite. Unlike LAPACK, this leaves no threads spinning beside a pass. */
fr_status fr_invert(const double *matrix, int m, double *pivots, double *inverse,
                    fr_control *control);

/* ---- Scores ---- */

typedef struct {
    double roc, precision_recall;
    bool classes_overlap; /* some non-event outranks an event, and some event a non-event */
} fr_areas;

/* The areas under both curves for each of `count` weightings, of which NULL weighs rows alike. */
fr_status fr_find_areas(const double *scores, const uint8_t *y, int64_t n,
                        const double *const *weightings, int count, fr_areas *areas,
                        fr_control *control);

/* ---- Estimators ---- */

typedef struct {
    const double *unit;          /* k: a slope in the user's units is unit[j] * theta[j] */
    const double *intercept_map; /* k: the user's intercept is intercept_map' theta */
    double ridge, intercept_ridge;
    double log_f; /* m of the log-F(m, m) prior on slopes, or 0 */
    bool firth;
    const uint8_t *held; /* k, or NULL: coefficients that stay as they start */
} fr_penalty;

typedef enum { FR_UNCORRECTED, FR_KING_ZENG, FR_FLIC, FR_FLAC } fr_correction;

typedef struct {
    fr_model model;
    fr_penalty penalty;
    double class_weight[2];
    double event_share;    /* if above 0, the population's share of events */
    bool prior_correction; /* reach that share by shifting the intercept, not by weighting */
    fr_correction correction;
    int n_probes; /* King and Zeng: estimate Q from this many solves; 0 for the exact Q */
    double shape_bounds[2];
    double pivot; /* the log t about which an estimated shape turns the link; NaN for none */
    const double *flac_anchor, *flac_inverse; /* to fit FR_EXTRA_FLAC directly */
} fr_estimator;

typedef enum { FR_CHOLESKY, FR_CG, FR_TRUNCATED_CG } fr_method;
typedef enum { FR_EXACT, FR_ROUGH_START, FR_ROUGH } fr_precision;

typedef struct {
    fr_method method;
    fr_precision precision;
    double tol;
    int max_iter;
    double reuse_below;  /* keep a Hessian while it shrinks the decrement by this factor a step */
    bool final_hessian;  /* aim to end on a fresh Hessian */
    bool rough_closing;  /* that one may be in single precision: see solve/closing.c */
    bool verify;         /* replicates may separate: accept none without its own Hessian */
    bool slopes_suffice; /* replicates: the objective's final value is not wanted */
    /* FR_TRUNCATED_CG's own rules */
    double deviance_tol, cg_tol;
    int cg_max_iter, cg_patience;
} fr_solver;

typedef struct {
    fr_status status;
    int32_t iterations, passes;
    bool has_hessian;
    double objective;  /* minus the penalised log-likelihood */
    double multiplier; /* the objective's slope in the constrained quantity */
    double decrement;
} fr_outcome;

/* Many fits of one estimator to the same rows. */
typedef struct {
    int64_t count;
    const int64_t *replicates; /* count, or NULL for the rows as they are */
    const double *starts;      /* count by m; replicates share one, the full fit's optimum */
    const double *constraints; /* count by m, or NULL: each c' theta stays as it starts */
    bool regular;              /* replicates: the full fit's Hessian can guide and measure them */
    int64_t memory;            /* bytes that all batches together should stay within */
    double *optima;            /* out, count by m: before any correction */
    double *estimates;         /* out, count by k + 1: corrected, then the extra parameter */
    double *hessians;          /* out, count by m by m, or NULL */
    fr_outcome *outcomes;      /* out, count */
} fr_problems;

/* Fails only with FR_NO_MEMORY or FR_STOPPED; each fit's own fate is in its outcome. */
fr_status fr_fit(const fr_rows *rows, const fr_estimator *estimator, const fr_solver *solver,
                 const fr_problems *problems, fr_control *control);

/* One fit around each of `count` points, with weights exp(-distance^2 / width^2). Rows are dense
 * doubles. Points are count by n_columns in the user's units; `estimates` is count by k + 1. */
fr_status fr_fit_local(const fr_rows *rows, const fr_estimator *estimator, const fr_solver *solver,
                       const double *points, int64_t count, double width, const double *start,
                       double *estimates, fr_outcome *outcomes, fr_control *control);

typedef struct {
    double coef_rate, weight_rate;
    int max_iter, patience;
    const double *shift; /* k, or NULL: steps are taken as if it were subtracted from each row */
    double *theta;       /* k: the start, and out the best step's coefficients */
    double *row_weights; /* out, one a training row: the best step's learned factors */
    double *scores;      /* out, max_iter: the validation AUROC after each step */
    int steps, best;     /* out: steps taken, and the index of the best */
} fr_learning;

/* Gradient descent on a logit whose events' weights rise with their loss. */
fr_status fr_learn_weights(const fr_rows *training, const fr_rows *validation,
                           fr_learning *learning, fr_control *control);

#endif
