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

    cdef double *matrix(self, values, fr_layout layout) except? NULL:
        if layout.n_levels and isinstance(values, np.ndarray) and values.ndim == 2:
            values = Bordered.select(values, layout.first_level, layout.n_levels)
        flat = values.flat if isinstance(values, Bordered) else values
        return self.doubles(flat, fr_matrix_doubles(layout))

    cdef check(self, fr_status status):
        cdef int taken = self.control.shortcuts_taken
        if taken:
            note(*[name for bit, name in enumerate(CORE_SHORTCUTS) if taken >> bit & 1])
        if self.error is not None:
            error, self.error = self.error, None
            raise error
        if status == FR_NO_MEMORY:
            raise MemoryError("fastrare could not allocate its working memory.")

    cdef fill_array(self, fr_array *out, values):
        if values is None:
            return
        if not values.flags.aligned or not values.dtype.isnative:
            raise ValueError("The core reads only aligned arrays in the machine's byte order.")
        self.borrowed.append(values)
        out.data = <void *><size_t>values.__array_interface__["data"][0]
        out.item_size, out.length = values.itemsize, len(values)
        out.row_stride = values.strides[0] // values.itemsize
        if values.ndim == 2:
            out.width, out.column_stride = values.shape[1], values.strides[1] // values.itemsize

    cdef fill_design(self, fr_design *out, design):
        cdef fr_array *arrays = <fr_array *>self.zeros(len(design.arrays) * sizeof(fr_array))
        cdef int at
        for at, values in enumerate(design.arrays):
            self.fill_array(arrays + at, values)
        out.storage, out.arrays = STORAGES.index(design.storage), arrays
        out.n_rows, out.n_coefs, out.intercept = design.n_rows, design.n_coefs, design.intercept
        out.n_levels, out.binary = design.n_levels, design.binary

    cdef fill_rows(self, fr_rows *out, rows):
        memset(out, 0, sizeof(fr_rows))
        self.fill_design(&out.design, rows.design)
        cdef int64_t n = out.design.n_rows
        cdef fr_resampling *drawn = &out.resampling
        if rows.remote is None and (rows.y is None or not rows.design.arrays):
            raise ValueError("Rows need X and y, or a remote pass.")
        out.y = <uint8_t *>self.borrow(rows.y, np.uint8, n)
        out.frequency = self.doubles(rows.frequency, n)
        out.weight = self.doubles(rows.weight, n)
        out.offset = self.doubles(rows.offset, n)
        out.pseudo = self.doubles(rows.pseudo, n)
        out.first_row = rows.first_row
        plan = rows.resampling
        drawn.scheme = <fr_scheme>specs.SCHEMES.index(plan.scheme)
        drawn.seed, drawn.n_strata, drawn.design_based = plan.seed, plan.n_strata, plan.design_based
        drawn.cluster = <int64_t *>self.borrow(plan.cluster, np.int64, n)
        drawn.stratum = <int32_t *>self.borrow(plan.stratum, np.int32, n)
        drawn.stratum_size = self.doubles(plan.stratum_size, drawn.n_strata)
        drawn.probability = self.doubles(plan.probability, n)
        if plan.pool is None and fr_needs_table(out):
            raise ValueError("These draws need a pool of units, and rows in memory.")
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
        out.inverse = self.matrix(query.inverse, fr_layout_of(&self.rows.design, False))
        out.direction = self.doubles(query.direction, m)
        out.anchor = self.doubles(query.anchor, k)
        out.adjust[0], out.adjust[1] = query.adjust
        out.leading = query.leading
        out.probe, out.shared, out.skips_logs = query.probe, query.shared, query.skips_logs

    cdef fill_estimator(self, fr_estimator *out, estimator):
        cdef int64_t k = self.rows.design.n_coefs
        self.fill_model(&out.model, estimator.link)
        out.penalties = self.penalties(estimator.penalties, fr_layout_of(&self.rows.design, False))
        out.held = <uint8_t *>self.borrow(estimator.held, np.uint8, k)
        out.class_weight[0], out.class_weight[1] = estimator.class_weight
        out.event_share, out.prior_correction = estimator.event_share, estimator.prior_correction
        out.correction = <fr_correction>specs.CORRECTIONS.index(estimator.correction)
        out.n_probes, out.central_log_t = estimator.n_probes, estimator.central_log_t
        out.shape_bounds[0], out.shape_bounds[1] = estimator.shape_bounds
        out.flac_anchor = self.doubles(estimator.flac_anchor, k)
        out.flac_inverse = self.matrix(estimator.flac_inverse,
                                       fr_layout_of(&self.rows.design, False))

    cdef fr_penalties penalties(self, given, fr_layout layout) except *:
        cdef fr_penalty *terms = <fr_penalty *>self.zeros(len(given) * sizeof(fr_penalty))
        cdef fr_penalties out
        cdef int at
        for at, penalty in enumerate(given):
            terms[at].kind = list(specs.PENALTIES).index(penalty.name)
            terms[at].strength = penalty.strength
            terms[at].scale = self.doubles(np.asarray(penalty.scale),
                                           layout.first_level + layout.n_levels)
            if penalty.matrix is None:
                continue
            covered = np.flatnonzero(penalty.scale)
            if len(covered) != covered[-1] - covered[0] + 1 or covered[-1] >= layout.first_level:
                raise ValueError("A penalty's matrix must cover adjacent columns of the border.")
            terms[at].first, terms[at].count = covered[0], len(covered)
            terms[at].matrix = self.doubles(penalty.matrix, len(covered) ** 2)
        out.terms, out.count = terms, len(given)
        return out

    cdef fill_model(self, fr_model *out, link):
        cdef int64_t k = self.rows.design.n_coefs
        memset(out, 0, sizeof(fr_model))
        out.link = <fr_link>specs.LINKS.index(link.name)
        out.extra = <fr_extra>specs.EXTRAS.index(link.extra)
        out.mirrored, out.shape, out.rounding = link.mirrored, link.shape, link.rounding
        near = link.polynomials
        if near is not None:
            out.polynomial.centre = self.doubles(near.centre, k)
            out.polynomial.spread = self.matrix(near.spread, fr_layout_of(&self.rows.design, False))
            out.polynomial.error_cost[0], out.polynomial.error_cost[1] = near.error_cost


cdef fr_solver solver_of(solver) except *:
    cdef fr_solver out
    cdef fr_shortcuts *quick = &out.shortcuts
    out.method = <fr_method>specs.METHODS.index(solver.method)
    out.tol, out.flat_tol = solver.tol, min(solver.flat_tol, solver.tol)
    out.max_iter, out.deviance_tol, out.cg_tol = solver.max_iter, solver.deviance_tol, solver.cg_tol
    out.cg_max_iter, out.cg_patience = solver.cg_max_iter, solver.cg_patience
    given = solver.shortcuts
    quick.precision = <fr_precision>specs.PRECISIONS.index(given.precision)
    quick.lockstep, quick.reuse_below = given.lockstep, given.reuse_below
    quick.stable_rows, quick.skips_logs = given.stable_rows, given.skips_logs
    quick.single_hessian, quick.hessian_accuracy = given.single_hessian, given.hessian_accuracy
    quick.ends_on_information, quick.frozen_firth = given.ends_on_information, given.frozen_firth
    quick.vector_gammas, quick.curvature_rate = given.vector_gammas, given.curvature_rate
    return out


cdef fr_layout layout_of(matrix) except *:
    cdef fr_layout out
    out.size = out.first_level = len(matrix)
    out.n_levels = 0
    if isinstance(matrix, Bordered):
        out.first_level, out.n_levels = matrix.first_level, matrix.n_levels
    return out


cdef as_matrix(flat, fr_layout layout):
    flat = flat[:fr_matrix_doubles(layout)]
    if layout.n_levels:
        return Bordered(flat, layout.size, layout.first_level, layout.n_levels)
    return flat.reshape(layout.size, layout.size)


cdef copy_of(const double *values, int64_t size):
    if values == NULL:
        return None
    return np.frombuffer((<const char *>values)[:8 * size], np.float64)


cdef link_twin(const fr_model *model, const fr_design *design):
    cdef const fr_polynomial *near = &model.polynomial
    polynomials = None
    if near.centre != NULL:
        polynomials = specs.Polynomials(
            copy_of(near.centre, design.n_coefs),
            copy_of(near.spread, fr_matrix_doubles(fr_layout_of(design, False))),
            (near.error_cost[0], near.error_cost[1]))
    return specs.Link(specs.LINKS[model.link], model.mirrored, model.shape,
                      specs.EXTRAS[model.extra], model.rounding, polynomials)


cdef query_twin(const fr_query *query, const fr_rows *rows, int64_t m):
    cdef int64_t k = rows.design.n_coefs
    return specs.Query(
        theta=copy_of(query.theta, m),
        vector=specs.VECTORS[query.vector],
        matrix=specs.MATRICES[query.matrix],
        class_weight=(query.draw.class_weight[0], query.draw.class_weight[1]),
        replicate=query.draw.replicate,
        stratum_scale=copy_of(query.draw.stratum_scale, rows.resampling.n_strata),
        inverse=copy_of(query.inverse, fr_matrix_doubles(fr_layout_of(&rows.design, False))),
        direction=copy_of(query.direction, m),
        anchor=copy_of(query.anchor, k),
        adjust=(query.adjust[0], query.adjust[1]),
        probe=query.probe,
        leading=query.leading,
        shared=query.shared,
        skips_logs=query.skips_logs,
    )
