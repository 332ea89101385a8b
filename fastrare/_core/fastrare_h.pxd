# Declarations of csrc/fastrare.h, which documents them.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t


cdef extern from "fastrare.h" nogil:
    ctypedef bint c_bool "bool"
    ctypedef enum fr_status:
        FR_OK
        FR_NOT_FINITE
        FR_NO_MEMORY
        FR_STOPPED
    ctypedef int fr_scheme
    ctypedef int fr_link
    ctypedef int fr_extra
    ctypedef int fr_vector_sum
    ctypedef int fr_matrix_sum
    ctypedef int fr_function
    ctypedef int fr_correction
    ctypedef int fr_method
    ctypedef int fr_precision

    c_bool fr_select_kernels(const char *name)
    const char *fr_kernel_name()
    const char *fr_runnable_kernels(int index)
    const char *fr_compiler()
    c_bool fr_has_openmp()
    void fr_guard_against_fork()
    int fr_thread_limit()

    ctypedef c_bool (*fr_poll)(void *context, int64_t done) noexcept nogil
    ctypedef struct fr_control:
        int shortcuts_taken
    void fr_control_init(fr_control *control, int n_threads, fr_poll poll, void *context)
    c_bool fr_should_stop(fr_control *control)

    ctypedef struct fr_array:
        const void *data
        int item_size
        int64_t length, width, row_stride, column_stride

    const char *fr_storage_name(int number)

    ctypedef struct fr_design:
        int storage
        int64_t n_rows
        int32_t n_coefs, n_levels
        c_bool intercept, binary
        const fr_array *arrays

    ctypedef struct fr_layout:
        int size, first_level, n_levels

    fr_layout fr_layout_of(const fr_design *design, c_bool has_extra)
    int64_t fr_matrix_doubles(fr_layout layout)

    ctypedef struct fr_resampling:
        fr_scheme scheme
        uint64_t seed
        const int64_t *cluster
        const int32_t *stratum
        int32_t n_strata
        const double *stratum_size
        const double *probability
        c_bool design_based
        const int64_t *pool
        const int64_t *pool_start

    ctypedef struct fr_polynomial:
        const double *centre
        const double *spread
        double error_cost[2]

    ctypedef struct fr_model:
        fr_polynomial polynomial
        fr_link link
        c_bool mirrored
        double shape, rounding
        fr_extra extra

    ctypedef struct fr_draw:
        int64_t replicate
        const double *stratum_scale
        const void *table
        double class_weight[2]

    ctypedef struct fr_query:
        const double *theta
        c_bool shared, skips_logs
        fr_draw draw
        fr_vector_sum vector
        fr_matrix_sum matrix
        const double *inverse
        const double *direction
        const double *anchor
        double adjust[2]
        int64_t probe
        int leading
        double **per_row
        double *sums

    ctypedef fr_status (*fr_remote_pass)(
        void *context, const fr_model *model, c_bool single, const fr_query *queries, int count
    ) noexcept nogil

    ctypedef struct fr_rows:
        fr_design design
        const uint8_t *y
        const double *frequency
        const double *weight
        const double *offset
        const double *pseudo
        int64_t first_row
        fr_resampling resampling
        fr_remote_pass remote
        void *remote_context

    int64_t fr_sums_size(const fr_rows *rows, const fr_model *model, const fr_query *query)
    fr_status fr_pass(const fr_rows *rows, const fr_model *model, c_bool single,
                      const fr_query *queries, int count, fr_control *control)
    fr_status fr_predict(const fr_rows *rows, const fr_model *model, const double *theta,
                         double *eta, double *probabilities, c_bool logs, fr_control *control)
    c_bool fr_scales_draws(const fr_resampling *plan)
    c_bool fr_needs_table(const fr_rows *rows)
    fr_status fr_tabulate_draws(const fr_rows *rows, int64_t replicate, void *table,
                                fr_control *control)
    void fr_elementary(fr_function function, c_bool single, const double *x, double *out,
                       int64_t count)

    fr_status fr_invert(const double *matrix, fr_layout layout, double *pivots, double *inverse,
                        fr_control *control)
    fr_status fr_lasso_step(const double *hessian, fr_layout layout, const double *gradient,
                            const double *theta, const double *l1, double *step,
                            fr_control *control)

    ctypedef struct fr_areas:
        double roc, precision_recall
        c_bool classes_overlap

    fr_status fr_find_areas(const double *scores, const uint8_t *y, int64_t n,
                            const double *const *weightings, int count, fr_areas *areas,
                            fr_control *control)

    ctypedef struct fr_penalty_traits:
        const char *name
        c_bool identifies, convex

    const fr_penalty_traits *fr_traits_of_penalty(int number)

    ctypedef struct fr_penalty:
        int kind, first, count
        double strength
        const double *scale
        const double *matrix

    ctypedef struct fr_penalties:
        const fr_penalty *terms
        int count

    void fr_penalise(fr_penalties penalties, fr_layout layout, const double *theta, double *value,
                     double *gradient, double *hessian)

    ctypedef struct fr_estimator:
        fr_model model
        fr_penalties penalties
        const uint8_t *held
        double class_weight[2]
        double event_share, central_log_t
        c_bool prior_correction
        fr_correction correction
        int n_probes
        double shape_bounds[2]
        const double *flac_anchor
        const double *flac_inverse

    ctypedef struct fr_shortcuts:
        fr_precision precision
        double reuse_below, hessian_accuracy, curvature_rate
        c_bool lockstep, stable_rows, skips_logs, single_hessian
        c_bool ends_on_information, frozen_firth, vector_gammas

    ctypedef struct fr_solver:
        fr_method method
        double tol, flat_tol, deviance_tol, cg_tol
        int max_iter, cg_max_iter, cg_patience
        fr_shortcuts shortcuts

    ctypedef struct fr_outcome:
        fr_status status
        int32_t iterations, passes
        c_bool has_hessian
        double objective, multiplier, decrement, loosest, hessian_error

    ctypedef struct fr_problems:
        int64_t count, memory
        const int64_t *replicates
        const double *starts
        const double *constraints
        const double *flac_start
        const double *reference
        c_bool may_separate
        double *optima
        double *estimates
        double *hessians
        double *hessian_points
        fr_outcome *outcomes

    fr_status fr_fit(const fr_rows *rows, const fr_estimator *estimator, const fr_solver *solver,
                     const fr_problems *problems, fr_control *control)
    fr_status fr_fit_local(const fr_rows *rows, const fr_estimator *estimator,
                           const fr_solver *solver, const double *kernels, int64_t count,
                           const double *log_weights, const double *start, double *estimates,
                           fr_outcome *outcomes, fr_control *control)

    ctypedef struct fr_learning:
        double coef_rate, weight_rate
        int max_iter, patience, steps, best
        const double *shift
        double *theta
        double *row_weights
        double *scores

    fr_status fr_learn_weights(const fr_rows *training, const fr_rows *validation,
                               fr_learning *learning, fr_control *control)
