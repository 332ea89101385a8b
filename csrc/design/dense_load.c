/* Copies dense rows, where they lie, into centred and scaled strips. Centring is in double
 * precision, so a large shift costs no digits in a single-precision tile. */
#include "design/tile.h"

typedef float vfloat_half __attribute__((vector_size(DOUBLE_LANES * sizeof(float))));
typedef real vreal_part __attribute__((vector_size(DOUBLE_LANES * sizeof(real))));

/* More would push this tile out of the second-level cache. Of a larger one, the rest is read a band
 * of rows ahead while it is loaded. */
#define MOST_BYTES_AHEAD (1 << 17)

static bool has_long_rows(const fr_design *d) {
    return (int64_t)d->n_columns * TILE_ROWS * (d->storage == FR_FLOAT32 ? 4 : 8) >
           MOST_BYTES_AHEAD;
}

INLINE vdouble read_vector(const void *values, int64_t index, fr_storage storage) {
    if (storage == FR_FLOAT32) {
        vfloat_half narrow;
        memcpy(&narrow, (const float *)values + index, sizeof narrow);
        return __builtin_convertvector(narrow, vdouble);
    }
    vdouble wide;
    memcpy(&wide, (const double *)values + index, sizeof wide);
    return wide;
}

INLINE void write_vector(real *out, vdouble x) {
    const vreal_part converted = __builtin_convertvector(x, vreal_part);
    memcpy(out, &converted, sizeof converted);
}

INLINE void load_by_columns(tile *t, int rows, fr_storage storage) {
    const fr_design d = *t->design;
    for (int j = 0; j < d.n_columns; j++) {
        real *out = t->targets[j];
        const double centre = d.centre[j], factor = d.inverse_scale[j];
        const int64_t start = j * d.column_stride + t->first;
        cursor at = t->ahead.at;
        for (int i = 0; i < rows; i += DOUBLE_LANES) {
            read_ahead(&at, 1);
            write_vector(out + i, (read_vector(d.values, start + i, storage) - centre) * factor);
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
INLINE void load_by_rows(tile *t, int rows, fr_storage storage, bool long_rows) {
    const fr_design d = *t->design;
    real *const *targets = t->targets;
    const double *shifts = t->shifts;
    const int64_t size = storage == FR_FLOAT32 ? 4 : 8, row_bytes = size * d.row_stride;
    const char *band = (const char *)d.values + t->first * row_bytes;
    cursor at = t->ahead.at;
    for (int i = 0; i < rows; i += LANES, band += LANES * row_bytes) {
        for (int next = 0; next < d.n_columns; next += DOUBLE_LANES) {
            const int j = next + DOUBLE_LANES <= d.n_columns ? next : d.n_columns - DOUBLE_LANES;
            const vdouble factor = read_vector(d.inverse_scale, j, FR_FLOAT64);
            const vdouble shift = read_vector(shifts, j, FR_FLOAT64);
            vreal square[DOUBLE_LANES];
            UNROLL for (int r = 0; r < DOUBLE_LANES; r++) {
                union {
                    vdouble halves[PACKED];
                    vwidened whole;
                } scaled;
                if (!long_rows)
                    read_ahead(&at, PACKED);
                UNROLL for (int half = 0; half < PACKED; half++) {
                    const char *row = band + j * size + row_in_square(r, half) * row_bytes;
                    if (long_rows)
                        __builtin_prefetch((void *)((uintptr_t)row + LANES * row_bytes), 0, 2);
                    scaled.halves[half] = read_vector(row, 0, storage) * factor - shift;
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

INLINE void load_from(tile *t, fr_storage storage) {
    const fr_design d = *t->design;
    const int padded = t->vectors * LANES;
    int loaded = t->count - t->count % LANES;
    if (d.row_stride == 1)
        load_by_columns(t, loaded, storage);
    else if (d.column_stride == 1 && has_long_rows(&d))
        load_by_rows(t, loaded, storage, true);
    else if (d.column_stride == 1 && d.n_columns >= DOUBLE_LANES)
        load_by_rows(t, loaded, storage, false);
    else
        loaded = 0;
    for (int j = 0; j < d.n_columns && loaded < padded; j++) {
        real *out = t->targets[j];
        const double centre = d.centre[j], factor = d.inverse_scale[j];
        for (int i = loaded; i < t->count; i++) {
            const int64_t index = (t->first + i) * d.row_stride + j * d.column_stride;
            const double x = storage == FR_FLOAT32 ? ((const float *)d.values)[index]
                                                   : ((const double *)d.values)[index];
            out[i] = (real)((x - centre) * factor);
        }
        for (int i = t->count; i < padded; i++)
            out[i] = 0;
    }
}

/* Spreads the next tile over as many beats as the last one saw. */
static void plan_lookahead(tile *t) {
    const fr_design *d = t->design;
    const int64_t size = d->storage == FR_FLOAT32 ? 4 : 8, next = t->first + TILE_ROWS;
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

void KERNEL(load_dense)(tile *t) {
    plan_lookahead(t);
    if (t->design->storage == FR_FLOAT32)
        load_from(t, FR_FLOAT32);
    else
        load_from(t, FR_FLOAT64);
}
