/* A Kalman filter that carries a square root S of its covariance, so that S S' is positive
 * whatever the rounding.
 *
 * Each state and measurement is an int32_t with a scale of its own, and saturates. Each row of a
 * root has a block exponent in those units and a length below 2^30, which rotations keep, so a
 * variance may span any range over time. In each row of F and H, sum |w| <= 2^31. There are at
 * most 16 states and 16 measurements.
 */
#ifndef EG_KALMAN_H
#define EG_KALMAN_H

#include "eg_linear.h"

#define EG_KALMAN_MOST 16

/* Row i stands for values[i * columns ...] * 2^exponents[i]. */
typedef struct {
    const int32_t *values, *exponents;
    uint32_t columns;
} eg_rows;

typedef struct {
    uint32_t states, measurements;
    eg_rows f, h;
    eg_rows q, r;     /* square roots; no exponent is below -160, which bounds all others */
    int32_t row_bits; /* entries this large keep a row's length below 2^30 */
} eg_kalman;

/* The working array has a row for each measurement and then each state, of this many columns. */
EG_INLINE uint32_t eg_kalman_width(const eg_kalman *k)
{
    return 2 * k->states + k->measurements;
}

/* Row i of `weights` times the leading `used` columns of `from`, then row i of `noise`, then
 * zeros. Returns the exponent. */
EG_INLINE int32_t eg_kalman_row(const eg_kalman *k, const eg_rows *weights, const eg_rows *noise,
                                uint32_t i, eg_rows from, uint32_t used, int32_t *row)
{
    const int32_t *const weight = weights->values + i * k->states;
    int64_t sums[2 * EG_KALMAN_MOST];
    uint32_t unused = 0; /* the shifts are chosen so that nothing saturates */
    int32_t top = -1000;
    EG_NO_UNROLL
    for (uint32_t j = 0; j < k->states; j++) {
        if (weight[j]) {
            top = eg_max(top, from.exponents[j] + 32 - eg_clz(eg_abs(weight[j])));
        }
    }
    for (uint32_t c = 0; c < used; c++) {
        EG_OPAQUE(c);
        sums[c] = 0;
    }
    EG_NO_UNROLL
    for (uint32_t j = 0; j < k->states; j++) {
        if (weight[j]) {
            /* At most 2^28, so 16 products with entries below 2^30 fit. */
            const int32_t factor = eg_narrow(weight[j], top - 28 - from.exponents[j], &unused);
            for (uint32_t c = 0; c < used; c++) {
                sums[c] += (int64_t)factor * from.values[j * from.columns + c];
            }
        }
    }
    uint64_t spread = 0;
    for (uint32_t c = 0; c < used; c++) {
        spread |= (uint64_t)(sums[c] ^ sums[c] >> 63);
    }
    const int32_t unit = top - 28 + weights->exponents[i];
    const int32_t needed = unit + eg_bit_length(spread) - k->row_bits;
    const int32_t exponent = eg_max(needed, noise->exponents[i]);
    EG_NO_UNROLL
    for (uint32_t c = 0; c < used; c++) {
        row[c] = eg_narrow(sums[c], exponent - unit, &unused);
    }
    const int32_t drop = eg_min(exponent - noise->exponents[i], 31);
    EG_NO_UNROLL
    for (uint32_t c = 0; c < eg_kalman_width(k) - used; c++) {
        const int32_t value = c < noise->columns ? noise->values[i * noise->columns + c] : 0;
        row[used + c] = ((2 * value >> drop) + 1) >> 1;
    }
    return exponent;
}

/* Scales a row to length 1 in Q30, and returns the length that it had. */
EG_INLINE int32_t eg_kalman_normalise(int32_t *row, uint32_t width)
{
    uint32_t unused = 0;
    const uint64_t energy = (uint64_t)eg_dot32(row, row, width, 0);
    if (!energy) {
        return 0;
    }
    const int32_t up = eg_max(eg_clz64(energy) - 4, 0) / 2;
    const int64_t square = (int64_t)(energy << 2 * up);
    int32_t root = (int32_t)eg_sqrt((uint64_t)square);
    root += eg_scale64(square - (int64_t)root * root, eg_reciprocal((uint64_t)root, -1), &unused);
    /* The root is 2^29 or more, so its inverse in Q29 is at most 2^30. */
    const int32_t inverse = eg_scale(1, eg_reciprocal((uint64_t)root, 59), &unused);
    for (uint32_t c = 0; c < width; c++) {
        row[c] = (int32_t)(((int64_t)(row[c] * (1 << up)) * inverse + (1 << 28)) >> 29);
    }
    return (int32_t)(((2 * (uint32_t)root >> up) + 1) >> 1);
}

/* One step of the covariance, both prediction and update. Modified Gram-Schmidt takes
 *
 *     | H F S   H sqrt Q   sqrt R |        | sqrt(H P H' + R)      0    |
 *     |  F S     sqrt Q      0    |   to   |   scaled gain       next S |
 *
 * `gains` gets a row for each measurement: what its innovation adds to every later row. */
EG_INLINE void eg_kalman_advance(const eg_kalman *k, int32_t *root, int32_t *root_exponents,
                                 int32_t *array, int32_t *exponents, eg_gain *gains)
{
    const uint32_t n = k->states, m = k->measurements, width = eg_kalman_width(k);
    const eg_rows last = {root, root_exponents, n};
    const eg_rows predicted = {array + m * width, exponents + m, width};
    uint32_t unused = 0;
    EG_NO_UNROLL
    for (uint32_t i = 0; i < n; i++) {
        exponents[m + i] = eg_kalman_row(k, &k->f, &k->q, i, last, n, array + (m + i) * width);
    }
    EG_NO_UNROLL
    for (uint32_t i = 0; i < m; i++) {
        exponents[i] = eg_kalman_row(k, &k->h, &k->r, i, predicted, 2 * n, array + i * width);
    }
    eg_copy(root_exponents, exponents + m, n);
    EG_NO_UNROLL
    for (uint32_t i = 0; i < m + n; i++) {
        int32_t *const pivot = array + i * width;
        const int32_t length = eg_kalman_normalise(pivot, width);
        const eg_gain inverse = eg_reciprocal(i < m ? (uint64_t)length : 0u, 0);
        EG_NO_UNROLL
        for (uint32_t j = m; j <= i; j++) {
            root[(j - m) * n + i - m] = j == i ? length : 0;
        }
        EG_NO_UNROLL
        for (uint32_t j = i + 1; j < m + n; j++) {
            int32_t *const row = array + j * width;
            const int32_t along = (int32_t)(eg_dot32(row, pivot, width, 1 << 29) >> 30);
            EG_UNROLL(8)
            for (uint32_t c = 0; c < width; c++) {
                row[c] -= (int32_t)(((int64_t)along * pivot[c] + (1 << 29)) >> 30);
            }
            if (i < m) {
                const int32_t bits = 32 - eg_clz(eg_abs(along) | 1u);
                eg_gain *const gain = &gains[i * (m + n) + j];
                gain->mantissa = eg_narrow32((int64_t)along * inverse.mantissa, bits, &unused);
                gain->shift = inverse.shift - bits + exponents[i] - exponents[j];
            } else {
                root[(j - m) * n + i - m] = along;
            }
        }
    }
}

EG_INLINE void eg_kalman_apply(const eg_rows *matrix, uint32_t rows, const int32_t *x, int32_t *out,
                               uint32_t *flags)
{
    EG_NO_UNROLL
    for (uint32_t i = 0; i < rows; i++) {
        const int64_t sum = eg_dot32(matrix->values + i * matrix->columns, x, matrix->columns, 0);
        out[i] = eg_narrow(sum, -matrix->exponents[i], flags);
    }
}

/* One step of the state x. The measurements are taken one after another, each correcting what is
 * expected of the rest. `split`, unless NULL, gets each one's prediction and its remainder. */
EG_INLINE void eg_kalman_step(const eg_kalman *k, const eg_gain *gains, const eg_gain *input_gains,
                              const int32_t *in, int32_t *x, int32_t *split, uint32_t *flags)
{
    const uint32_t n = k->states, m = k->measurements;
    int32_t expected[2 * EG_KALMAN_MOST], z[EG_KALMAN_MOST];
    eg_kalman_apply(&k->f, n, x, expected + m, flags);
    eg_kalman_apply(&k->h, m, expected + m, expected, flags);
    EG_NO_UNROLL
    for (uint32_t i = 0; i < m; i++) {
        z[i] = eg_scale(in[i], input_gains[i], flags);
        if (split) {
            split[2 * i] = expected[i];
            split[2 * i + 1] = eg_saturate32((int64_t)z[i] - expected[i], flags);
        }
    }
    EG_NO_UNROLL
    for (uint32_t i = 0; i < m; i++, gains += m + n) {
        const int32_t innovation = eg_saturate32((int64_t)z[i] - expected[i], flags);
        EG_NO_UNROLL
        for (uint32_t j = i + 1; j < m + n; j++) {
            expected[j] =
                eg_add_saturating(expected[j], eg_scale(innovation, gains[j], flags), flags);
        }
    }
    eg_copy(x, expected + m, n);
}

#endif
