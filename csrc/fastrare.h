/* The C core of fastrare: sums over rows, and the estimators built on them.
 *
 * The caller owns every pointer and guarantees the stated sizes. Inputs are never written.
 * k is the number of coefficients, the intercept first; m is k plus the model's extra parameter.
 * Coefficients are in the design's centred and scaled units. Symmetric matrices are stored as
 * fr_layout describes.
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
    atomic_int shortcuts_taken; /* out: a bit for each fr_shortcut that ran */
} fr_control;

void fr_control_init(fr_control *control, int n_threads, fr_poll poll, void *context);

/* Cheap enough to call for each few thousand rows, from any thread. */
bool fr_should_stop(fr_control *control);

/* ---- Rows ---- */

/* A vector or matrix in the caller's memory. Strides count elements. */
typedef struct {
    const void *data; /* NULL for an array that is absent */
    int item_size;
    int64_t length, width, row_stride, column_stride;
} fr_array;

/* The storage types' names, by number, and then NULL. */
const char *fr_storage_name(int number);

typedef struct {
    int storage;
    int64_t n_rows;
    int32_t n_coefs; /* k */
    bool intercept;
    int32_t n_levels;       /* of the last so many coefficients, a row has at most one */
    bool binary;            /* if set, every entry is 0 or 1 */
    const fr_array *arrays; /* the storage type's file in design/ says what they are */
} fr_design;

/* The levels of one category never share a row, so their block of X'DX is diagonal. The other
 * parameters are the border. A matrix is stored as the border's square, row by row, then each
 * level's row of entries against the border, then the levels' diagonal. Without levels that is the
 * plain square. An extra parameter follows the levels in a vector, and ends the border. */
typedef struct {
    int size, first_level, n_levels;
} fr_layout;

static inline fr_layout fr_layout_of(const fr_design *design, bool has_extra) {
    return (fr_layout){design->n_coefs + has_extra, design->n_coefs - design->n_levels,
                       design->n_levels};
}

static inline int64_t fr_matrix_doubles(fr_layout layout) {
    return (int64_t)layout.size * (layout.size - layout.n_levels) + layout.n_levels;
}

typedef enum { FR_FRW, FR_JEFFREYS, FR_PAIRS, FR_PARAMETRIC } fr_scheme;

typedef struct {
    fr_scheme scheme;
    uint64_t seed;
    const int64_t *cluster; /* a row's cluster; NULL if each row is its own unit */
    const int32_t *stratum; /* NULL for one stratum */
    int32_t n_strata;
    const double *stratum_size; /* frw, and jeffreys with strata: each one's scaled total */
    const double *probability;  /* parametric: of an event, for each row */
    /* A survey's strata are resampled so that the variance is the design's: see resample/units.c.
     */
    bool design_based;
    /* pairs, and design_based: stratum s draws from the units pool[pool_start[s]] to
     * pool[pool_start[s + 1] - 1] */
    const int64_t *pool, *pool_start;
} fr_resampling;

typedef enum { FR_LOGIT, FR_PROBIT, FR_CAUCHIT, FR_GEV, FR_N_LINKS } fr_link;

typedef enum {
    FR_NO_EXTRA,
    FR_EXTRA_SHAPE, /* the GEV shape is estimated */
    FR_EXTRA_FLAC,  /* the coefficient of FLAC's indicator of pseudo-rows */
} fr_extra;

/* Lets replicates near one point trade the link for polynomials: see shortcut/score_polynomial.c. A
 * tile does so only if its rows' errors, each times its cost, average below 1. */
typedef struct {
    const double *centre; /* k, or NULL for no polynomials */
    const double *spread; /* k by k: the replicates' covariance, roughly */
    double error_cost[2]; /* of a non-event and of an event */
} fr_polynomial;

typedef struct {
    fr_link link;
    bool mirrored; /* the link of 1 - y at -eta */
    double shape;
    fr_extra extra;
    double rounding; /* GEV: of the support's edge, on the way to an optimum there; else 0 */
    fr_polynomial polynomial;
} fr_model;

typedef struct fr_query fr_query;

/* Answers queries about rows that are held elsewhere. */
typedef fr_status (*fr_remote_pass)(void *context, const fr_model *model, bool single,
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

/* One of jeffreys' pseudo-counts that is not 0. Its place is twice its row, plus its outcome. */
typedef struct {
    int64_t place;
    double count;
} fr_pseudo_count;

typedef struct {
    int64_t replicate;
    const double *stratum_scale; /* n_strata factors, or NULL */
    const void *table;           /* from fr_tabulate_draws, or NULL unless fr_needs_table */
    const fr_pseudo_count *pseudo_counts; /* NULL, or all of them by place */
    int64_t n_pseudo_counts;
    double class_weight[2]; /* non-event, event */
} fr_draw;

typedef enum {
    FR_NO_VECTOR,
    FR_SCORE,      /* the gradient of the log-likelihood */
    FR_PRODUCT,    /* the observed information times `direction` */
    FR_ADJUSTMENT, /* sum of x Q (adjust[0] D + adjust[1] dD/deta); see also `skips_logs` */
    FR_PROBE,      /* sum of x sqrt(D) times a random sign keyed on `probe` */
    FR_TOTALS,     /* for each stratum: draws, non-event weight, event weight */
    FR_WEIGHTS,    /* X'w, whatever the link */
    /* These three replace the log-likelihood by another sum. Here w is a row's frequency times its
     * weight, which may be negative. */
    FR_RISK,       /* the sum of w p, and its gradient */
    FR_RISK_SLOPE, /* the sum of w dp/deta, and its gradient */
    FR_UNSTABLE,   /* no vector: the leverage of rows past `adjust`; see shortcut/stable_rows.c */
} fr_vector_sum;

typedef enum {
    FR_NO_MATRIX,
    FR_OBSERVED,
    FR_EXPECTED,
    FR_SCORE_SQUARES, /* the middle of the sandwich */
    FR_SCORE_CUBES,   /* the same, each term times its score along `direction` */
    FR_GRAM,          /* X'WX, whatever the link */
    FR_DIAGONAL,      /* the observed information's diagonal, then its first column */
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
    /* Of the log-likelihood, only whether it is finite is wanted. FR_ADJUSTMENT then gives in its
     * place the sum of min(Q, 1)^8 over the rows with weight, which bounds the largest Q. */
    bool skips_logs;
    fr_draw draw;
    fr_vector_sum vector;
    fr_matrix_sum matrix;
    const double *inverse;   /* of size k: Q = x' inverse x. Without it, Q = (x' direction)^2 */
    const double *direction; /* m */
    const double *anchor;    /* FLAC: the k coefficients at which its leverages are taken */
    double adjust[2];
    int64_t probe;
    int leading;             /* if above 0, only so many of the parameters' sums are wanted */
    const double *curvature; /* FR_PRODUCT: FR_ROW_CURVATURE kept from another pass */
    double *per_row[FR_N_ROW_OUTPUTS]; /* each NULL, or room for one value a row */
    double *sums; /* out: the log-likelihood (NaN if X is not finite), the vector, the matrix */
};

int64_t fr_sums_size(const fr_rows *rows, const fr_model *model, const fr_query *query);

/* `single` works in single precision within a tile. The sums have the same bits for any number of
 * threads and whatever other queries share the pass. */
fr_status fr_pass(const fr_rows *rows, const fr_model *model, bool single, const fr_query *queries,
                  int count, fr_control *control);

/* Writes each row's linear predictor, and the probabilities of its two outcomes or their logs.
 * Either output may be NULL. Of the rows, only the design and the offset are read. Fails with
 * FR_NOT_FINITE if some predictor is not finite. */
fr_status fr_predict(const fr_rows *rows, const fr_model *model, const double *theta, double *eta,
                     double *probabilities, bool logs, fr_control *control);

/* Whether a replicate's weights are scaled so that each stratum keeps its `stratum_size`. */
bool fr_scales_draws(const fr_resampling *plan);

/* Whether a row's draw depends on other rows', so that a pass cannot make it on the way. */
bool fr_needs_table(const fr_rows *rows);

/* Writes what a replicate draws for each row, before any scaling: its count, or under FR_PARAMETRIC
 * its number of events. That takes fr_table_item_size bytes a row. */
fr_status fr_tabulate_draws(const fr_rows *rows, int64_t replicate, void *table,
                            fr_control *control);
int fr_table_item_size(const fr_rows *rows);

typedef enum { FR_EXP, FR_EXPM1, FR_LOG, FR_LOG1P, FR_COARSE_LOG } fr_function;

/* The kernels' own elementary functions, so that their error bounds can be tested. */
void fr_elementary(fr_function function, bool single, const double *x, double *out, int64_t count);

/* Cholesky's pivots of a symmetric matrix, the levels being eliminated first; and unless `inverse`
 * is NULL, those entries of the inverse that the layout holds. FR_SINGULAR if it is not positive
 * definite. Unlike LAPACK, this leaves no threads spinning beside a pass. */
fr_status fr_invert(const double *matrix, fr_layout layout, double *pivots, double *inverse,
                    fr_control *control);

/* The step s that minimises gradient's + s'hessian s / 2 + the sum of l1 |theta + s|. */
fr_status fr_lasso_step(const double *hessian, fr_layout layout, const double *gradient,
                        const double *theta, const double *l1, double *step, fr_control *control);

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

/* What the rest of the library must know of a kind of penalty. */
typedef struct {
    const char *name;
    bool identifies; /* it gives a column an optimum even if that is aliased */
    bool convex;
} fr_penalty_traits;

/* By number, and then NULL. */
const fr_penalty_traits *fr_traits_of_penalty(int number);

/* The kind's file in penalty/ gives its formula. */
typedef struct {
    int kind;
    double strength;
    const double *scale; /* k: it sees coefficient j times scale[j] */
    int first, count;    /* the coefficients that `matrix` covers */
    const double *matrix;
} fr_penalty;

typedef struct {
    const fr_penalty *terms;
    int count;
} fr_penalties;

/* Adds those of the penalties that need no rows to a value, a gradient and, unless it is NULL, a
 * Hessian. */
void fr_penalise(fr_penalties penalties, fr_layout layout, const double *theta, double *value,
                 double *gradient, double *hessian);

typedef enum { FR_UNCORRECTED, FR_KING_ZENG, FR_FLIC, FR_FLAC } fr_correction;

typedef struct {
    fr_model model;
    fr_penalties penalties;
    const uint8_t *held; /* k, or NULL: coefficients that stay as they start */
    double class_weight[2];
    double event_share;    /* if above 0, the population's share of events */
    bool prior_correction; /* reach that share by shifting the intercept, not by weighting */
    fr_correction correction;
    int n_probes; /* King and Zeng: estimate Q from this many solves; 0 for the exact Q */
    double shape_bounds[2];
    double central_log_t; /* see objective/shape_coordinates.h; NaN for the plain coordinates */
    const double *flac_anchor, *flac_inverse; /* to fit FR_EXTRA_FLAC directly */
} fr_estimator;

typedef enum { FR_CHOLESKY, FR_CG, FR_TRUNCATED_CG } fr_method;
typedef enum { FR_IN_DOUBLE, FR_SINGLE_FIRST, FR_IN_SINGLE } fr_precision;

typedef enum {
    FR_LOCKSTEP,
    FR_SINGLE_PRECISION,
    FR_OLD_HESSIAN,
    FR_STABLE_ROWS,
    FR_SCORE_POLYNOMIALS,
    FR_FROZEN_FIRTH,
    FR_VECTOR_GAMMAS,
    FR_LEVEL_CURVATURE,
} fr_shortcut;

/* What may be tried before the plain solver. With every member zero, nothing is. */
typedef struct {
    bool lockstep; /* the rest apply to it, and to the corrections that follow it */
    fr_precision precision;
    double reuse_below;  /* keep a Hessian while each step leaves this share of the decrement */
    bool stable_rows;    /* no replicate's curvature can collapse: see shortcut/stable_rows.c */
    bool skips_logs;     /* with stable rows: the objective's final value is not wanted */
    bool single_hessian; /* the last Hessian has a pass of its own, in single precision */
    bool ends_on_information; /* the last pass sums the expected information, not a Hessian */
    double hessian_accuracy;  /* if above 0, end on a Hessian this near to the optimum's */
    double curvature_rate; /* if not 0, the mean slope of log D: see shortcut/level_curvature.c */
    bool frozen_firth, vector_gammas;
} fr_shortcuts;

typedef struct {
    fr_method method;
    double tol;
    /* While the Hessian keeps changing, the descent goes on to this smaller decrement. With 0 it
     * stops at `tol` regardless, which will do for a start. */
    double flat_tol;
    int max_iter;
    /* FR_TRUNCATED_CG's own rules */
    double deviance_tol, cg_tol;
    int cg_max_iter, cg_patience;
    fr_shortcuts shortcuts;
} fr_solver;

typedef struct {
    fr_status status;
    int32_t iterations, passes;
    bool has_hessian;
    double hessian_error; /* roughly the share by which that differs from the optimum's */
    double objective;     /* minus the penalised log-likelihood */
    double multiplier;    /* the objective's slope in the constrained quantity */
    double decrement;
    double loosest; /* under Firth's penalty, no row's Q exceeds this if it is below 1; else 0 */
} fr_outcome;

/* Many fits of one estimator to the same rows. */
typedef struct {
    int64_t count;
    const int64_t *replicates; /* count, or NULL for the rows as they are */
    const double *starts;      /* count by m, or NULL for replicates that start at `reference` */
    const double *constraints; /* count by m, or NULL: each c' theta stays as it starts */
    const double *flac_start;  /* k + 1, or NULL: how far FLAC moved the full fit from Firth's */
    const double *reference;   /* m, or NULL: the Hessian here guides and measures replicates */
    bool may_separate;         /* replicates can lose a column's rows or its events */
    int64_t memory;            /* bytes that all batches together should stay within */
    double *optima;            /* out, count by m: before any correction */
    double *estimates;         /* out, count by k + 1: corrected, then the extra parameter */
    double *hessians;          /* out, a matrix each, or NULL */
    double *hessian_points;    /* out, count by m, or NULL: where those were summed */
    fr_outcome *outcomes;      /* out, count */
} fr_problems;

/* Fails only with FR_NO_MEMORY or FR_STOPPED; each fit's own fate is in its outcome. */
fr_status fr_fit(const fr_rows *rows, const fr_estimator *estimator, const fr_solver *solver,
                 const fr_problems *problems, fr_control *control);

/* One fit for each of `count` kernels. A kernel is k + 1 numbers: a row's log-weight is its product
 * with the first k, plus the last, plus the row's entry of `log_weights`. `estimates` is count by
 * k + 1. */
fr_status fr_fit_local(const fr_rows *rows, const fr_estimator *estimator, const fr_solver *solver,
                       const double *kernels, int64_t count, const double *log_weights,
                       const double *start, double *estimates, fr_outcome *outcomes,
                       fr_control *control);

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
