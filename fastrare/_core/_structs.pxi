# Fills the C structs from their twins in specs.py, checking each array's size.

cdef class Call:
    """One call into the core: the arrays that it borrows, and the error that stopped it."""

    cdef list borrowed
    cdef object error, progress, remote
    cdef fr_control control
    cdef fr_rows rows

    def __cinit__(self, rows, int n_threads, progress=None):
        self.borrowed = []
        self.progress = progress
        if rows is not None:
            self.remote = rows.remote
            self.fill_rows(&self.rows, rows)
        if self.remote is not None:
            self.rows.remote = ask_remote
            self.rows.remote_context = <void *>self
        fr_control_init(&self.control, n_threads, poll, <void *>self)

    cdef void *borrow(self, values, dtype, int64_t size) except? NULL:
        cdef Py_buffer view
        if values is None:
            return NULL
        array = np.ascontiguousarray(values, dtype)
        if not array.flags.aligned:
            array = array.copy()
        if array.size != size:
            raise ValueError(f"The core needs {size} values here, not {array.size}.")
        self.borrowed.append(array)
        PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
        cdef void *address = view.buf
        PyBuffer_Release(&view)
        return address

    cdef double *doubles(self, values, int64_t size) except? NULL:
        return <double *>self.borrow(values, np.float64, size)

    cdef void *zeros(self, int64_t size) except? NULL:
        return self.doubles(np.zeros(size // 8 + 1), size // 8 + 1)

    cdef check(self, fr_status status):
        if self.error is not None:
            error, self.error = self.error, None
            raise error
        if status == FR_NO_MEMORY:
            raise MemoryError("fastrare could not allocate its working memory.")

    cdef fill_design(self, fr_design *out, design):
        values = design.values
        out.n_rows, out.n_coefs, out.intercept = design.n_rows, design.n_coefs, design.intercept
        if values is None:
            return
        if values.shape[0] != out.n_rows:
            raise ValueError(f"X has {values.shape[0]} rows, not {out.n_rows}.")
        out.n_columns = values.shape[1]
        self.borrowed.append(values)
        if not isinstance(values, np.ndarray):
            if out.n_columns + out.intercept != out.n_coefs:
                raise ValueError("A sparse X must have a column for each slope.")
            out.storage = FR_CSR
            out.row_start = <int64_t *>self.borrow(values.indptr, np.int64, out.n_rows + 1)
            stored = out.row_start[out.n_rows]
            out.column = <int32_t *>self.borrow(values.indices[:stored], np.int32, stored)
            out.values = NULL if design.all_ones else self.doubles(values.data[:stored], stored)
            return
        if values.dtype not in (np.float64, np.float32) or not values.flags.aligned:
            raise ValueError("A dense X must be aligned, native float64 or float32.")
        out.storage = FR_FLOAT64 if values.itemsize == 8 else FR_FLOAT32
        out.values = <void *><size_t>values.__array_interface__["data"][0]
        out.row_stride = values.strides[0] // values.itemsize
        out.column_stride = values.strides[1] // values.itemsize
        out.centre = self.doubles(design.centre, out.n_columns)
        out.inverse_scale = self.doubles(design.inverse_scale, out.n_columns)
        out.slot = <int32_t *>self.borrow(design.slot, np.int32, out.n_columns)

    cdef fill_rows(self, fr_rows *out, rows):
        memset(out, 0, sizeof(fr_rows))
        self.fill_design(&out.design, rows.design)
        cdef int64_t n = out.design.n_rows
        cdef fr_resampling *drawn = &out.resampling
        if rows.remote is None and (rows.y is None or rows.design.values is None):
            raise ValueError("Rows need X and y, or a remote pass.")
        out.y = <uint8_t *>self.borrow(rows.y, np.uint8, n)
        out.frequency = self.doubles(rows.frequency, n)
        out.weight = self.doubles(rows.weight, n)
        out.offset = self.doubles(rows.offset, n)
        out.pseudo = self.doubles(rows.pseudo, n)
        out.first_row = rows.first_row
        plan = rows.resampling
        drawn.scheme = <fr_scheme>specs.SCHEMES.index(plan.scheme)
        drawn.seed, drawn.n_strata = plan.seed, plan.n_strata
        drawn.cluster = <int64_t *>self.borrow(plan.cluster, np.int64, n)
        drawn.stratum = <int32_t *>self.borrow(plan.stratum, np.int32, n)
        drawn.stratum_size = self.doubles(plan.stratum_size, drawn.n_strata)
        drawn.probability = self.doubles(plan.probability, n)
        if plan.pool is not None:
            drawn.pool_start = <int64_t *>self.borrow(plan.pool_start, np.int64, drawn.n_strata + 1)
            drawn.pool = <int64_t *>self.borrow(plan.pool, np.int64, plan.pool_start[-1])

    cdef fill_query(self, fr_query *out, query, int64_t m):
        cdef int64_t k = self.rows.design.n_coefs
        out.theta = self.doubles(query.theta, m)
        out.vector = <fr_vector_sum>specs.VECTORS.index(query.vector)
        out.matrix = <fr_matrix_sum>specs.MATRICES.index(query.matrix)
        out.draw.replicate = query.replicate
        out.draw.stratum_scale = self.doubles(query.stratum_scale, self.rows.resampling.n_strata)
        out.draw.class_weight[0], out.draw.class_weight[1] = query.class_weight
        out.inverse = self.doubles(query.inverse, k * k)
        out.direction = self.doubles(query.direction, m)
        out.anchor = self.doubles(query.anchor, k)
        out.adjust[0], out.adjust[1] = query.adjust
        out.leading = query.leading
        out.probe, out.shared, out.skips_logs = query.probe, query.shared, query.skips_logs

    cdef fill_estimator(self, fr_estimator *out, estimator):
        cdef int64_t k = self.rows.design.n_coefs
        self.fill_model(&out.model, estimator.link)
        out.penalty.unit = self.doubles(estimator.unit, k)
        out.penalty.intercept_map = self.doubles(estimator.intercept_map, k)
        out.penalty.ridge, out.penalty.intercept_ridge = estimator.ridge, estimator.intercept_ridge
        out.penalty.log_f, out.penalty.firth = estimator.log_f, estimator.firth
        out.penalty.held = <uint8_t *>self.borrow(estimator.held, np.uint8, k)
        out.class_weight[0], out.class_weight[1] = estimator.class_weight
        out.event_share, out.prior_correction = estimator.event_share, estimator.prior_correction
        out.correction = <fr_correction>specs.CORRECTIONS.index(estimator.correction)
        out.n_probes, out.pivot = estimator.n_probes, estimator.pivot
        out.shape_bounds[0], out.shape_bounds[1] = estimator.shape_bounds
        out.flac_anchor = self.doubles(estimator.flac_anchor, k)
        out.flac_inverse = self.doubles(estimator.flac_inverse, k * k)

    cdef fill_model(self, fr_model *out, link):
        cdef int64_t k = self.rows.design.n_coefs
        memset(out, 0, sizeof(fr_model))
        out.link = <fr_link>specs.LINKS.index(link.name)
        out.extra = <fr_extra>specs.EXTRAS.index(link.extra)
        out.mirrored, out.shape, out.rounding = link.mirrored, link.shape, link.rounding
        if link.series is not None:
            out.series.centre = self.doubles(link.series.centre, k)
            out.series.spread = self.doubles(link.series.spread, k * k)
            out.series.error_cost[0], out.series.error_cost[1] = link.series.error_cost


cdef fr_solver solver_of(solver) except *:
    cdef fr_solver out
    out.method = <fr_method>specs.METHODS.index(solver.method)
    out.precision = <fr_precision>specs.PRECISIONS.index(solver.precision)
    out.tol, out.max_iter, out.reuse_below = solver.tol, solver.max_iter, solver.reuse_below
    out.final_hessian, out.verify = solver.final_hessian, solver.verify
    out.slopes_suffice, out.rough_closing = solver.slopes_suffice, solver.rough_closing
    out.deviance_tol, out.cg_tol = solver.deviance_tol, solver.cg_tol
    out.cg_max_iter, out.cg_patience = solver.cg_max_iter, solver.cg_patience
    return out


cdef copy_of(const double *values, int64_t size):
    if values == NULL:
        return None
    return np.frombuffer((<const char *>values)[:8 * size], np.float64)


cdef link_twin(const fr_model *model, int64_t k):
    cdef const fr_series *near = &model.series
    series = None
    if near.centre != NULL:
        series = specs.Series(copy_of(near.centre, k), copy_of(near.spread, k * k),
                              (near.error_cost[0], near.error_cost[1]))
    return specs.Link(specs.LINKS[model.link], model.mirrored, model.shape,
                      specs.EXTRAS[model.extra], model.rounding, series)


cdef query_twin(const fr_query *query, const fr_rows *rows, int64_t m):
    cdef int64_t k = rows.design.n_coefs
    return specs.Query(
        theta=copy_of(query.theta, m),
        vector=specs.VECTORS[query.vector],
        matrix=specs.MATRICES[query.matrix],
        class_weight=(query.draw.class_weight[0], query.draw.class_weight[1]),
        replicate=query.draw.replicate,
        stratum_scale=copy_of(query.draw.stratum_scale, rows.resampling.n_strata),
        inverse=copy_of(query.inverse, k * k),
        direction=copy_of(query.direction, m),
        anchor=copy_of(query.anchor, k),
        adjust=(query.adjust[0], query.adjust[1]),
        probe=query.probe,
        leading=query.leading,
        shared=query.shared,
        skips_logs=query.skips_logs,
    )
