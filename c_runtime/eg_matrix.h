/* y = W x + b for int16_t inputs and 8- or 16-bit weights; dense and convolution layers.
 *
 * Rows are interleaved a pair of inputs at a time, and padded with zeros. 16-bit weights come two
 * rows together. 8-bit weights come four together, in the same two int16_t: the low byte is the
 * weight of an odd row, and the whole int16_t, whose high byte was rounded with the low one known,
 * is that of an even row. So half the weights need no unpacking.
 *
 * Bounds hold for every input: low bytes add up in 32 bits over `run` pairs at a time, the rest in
 * 64; each sum / 2^shift fits 32 bits; multiplier <= 2^30 and |bias| <= 2^28. Hence |y| < 2^30.
 * An odd number of inputs reads one value beyond them, which has the weight 0.
 */
#ifndef EG_MATRIX_H
#define EG_MATRIX_H

#include "eg_tensor.h"

/* y = sum / 2^shift * multiplier / 2^32 + bias, where an 8-bit weight counts 256 times. */
typedef struct {
    int32_t multiplier, bias;
} eg_matrix_row;

typedef struct {
    const int16_t *weights;
    const eg_matrix_row *rows;
    uint32_t outputs; /* of one group, in a grouped convolution */
    uint32_t pairs, run;
    int32_t bits, shift;
} eg_matrix;

/* Short rows are unrolled whole, and long ones in blocks. */
#define EG_MATRIX_BLOCK 16u

EG_INLINE void eg_bytes_run(eg_halves whole[2], int32_t low[2], const int16_t **x,
                            const int16_t **w, uint32_t pairs)
{
    const uint32_t blocks = pairs > 2 * EG_MATRIX_BLOCK ? pairs / EG_MATRIX_BLOCK : 0;
    EG_NO_UNROLL
    for (uint32_t left = blocks; left; left--) {
        EG_UNROLL(16)
        for (uint32_t i = 0; i < EG_MATRIX_BLOCK; i++) {
            eg_dot_bytes_step(whole, low, x, w);
        }
    }
    EG_UNROLL(32)
    for (uint32_t left = pairs - blocks * EG_MATRIX_BLOCK; left; left--) {
        eg_dot_bytes_step(whole, low, x, w);
    }
}

EG_INLINE void eg_four_rows(const eg_matrix *p, const int16_t *x, const int16_t **w,
                            int32_t sums[4])
{
    eg_halves whole[2] = {eg_halved(0), eg_halved(0)};
    if (p->run == p->pairs) {
        int32_t low[2] = {0, 0};
        eg_bytes_run(whole, low, &x, w, p->pairs);
        sums[1] = low[0] >> (p->shift - 8);
        sums[3] = low[1] >> (p->shift - 8);
    } else {
        int64_t total[2] = {0, 0};
        EG_NO_UNROLL
        for (uint32_t runs = p->pairs / p->run; runs; runs--) {
            int32_t low[2] = {0, 0};
            eg_bytes_run(whole, low, &x, w, p->run);
            total[0] += low[0];
            total[1] += low[1];
        }
        int32_t low[2] = {0, 0};
        eg_bytes_run(whole, low, &x, w, p->pairs % p->run);
        sums[1] = (int32_t)((total[0] + low[0]) >> (p->shift - 8));
        sums[3] = (int32_t)((total[1] + low[1]) >> (p->shift - 8));
    }
    sums[0] = (int32_t)(eg_joined(whole[0]) >> p->shift);
    sums[2] = (int32_t)(eg_joined(whole[1]) >> p->shift);
}

EG_INLINE void eg_two_rows(const eg_matrix *p, const int16_t *x, const int16_t **w, int32_t sums[2])
{
    eg_halves whole[2] = {eg_halved(0), eg_halved(0)};
    const uint32_t steps = p->pairs / 2,
                   blocks = steps > 2 * EG_MATRIX_BLOCK ? steps / EG_MATRIX_BLOCK : 0;
    EG_NO_UNROLL
    for (uint32_t left = blocks; left; left--) {
        EG_UNROLL(16)
        for (uint32_t i = 0; i < EG_MATRIX_BLOCK; i++) {
            eg_dot2_steps(whole, &x, w);
        }
    }
    EG_UNROLL(32)
    for (uint32_t left = steps - blocks * EG_MATRIX_BLOCK; left; left--) {
        eg_dot2_steps(whole, &x, w);
    }
    if (p->pairs % 2) {
        eg_dot2_step(whole, &x, w);
    }
    sums[0] = (int32_t)(eg_joined(whole[0]) >> p->shift);
    sums[1] = (int32_t)(eg_joined(whole[1]) >> p->shift);
}

/* Writes one group's outputs from `out[first]` on. */
EG_INLINE void eg_multiply(const eg_matrix *p, uint32_t group, const int16_t *x, bool relu,
                           void *out, bool wide, uint32_t first, uint32_t *flags)
{
    const uint32_t together = p->bits == 8 ? 4u : 2u;
    const uint32_t passes = (p->outputs + together - 1) / together;
    const int16_t *w = p->weights + group * passes * p->pairs * 4;
    const eg_matrix_row *row = p->rows + group * p->outputs;
    EG_NO_UNROLL
    for (uint32_t done = 0; done < p->outputs; done += together) {
        int32_t sums[4];
        if (p->bits == 8) {
            eg_four_rows(p, x, &w, sums);
        } else {
            eg_two_rows(p, x, &w, sums);
        }
        EG_UNROLL(4)
        for (uint32_t i = 0; i < together; i++) {
            if (i <= (p->outputs - 1) % together || done + i < p->outputs) {
                const int32_t y = eg_smmlar(sums[i], row[done + i].multiplier, row[done + i].bias);
                eg_put(out, wide, first + done + i, relu ? eg_max(y, 0) : y, flags);
            }
        }
    }
}

/* The same matrix at each of `positions`. */
typedef struct {
    eg_matrix matrix;
    uint32_t positions, inputs;
    bool relu, wide;
} eg_dense;

EG_INLINE void eg_dense_run(const eg_dense *p, const int16_t *in, void *out, uint32_t *flags)
{
    EG_NO_UNROLL
    for (uint32_t at = 0; at < p->positions; at++) {
        eg_multiply(&p->matrix, 0, in + at * p->inputs, p->relu, out, p->wide,
                    at * p->matrix.outputs, flags);
    }
}

/* Weights are ordered by row, column and channel. `depth` is the input channels of one group. */
typedef struct {
    eg_matrix matrix;
    eg_axis rows, columns;
    uint32_t groups, depth;
    bool relu, wide;
} eg_convolution;

/* The inputs of one output position and group, in a row: in place if they lie so, else in `patch`.
 */
EG_INLINE const int16_t *eg_patch(const eg_convolution *p, const int16_t *in, uint32_t y,
                                  uint32_t x, int16_t *patch)
{
    const eg_axis *const columns = &p->columns;
    const uint32_t channels = p->groups * p->depth, left = eg_under(columns, x, 0);
    const bool unbroken = p->groups == 1 && columns->dilation == 1 && left < columns->size &&
                          left + columns->kernel <= columns->size;
    int16_t *to = patch;
    for (uint32_t tap = 0; tap < p->rows.kernel; tap++, to += columns->kernel * p->depth) {
        const uint32_t row = eg_under(&p->rows, y, tap);
        if (unbroken && row < p->rows.size) {
            const int16_t *const from = in + (row * columns->size + left) * channels;
            if (p->rows.kernel == 1) {
                return from;
            }
            eg_fill16(to, from, columns->kernel * p->depth);
            continue;
        }
        EG_NO_UNROLL
        for (uint32_t k = 0; k < columns->kernel; k++) {
            const uint32_t column = eg_under(columns, x, k);
            if (row < p->rows.size && column < columns->size) {
                eg_fill16(to + k * p->depth, in + (row * columns->size + column) * channels,
                          p->depth);
            } else {
                eg_fill16(to + k * p->depth, NULL, p->depth);
            }
        }
    }
    return patch;
}

EG_INLINE void eg_convolution_run(const eg_convolution *p, const int16_t *in, void *out,
                                  int16_t *patch, uint32_t *flags)
{
    uint32_t first = 0;
    EG_NO_UNROLL
    for (uint32_t y = 0; y < p->rows.outputs; y++) {
        EG_NO_UNROLL
        for (uint32_t x = 0; x < p->columns.outputs; x++) {
            EG_NO_UNROLL
            for (uint32_t group = 0; group < p->groups; group++, first += p->matrix.outputs) {
                const int16_t *const inputs = eg_patch(p, in + group * p->depth, y, x, patch);
                eg_multiply(&p->matrix, group, inputs, p->relu, out, p->wide, first, flags);
            }
        }
    }
}

#endif
