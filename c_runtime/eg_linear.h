/* Division, correlation and linear systems, for models that adapt on the device.
 *
 * Each function states its formats. Results beyond them saturate.
 */
#ifndef EG_LINEAR_H
#define EG_LINEAR_H

#include "eg_math.h"

/* How many bits a value takes; 0 for 0. */
EG_INLINE int32_t eg_bit_length(uint64_t value)
{
    return value ? 64 - eg_clz64(value) : 0;
}

/* 2^fraction_bits / value, within 2^-27 of itself. For 0 it is 0. */
EG_SHARED eg_gain eg_reciprocal(uint64_t value, int32_t fraction_bits)
{
    eg_gain inverse = {0, 32};
    if (value) {
        const int32_t zeros = eg_clz64(value);
        inverse.mantissa = eg_ratio((uint32_t)1 << 31, (uint32_t)(value << zeros >> 32));
        inverse.shift = 93 - zeros - fraction_bits;
    }
    return inverse;
}

/* part / (part + rest) in Q30, for a sum below 2^63. It is 0 when both are. */
EG_INLINE int32_t eg_share(uint64_t part, uint64_t rest, uint32_t *flags)
{
    return eg_scale64((int64_t)part, eg_reciprocal(part + rest, 30), flags);
}

EG_INLINE int32_t eg_add_saturating(int32_t a, int32_t b, uint32_t *flags)
{
    return eg_saturate32((int64_t)a + b, flags);
}

/* a * b / 2^30, rounded down, for a result that fits. */
EG_INLINE int32_t eg_times_q30(int32_t a, int32_t b)
{
    return (int32_t)((int64_t)a * b >> 30);
}

/* The caller bounds the sum. */
EG_INLINE int64_t eg_dot32(const int32_t *a, const int32_t *b, uint32_t count, int64_t sum)
{
    EG_UNROLL(16)
    for (uint32_t left = count / 4; left; left--) {
        sum = eg_smlal4(&a, &b, sum);
    }
    for (uint32_t i = 0; i < count % 4; i++) {
        sum = eg_smlal(a[i], b[i], sum);
    }
    return sum;
}

/* sums[0], [2] and [4] = the sum of a[i] * b[i + 0], [i + 2] and [i + 4], exactly, over
 * 6 * `sixes` values of i. It reads 4 more values of b than of a. */
EG_SHARED void eg_correlate_even(const int16_t *a, const int16_t *b, uint32_t sixes, int64_t *sums)
{
    int64_t lag0 = 0, lag2 = 0, lag4 = 0;
    eg_pair b0 = eg_load_pair(b), b1 = eg_load_pair(b + 2);
    b += 4;
    EG_UNROLL(4)
    for (; sixes; sixes--) {
        eg_pair x, b2;
        eg_load_pairs(&a, &b, &x, &b2);
        lag0 = eg_smlald(x, b0, lag0);
        lag2 = eg_smlald(x, b1, lag2);
        lag4 = eg_smlald(x, b2, lag4);
        eg_load_pairs(&a, &b, &x, &b0);
        lag0 = eg_smlald(x, b1, lag0);
        lag2 = eg_smlald(x, b2, lag2);
        lag4 = eg_smlald(x, b0, lag4);
        eg_load_pairs(&a, &b, &x, &b1);
        lag0 = eg_smlald(x, b2, lag0);
        lag2 = eg_smlald(x, b0, lag2);
        lag4 = eg_smlald(x, b1, lag4);
    }
    sums[0] = lag0;
    sums[2] = lag2;
    sums[4] = lag4;
}

/* Six consecutive lags. It reads 5 more values of b than of a. */
EG_INLINE void eg_correlate6(const int16_t *a, const int16_t *b, uint32_t sixes, int64_t sums[6])
{
    eg_correlate_even(a, b, sixes, sums);
    eg_correlate_even(a, b + 1, sixes, sums + 1);
}

/* Levinson's recursion, on a positive definite Toeplitz matrix whose first row r is Q30.
 *
 * Its state is the prediction-error filter a, in Q25 with a[0] = 1, and that filter's error in
 * Q55. The caller keeps a within 32 and the solution x, Q23, within 256. Sums of products are
 * taken modulo 2^64; their true values are far smaller.
 */
#define EG_LEVINSON_ONE ((int32_t)1 << 25)

/* The sum of a[i] * r[-i] over `count` values of i. */
EG_SHARED int64_t eg_convolve32(const int32_t *a, const int32_t *r, uint32_t count)
{
    int64_t sum = 0;
    EG_NO_UNROLL
    for (; count % 4; count--) {
        sum = eg_smlal(*a++, *r--, sum);
    }
    EG_UNROLL(2)
    for (; count; count -= 4, a += 4, r -= 4) {
        const int32_t a0 = a[0], a1 = a[1], a2 = a[2], a3 = a[3];
        const int32_t r0 = r[0], r1 = r[-1], r2 = r[-2], r3 = r[-3];
        sum = eg_smlal(a3, r3, eg_smlal(a2, r2, eg_smlal(a1, r1, eg_smlal(a0, r0, sum))));
    }
    return sum;
}

/* Takes the filter from `order` to `order` + 1. `inverse` is 2^30 / error; both are updated. */
EG_SHARED void eg_levinson_raise(const int32_t *r, int32_t *a, uint32_t order, uint64_t *error,
                                 eg_gain *inverse, uint32_t *flags)
{
    const int64_t missed = eg_convolve32(a, r + order + 1, order + 1);
    const int32_t k = -1 - eg_saturate(eg_scale64(missed, *inverse, flags), 31, flags);
    a[order + 1] = 0;
    int32_t *low = a, *high = a + order + 1;
    EG_UNROLL(4)
    for (uint32_t left = (order + 3) / 2; left; left--, low++, high--) {
        const int32_t first = *low, second = *high;
        *low = eg_smmlar(2 * k, (int32_t)(2 * (uint32_t)second), first);
        *high = eg_smmlar(2 * k, (int32_t)(2 * (uint32_t)first), second);
    }
    const uint32_t kept = (uint32_t)(EG_ONE_Q30 - eg_times_q30(k, k));
    *error = (*error >> 30) * kept + ((*error & (EG_ONE_Q30 - 1)) * kept >> 30);
    *inverse = eg_reciprocal(*error, 30);
}

/* Extends x, the solution of the first `order` equations, by one more, whose right side is
 * `wanted` in Q23. The filter a is of that order. */
EG_SHARED void eg_levinson_solve(const int32_t *r, const int32_t *a, uint32_t order,
                                 eg_gain inverse, int32_t wanted, int32_t *x, uint32_t *flags)
{
    const int64_t missed = (int64_t)wanted * (1 << 29) - (eg_convolve32(x, r + order, order) >> 1);
    inverse.shift += 4;
    const int32_t step = eg_scale64(missed, inverse, flags);
    x[order] = step;
    EG_UNROLL(4)
    for (const int32_t *back = a + order; back != a; back--, x++) {
        const int32_t weight = *back, before = *x;
        *x = (int32_t)((uint32_t)before + (uint32_t)((int64_t)step * weight >> 25));
    }
}

/* Solves a small positive definite system by elimination, in place. Each row is `count`
 * coefficients and then its right side, all in one format, with the trace at most 2^30. */
EG_SHARED void eg_solve(int32_t *rows, uint32_t count, int32_t fraction_bits, int32_t *x,
                        uint32_t *flags)
{
    const uint32_t width = count + 1;
    for (uint32_t i = 0; i < count; i++) {
        const int32_t *const pivot = rows + i * width;
        const eg_gain inverse = eg_reciprocal(eg_abs(pivot[i]), 0);
        for (uint32_t j = 0; j < count; j++) {
            int32_t *const row = rows + j * width;
            for (uint32_t k = i + 1; k < width && j != i; k++) {
                const int32_t part = eg_scale64((int64_t)row[i] * pivot[k], inverse, flags);
                row[k] = eg_saturate32((int64_t)row[k] - part, flags);
            }
        }
    }
    for (uint32_t i = 0; i < count; i++, rows += width) {
        x[i] = eg_scale64(rows[count], eg_reciprocal(eg_abs(rows[i]), fraction_bits), flags);
    }
}

#endif
