# cython: language_level=3
"""Checks sizes, allocates outputs, releases the GIL, and turns statuses into exceptions."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset

from fastrare_h cimport *

import numpy as np

from .._reference import CORE_SHORTCUTS, note
from . import specs
from .bordered import Bordered

include "_structs.pxi"

fr_guard_against_fork()


cdef read_tables():
    cdef const fr_penalty_traits *traits
    while fr_storage_name(len(STORAGES)) != NULL:
        STORAGES.append(fr_storage_name(len(STORAGES)).decode())
    specs.PENALTIES.clear()
    while fr_traits_of_penalty(len(specs.PENALTIES)) != NULL:
        traits = fr_traits_of_penalty(len(specs.PENALTIES))
        specs.PENALTIES[traits.name.decode()] = specs.PenaltyTraits(traits.identifies,
                                                                    traits.convex)


STORAGES = []
read_tables()


cdef c_bool poll(void *context, int64_t done) noexcept with gil:
    call = <Call>context
    try:
        PyErr_CheckSignals()
        if call.progress is not None:
            call.progress(done)
    except BaseException as error:
        call.error = error
    return call.error is not None


cdef fr_status ask_remote(void *context, const fr_model *model, c_bool single,
                          const fr_query *queries, int count) noexcept with gil:
    call = <Call>context
    cdef int64_t size, m = call.rows.design.n_coefs + (model.extra != 0)
    cdef const double[::1] sums
    cdef int q
    try:
        link = link_twin(model, &call.rows.design)
        twins = [query_twin(queries + q, &call.rows, m) for q in range(count)]
        answers = call.remote(link, twins, single)
        for q in range(count):
            size = fr_sums_size(&call.rows, model, queries + q)
            sums = np.ascontiguousarray(answers[q], np.float64).reshape(size)
            memcpy(queries[q].sums, &sums[0], size * sizeof(double))
    except BaseException as error:
        call.error = error
        return FR_STOPPED
    return FR_STOPPED if fr_should_stop(&call.control) else FR_OK


def select_kernels(name):
    if name is None:
        return fr_select_kernels(NULL)
    return fr_select_kernels(name.encode())


def runnable_kernels():
    names = []
    while fr_runnable_kernels(len(names)) != NULL:
        names.append(fr_runnable_kernels(len(names)).decode())
    return names


def describe():
    return {
        "simd": fr_kernel_name().decode(),
        "openmp": fr_has_openmp(),
        "compiler": fr_compiler().decode().strip(),
    }


def thread_limit():
    return fr_thread_limit()


def elementary(name, x, bint single):
    cdef const double[::1] values = x
    out = np.empty(values.shape[0])
    cdef double[::1] results = out
    if values.shape[0]:
        fr_elementary(<fr_function>specs.FUNCTIONS.index(name), single, &values[0], &results[0],
                      values.shape[0])
    return out


def invert(matrix, bint with_inverse=True):
    cdef Call call = Call(None, 1)
    cdef fr_layout layout = layout_of(matrix)
    cdef int64_t size = fr_matrix_doubles(layout)
    cdef fr_status status
    pivots, inverse = np.empty(layout.size), np.empty(size) if with_inverse else None
    cdef const double *given = call.matrix(matrix, layout)
    cdef double *diagonal = call.doubles(pivots, layout.size)
    cdef double *out = call.doubles(inverse, size)
    with nogil:
        status = fr_invert(given, layout, diagonal, out, &call.control)
    call.check(status)
    if status != FR_OK:
        return np.zeros(layout.size), None
    return pivots, as_matrix(inverse, layout) if with_inverse else None


def lasso_step(hessian, gradient, theta, l1):
    cdef Call call = Call(None, 1)
    cdef fr_layout layout = layout_of(hessian)
    cdef fr_status status
    step = np.empty(layout.size)
    cdef const double *curvature = call.matrix(hessian, layout)
    cdef const double *slope = call.doubles(gradient, layout.size)
    cdef const double *at = call.doubles(theta, layout.size)
    cdef const double *thresholds = call.doubles(l1, layout.size)
    cdef double *out = call.doubles(step, layout.size)
    with nogil:
        status = fr_lasso_step(curvature, layout, slope, at, thresholds, out, &call.control)
    call.check(status)
    return step


def penalise(penalties, design, theta):
    cdef Call call = Call(None, 1)
    cdef double value = 0
    call.fill_design(&call.rows.design, design)
    cdef fr_layout layout = fr_layout_of(&call.rows.design, len(theta) > design.n_coefs)
    gradient, hessian = np.zeros(layout.size), np.zeros(fr_matrix_doubles(layout))
    fr_penalise(call.penalties(penalties, layout), layout, call.doubles(theta, layout.size), &value,
                call.doubles(gradient, layout.size), call.doubles(hessian, hessian.size))
    return value, gradient, as_matrix(hessian, layout)


def predict(design, link, theta, offset, int n_threads, str kind="eta"):
    cdef Call call = Call(None, n_threads)
    cdef fr_model model
    cdef fr_status status
    cdef int64_t n = design.n_rows
    cdef bint logs = kind == "log_probabilities", is_eta = kind == "eta"
    call.fill_design(&call.rows.design, design)
    call.rows.offset = call.doubles(offset, n)
    call.fill_model(&model, link)
    values = np.empty(n) if is_eta else np.empty((n, 2))
    cdef const double *at = call.doubles(theta, design.n_coefs + (link.extra is not None))
    cdef double *out = call.doubles(values, values.size)
    with nogil:
        status = fr_predict(&call.rows, &model, at, out if is_eta else NULL,
                            NULL if is_eta else out, logs, &call.control)
    call.check(status)
    return values, status != FR_NOT_FINITE


def scales_draws(plan):
    cdef fr_resampling drawn
    drawn.scheme = <fr_scheme>specs.SCHEMES.index(plan.scheme)
    drawn.n_strata, drawn.design_based = plan.n_strata, plan.design_based
    return fr_scales_draws(&drawn)


def find_areas(scores, y, weightings):
    cdef Call call = Call(None, 1)
    cdef int64_t n = len(scores)
    cdef int i, count = len(weightings)
    cdef fr_status status
    cdef const double *values = call.doubles(scores, n)
    cdef const uint8_t *outcomes = <uint8_t *>call.borrow(y, np.uint8, n)
    cdef const double **weights = <const double **>call.zeros(count * sizeof(double *))
    cdef fr_areas *areas = <fr_areas *>call.zeros(count * sizeof(fr_areas))
    for i in range(count):
        weights[i] = call.doubles(weightings[i], n)
    with nogil:
        status = fr_find_areas(values, outcomes, n, weights, count, areas, &call.control)
    call.check(status)
    return [specs.Areas(areas[i].roc, areas[i].precision_recall, areas[i].classes_overlap)
            for i in range(count)]


def run_pass(rows, link, queries, int n_threads, bint single=False):
    cdef Call call = Call(rows, n_threads)
    cdef fr_model model
    cdef int q, count = len(queries)
    cdef int64_t size, n = call.rows.design.n_rows
    cdef int64_t m = call.rows.design.n_coefs + (link.extra is not None)
    cdef fr_query *asked = <fr_query *>call.zeros(count * sizeof(fr_query))
    cdef fr_status status = FR_OK
    cdef void *table
    call.fill_model(&model, link)
    outputs = []
    for q, query in enumerate(queries):
        call.fill_query(asked + q, query, m)
        size = fr_sums_size(&call.rows, &model, asked + q)
        flat, per_row = np.empty(size), {name: np.empty(n) for name in query.per_row}
        asked[q].sums = call.doubles(flat, size)
        for name, values in per_row.items():
            asked[q].per_row[specs.ROW_OUTPUTS.index(name)] = call.doubles(values, n)
        if per_row and rows.remote is not None:
            raise ValueError("A remote pass gives sums only.")
        if fr_needs_table(&call.rows) and query.replicate >= 0:
            asked[q].draw.table = table = call.zeros(n * sizeof(float))
            with nogil:
                status = fr_tabulate_draws(&call.rows, asked[q].draw.replicate, table,
                                           &call.control)
            call.check(status)
        outputs.append((flat, per_row))
    with nogil:
        status = fr_pass(&call.rows, &model, single, asked, count, &call.control)
    call.check(status)

    answers = []
    for query, (flat, per_row) in zip(queries, outputs):
        size = len(flat) - 1 if query.vector == "totals" else m
        if query.matrix is None or query.matrix == "diagonal":
            matrix = flat[1 + size:].reshape(-1, max(m, 1))
        else:
            matrix = as_matrix(flat[1 + m:], fr_layout_of(&call.rows.design, model.extra))
        answers.append(specs.Sums(float(flat[0]), flat[1:1 + size], matrix, per_row, flat))
    return answers


cdef collect(optima, estimates, hessians, points, fr_layout layout, const fr_outcome *outcomes):
    cdef int64_t i, count = len(optima)
    return specs.Fits(
        optima,
        estimates,
        [specs.STATUSES[outcomes[i].status] for i in range(count)],
        np.array([outcomes[i].objective for i in range(count)]),
        np.array([outcomes[i].multiplier for i in range(count)]),
        np.array([outcomes[i].decrement for i in range(count)]),
        np.array([outcomes[i].loosest for i in range(count)]),
        np.array([outcomes[i].iterations for i in range(count)]),
        np.array([outcomes[i].passes for i in range(count)]),
        [as_matrix(hessians[i], layout) if outcomes[i].has_hessian else None for i in range(count)],
        points,
        np.array([outcomes[i].hessian_error for i in range(count)]),
    )


def fit(rows, estimator, solver, starts, int n_threads, *, replicates=None, constraints=None,
        flac_start=None, reference=None, bint may_separate=False, int64_t memory=1 << 26,
        bint keep_hessians=False, progress=None):
    cdef Call call = Call(rows, n_threads, progress)
    cdef fr_estimator recipe
    cdef fr_solver settings = solver_of(solver)
    cdef fr_problems problems
    cdef fr_status status
    cdef int64_t k = call.rows.design.n_coefs, m = k + (estimator.link.extra is not None)
    cdef int64_t count = len(starts if replicates is None else replicates)
    cdef fr_layout layout = fr_layout_of(&call.rows.design, m > k)
    if starts is None and reference is None:
        raise ValueError("Replicates need starts or a reference.")
    call.fill_estimator(&recipe, estimator)
    optima, estimates = np.empty((count, m)), np.empty((count, k + 1))
    hessians = np.empty((count, fr_matrix_doubles(layout))) if keep_hessians else None
    points = np.zeros((count, m)) if keep_hessians else None
    problems.count, problems.memory = count, memory
    problems.reference = call.doubles(reference, m)
    problems.replicates = <int64_t *>call.borrow(replicates, np.int64, count)
    problems.starts = call.doubles(starts, count * m)
    problems.constraints = call.doubles(constraints, count * m)
    problems.flac_start, problems.may_separate = call.doubles(flac_start, k + 1), may_separate
    problems.optima = call.doubles(optima, count * m)
    problems.estimates = call.doubles(estimates, count * (k + 1))
    problems.hessians = call.doubles(hessians, count * fr_matrix_doubles(layout))
    problems.hessian_points = call.doubles(points, count * m)
    problems.outcomes = <fr_outcome *>call.zeros(count * sizeof(fr_outcome))
    with nogil:
        status = fr_fit(&call.rows, &recipe, &settings, &problems, &call.control)
    call.check(status)
    return collect(optima, estimates, hessians, points, layout, problems.outcomes)


def fit_local(rows, estimator, solver, kernels, log_weights, start, int n_threads):
    cdef Call call = Call(rows, n_threads)
    cdef fr_estimator recipe
    cdef fr_solver settings = solver_of(solver)
    cdef fr_status status
    cdef int64_t count = len(kernels), k = call.rows.design.n_coefs
    if estimator.link.extra is not None:
        raise ValueError("Local fits take no extra parameter.")
    call.fill_estimator(&recipe, estimator)
    estimates = np.empty((count, k + 1))
    cdef const double *at = call.doubles(kernels, count * (k + 1))
    cdef const double *base = call.doubles(log_weights, call.rows.design.n_rows)
    cdef const double *first = call.doubles(start, k)
    cdef double *out = call.doubles(estimates, count * (k + 1))
    cdef fr_outcome *outcomes = <fr_outcome *>call.zeros(count * sizeof(fr_outcome))
    with nogil:
        status = fr_fit_local(&call.rows, &recipe, &settings, at, count, base, first, out,
                              outcomes, &call.control)
    call.check(status)
    return collect(estimates[:, :k], estimates, None, None,
                   fr_layout_of(&call.rows.design, False), outcomes)


def learn_weights(training, validation, start, shift, double coef_rate, double weight_rate,
                  int max_iter, int patience, int n_threads):
    cdef Call call = Call(training, n_threads)
    cdef fr_rows held_out
    cdef fr_learning learning
    cdef fr_status status
    cdef int64_t n = call.rows.design.n_rows, k = call.rows.design.n_coefs
    call.fill_rows(&held_out, validation)
    if held_out.design.n_coefs != k:
        raise ValueError("The training and validation rows must have the same columns.")
    theta, row_weights, scores = np.array(start, np.float64), np.ones(n), np.zeros(max_iter)
    learning.coef_rate, learning.weight_rate = coef_rate, weight_rate
    learning.max_iter, learning.patience = max_iter, patience
    learning.shift = call.doubles(shift, k)
    learning.theta = call.doubles(theta, k)
    learning.row_weights = call.doubles(row_weights, n)
    learning.scores = call.doubles(scores, max_iter)
    with nogil:
        status = fr_learn_weights(&call.rows, &held_out, &learning, &call.control)
    call.check(status)
    return specs.Learned(theta, row_weights, scores[:learning.steps], learning.best,
                         specs.STATUSES[status])
