/* Copies dense rows, where they lie, into centred and scaled strips. Centring is in double
 * precision, so a large shift costs no digits in a single-precision tile. */
#include "design/tile.h"

typedef float vfloat_half __attribute__((vector_size(DOUBLE_LANES * sizeof(float))));
typedef real vreal_part __attribute__((vector_size(DOUBLE_LANES * sizeof(real))));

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

INLINE real *column_of(const tile *t, int j) {
    const int slot = t->design->slot[j];
    return t->columns[slot < 0 ? t->design->n_coefs + SPARE_COLUMNS - 1 : slot].at;
}

INLINE void load_by_columns(const tile *t, int rows, fr_storage storage) {
    const fr_design d = *t->design;
    for (int j = 0; j < d.n_columns; j++) {
        real *out = column_of(t, j);
        const double centre = d.centre[j], factor = d.inverse_scale[j];
        const int64_t start = j * d.column_stride + t->first;
        for (int i = 0; i < rows; i += DOUBLE_LANES)
            write_vector(out + i, (read_vector(d.values, start + i, storage) - centre) * factor);
    }
}

/* Transposes squares of vectors. The last square overlaps the one before it. */
INLINE void load_by_rows(const tile *t, int rows, fr_storage storage) {
    const fr_design d = *t->design;
    for (int i = 0; i < rows; i += DOUBLE_LANES) {
        for (int next = 0; next < d.n_columns; next += DOUBLE_LANES) {
            const int j = next + DOUBLE_LANES <= d.n_columns ? next : d.n_columns - DOUBLE_LANES;
            const vdouble centre = read_vector(d.centre, j, FR_FLOAT64);
            const vdouble factor = read_vector(d.inverse_scale, j, FR_FLOAT64);
            vdouble square[DOUBLE_LANES], turned[DOUBLE_LANES];
            UNROLL for (int r = 0; r < DOUBLE_LANES; r++) {
                const int64_t index = (t->first + i + r) * d.row_stride + j;
                square[r] = (read_vector(d.values, index, storage) - centre) * factor;
            }
            UNROLL for (int width = DOUBLE_LANES; width > 1; width /= 2) {
                UNROLL for (int r = 0; r < DOUBLE_LANES / 2; r++) {
                    turned[r] = ALTERNATE_DOUBLES(square[2 * r], square[2 * r + 1], 0);
                    turned[r + DOUBLE_LANES / 2] =
                        ALTERNATE_DOUBLES(square[2 * r], square[2 * r + 1], 1);
                }
                UNROLL for (int r = 0; r < DOUBLE_LANES; r++) square[r] = turned[r];
            }
            UNROLL for (int c = 0; c < DOUBLE_LANES; c++) {
                write_vector(column_of(t, j + c) + i, square[c]);
            }
        }
    }
}

INLINE void load_from(tile *t, fr_storage storage) {
    const fr_design d = *t->design;
    const int padded = t->vectors * LANES;
    int loaded = t->count - t->count % DOUBLE_LANES;
    if (d.row_stride == 1)
        load_by_columns(t, loaded, storage);
    else if (d.column_stride == 1 && d.n_columns >= DOUBLE_LANES)
        load_by_rows(t, loaded, storage);
    else
        loaded = 0;
    for (int j = 0; j < d.n_columns && loaded < padded; j++) {
        real *out = column_of(t, j);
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

void KERNEL(load_dense)(tile *t) {
    if (t->design->storage == FR_FLOAT32)
        load_from(t, FR_FLOAT32);
    else
        load_from(t, FR_FLOAT64);
}
