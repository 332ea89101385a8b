/* Dense storage. Rows are copied from where they lie into centred and scaled strips. Centring is in
 * double precision, so a large shift costs no digits in a single-precision tile. */
#include "design/dense.h"

/* The design's arrays. Column j of VALUES, which are doubles or floats, is read as
 * (x - CENTRE[j]) * INVERSE_SCALE[j]. It belongs to coefficient SLOT[j], or to none if that is -1.
 */
enum { VALUES, CENTRE, INVERSE_SCALE, SLOT };

typedef struct {
    const void *values;
    int item_size, n_columns;
    int64_t n_rows, row_stride, column_stride;
    const double *centre, *inverse_scale;
    real **targets; /* where each stored column is loaded to */
    double *shifts; /* each stored column's centre, scaled */
} matrix;

/* More would push this tile out of the second-level cache. Of a larger one, the rest is read a band
 * of rows ahead while it is loaded. */
#define MOST_BYTES_AHEAD (1 << 17)

static bool has_long_rows(const matrix *d) {
    return (int64_t)d->n_columns * TILE_ROWS * d->item_size > MOST_BYTES_AHEAD;
}

INLINE void load_by_columns(tile *t, int rows, int size) {
    const matrix d = *(const matrix *)t->state;
    for (int j = 0; j < d.n_columns; j++) {
        real *out = d.targets[j];
        const double centre = d.centre[j], factor = d.inverse_scale[j];
        const int64_t start = j * d.column_stride + t->first;
        cursor at = t->ahead.at;
        for (int i = 0; i < rows; i += DOUBLE_LANES) {
            read_ahead(&at, 1);
            write_vector(out + i, (read_vector(d.values, start + i, size) - centre) * factor);
        }
        catch_up(&t->ahead, at, rows / DOUBLE_LANES);
    }
}

/* In single precision a vector holds two rows of a square. These are the ones that the
 * transposition then leaves in order. */
#define PACKED (LANES / DOUBLE_LANES)
INLINE int row_in_square(int vector, int half) {
    return PACKED == 1  ? vector
           : LANES == 4 ? 2 * vector + half
                        : vector / 4 * 8 + 4 * half + vector % 4;
}

INLINE void transpose(vreal *square) {
    UNROLL for (int width = 1; width < DOUBLE_LANES; width *= 2) {
        const bool near = width * sizeof(real) < 16;
        vreal turned[DOUBLE_LANES];
        UNROLL for (int r = 0; r < DOUBLE_LANES / 2; r++) {
            const vreal a = square[2 * r], b = square[2 * r + 1];
            turned[r] = near ? ALTERNATE_NEAR(a, b, 0) : (vreal)ALTERNATE_FAR(a, b, 0);
            turned[r + DOUBLE_LANES / 2] =
                near ? ALTERNATE_NEAR(a, b, 1) : (vreal)ALTERNATE_FAR(a, b, 1);
        }
        UNROLL for (int r = 0; r < DOUBLE_LANES; r++) square[r] = turned[r];
    }
}

/* Transposes squares of vectors. The last square of a row overlaps the one before it. Scaling
 * first saves an operation, and with a power of two it changes no bit. */
INLINE void load_by_rows(tile *t, int rows, int size, bool long_rows) {
    const matrix d = *(const matrix *)t->state;
    real *const *targets = d.targets;
    const double *shifts = d.shifts;
    const int64_t row_bytes = size * d.row_stride;
    const char *band = (const char *)d.values + t->first * row_bytes;
    cursor at = t->ahead.at;
    for (int i = 0; i < rows; i += LANES, band += LANES * row_bytes) {
        for (int next = 0; next < d.n_columns; next += DOUBLE_LANES) {
            const int j = next + DOUBLE_LANES <= d.n_columns ? next : d.n_columns - DOUBLE_LANES;
            const vdouble factor = read_vector(d.inverse_scale, j, 8);
            const vdouble shift = read_vector(shifts, j, 8);
            vreal square[DOUBLE_LANES];
            UNROLL for (int r = 0; r < DOUBLE_LANES; r++) {
                union {
                    vdouble halves[PACKED];
                    vwidened whole;
                } scaled;
                UNROLL for (int half = 0; half < PACKED; half++) {
                    const char *row = band + j * size + row_in_square(r, half) * row_bytes;
                    if (long_rows)
                        __builtin_prefetch((void *)((uintptr_t)row + LANES * row_bytes), 0, 2);
                    else
                        read_ahead(&at, 1);
                    scaled.halves[half] = read_vector(row, 0, size) * factor - shift;
                }
                square[r] = __builtin_convertvector(scaled.whole, vreal);
            }
            transpose(square);
            UNROLL for (int c = 0; c < DOUBLE_LANES; c++) {
                *(vreal *)(targets[j + c] + i) = square[c];
            }
        }
    }
    if (!long_rows)
        catch_up(&t->ahead, at, (int64_t)rows * ((d.n_columns + DOUBLE_LANES - 1) / DOUBLE_LANES));
}

INLINE void load_from(tile *t, int size) {
    const matrix d = *(const matrix *)t->state;
    const int padded = t->vectors * LANES;
    int loaded = t->count - t->count % LANES;
    if (d.row_stride == 1)
        load_by_columns(t, loaded, size);
    else if (d.column_stride == 1 && has_long_rows(&d))
        load_by_rows(t, loaded, size, true);
    else if (d.column_stride == 1 && d.n_columns >= DOUBLE_LANES)
        load_by_rows(t, loaded, size, false);
    else
        loaded = 0;
    for (int j = 0; j < d.n_columns && loaded < padded; j++) {
        real *out = d.targets[j];
        const double centre = d.centre[j], factor = d.inverse_scale[j];
        for (int i = loaded; i < t->count; i++) {
            const int64_t index = (t->first + i) * d.row_stride + j * d.column_stride;
            out[i] = (real)((read_number(d.values, index, size) - centre) * factor);
        }
        for (int i = t->count; i < padded; i++)
            out[i] = 0;
    }
}

/* Spreads the reading of the next tile over as much arithmetic as the last tile took. */
static void plan_lookahead(tile *t) {
    const matrix *d = t->state;
    const int64_t size = d->item_size, next = t->first + TILE_ROWS;
    const bool by_columns = d->row_stride == 1;
    const bool nearly_packed =
        d->column_stride == 1 && d->row_stride > 0 && d->row_stride <= 2 * (int64_t)d->n_columns;
    const int64_t beats = t->ahead.beats;
    lookahead *a = &t->ahead;
    *a = (lookahead){.at = {(uintptr_t)t, 0}};
    if (next + TILE_ROWS > d->n_rows || beats == 0 || d->n_columns == 0 ||
        !(by_columns || nearly_packed))
        return;
    a->runs_left = by_columns ? d->n_columns : 1;
    a->run_bytes = size * TILE_ROWS * d->row_stride;
    if (!by_columns && has_long_rows(d))
        a->run_bytes = MOST_BYTES_AHEAD;
    a->run_stride = size * d->column_stride;
    a->at = (cursor){(uintptr_t)d->values + (uintptr_t)(size * next * d->row_stride),
                     a->runs_left * a->run_bytes / beats + 1};
    a->run_end = a->at.next + a->run_bytes;
}

static void load(tile *t) {
    plan_lookahead(t);
    if (t->design->arrays[VALUES].item_size == 4)
        load_from(t, 4);
    else
        load_from(t, 8);
}

static tile_needs needs(const fr_design *design, tile_queries queries) {
    (void)queries;
    const size_t columns = (size_t)design->arrays[VALUES].width;
    return (tile_needs){design->n_coefs,
                        sizeof(matrix) + columns * (sizeof(real *) + sizeof(double))};
}

static void open_tile(tile *t, tile_queries queries) {
    (void)queries;
    const fr_array *arrays = t->design->arrays, x = arrays[VALUES];
    const int32_t *slot = arrays[SLOT].data;
    matrix *d = t->state;
    *d = (matrix){x.data,
                  x.item_size,
                  (int)x.width,
                  x.length,
                  x.row_stride,
                  x.column_stride,
                  arrays[CENTRE].data,
                  arrays[INVERSE_SCALE].data,
                  (real **)(d + 1),
                  (double *)((real **)(d + 1) + x.width)};
    for (int j = 0; j < d->n_columns; j++) {
        d->shifts[j] = d->centre[j] * d->inverse_scale[j];
        d->targets[j] = t->columns[slot[j] < 0 ? t->width + SPARE_COLUMNS - 1 : slot[j]].at;
    }
}

static int64_t most_blocks(const fr_design *design) {
    (void)design;
    return MOST_BLOCKS;
}

const storage KERNEL(dense) = {
    .needs = needs,
    .most_blocks = most_blocks,
    .open = open_tile,
    .load = load,
    .dot = KERNEL(dense_dot),
    .accumulate = KERNEL(dense_accumulate),
    .gram = KERNEL(dense_gram),
    .diagonal = KERNEL(dense_diagonal),
    .quadratic = KERNEL(dense_quadratic),
};
