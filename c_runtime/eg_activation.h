/* Layers that work value by value: scaling, activations, sums and products.
 *
 * Inputs are int16_t; products are taken in 64 bits, and outputs saturate.
 */
#ifndef EG_ACTIVATION_H
#define EG_ACTIVATION_H

#include "eg_tensor.h"

/* 1 / (1 + e^-x) in Q30, within 6e-5, for x with -3 to 20 fractional bits.
 * `table` holds the function in Q16 at -16, -16 + 1/16 ... 16. */
EG_INLINE int32_t eg_logistic(const uint16_t *table, int32_t x, int32_t bits)
{
    const int32_t within = eg_clamp(x, bits + 5);
    const uint32_t q27 = (uint32_t)within << (27 - bits);
    const uint16_t *const knot = table + 256 + ((int32_t)q27 >> 23);
    return knot[0] * (1 << 14) + (knot[1] - knot[0]) * (int32_t)(q27 >> 9 & 0x3FFFu);
}

/* tanh(x) in Q30, within 1.2e-4, for x with -2 to 21 fractional bits. */
EG_INLINE int32_t eg_tanh(const uint16_t *table, int32_t x, int32_t bits)
{
    return 2 * eg_logistic(table, x, bits - 1) - EG_ONE_Q30;
}

/* A line for each channel. */
typedef struct {
    const eg_line *lines;
    int32_t shift;
    uint32_t size, channels;
    bool wide;
} eg_scaling;

EG_INLINE void eg_scaling_run(const eg_scaling *p, const int16_t *in, void *out, uint32_t *flags)
{
    EG_NO_UNROLL
    for (uint32_t channel = 0; channel < p->channels; channel++) {
        const eg_line *const line = &p->lines[channel];
        EG_NO_UNROLL
        for (uint32_t i = channel; i < p->size; i += p->channels) {
            eg_put(out, p->wide, i, eg_on_line(line, p->shift, in[i], flags), flags);
        }
    }
}

/* One gain above 0 and another below, then a clamp: ReLU, leaky ReLU, clipping, |x|. */
typedef struct {
    uint32_t size;
    eg_gain above, below;
    int32_t low, high;
    bool wide;
} eg_ramp;

EG_INLINE void eg_ramp_run(const eg_ramp *p, const int16_t *in, void *out, uint32_t *flags)
{
    EG_NO_UNROLL
    for (uint32_t i = 0; i < p->size; i++) {
        /* What overflows here is clamped next, or saturates in eg_put. */
        uint32_t ignored = 0;
        const int32_t y =
            in[i] < 0 ? eg_scale(in[i], p->below, &ignored) : eg_scale(in[i], p->above, &ignored);
        const int32_t clamped = eg_max(eg_min(y, p->high), p->low);
        *flags |= clamped == y ? ignored : 0;
        eg_put(out, p->wide, i, clamped, flags);
    }
}

enum { EG_SIGMOID, EG_TANH, EG_ELU };

/* `to_argument` gives x in Q20 (for ELU, as a base-2 exponent), and `from_curve` takes Q30. */
typedef struct {
    uint32_t size;
    int32_t function;
    const uint16_t *table;
    eg_gain to_argument, from_curve;
    eg_gain above; /* ELU's straight part */
    bool wide;
} eg_curve;

EG_INLINE void eg_curve_run(const eg_curve *p, const int16_t *in, void *out, uint32_t *flags)
{
    EG_NO_UNROLL
    for (uint32_t i = 0; i < p->size; i++) {
        uint32_t ignored = 0; /* each curve is flat long before its argument saturates */
        const int32_t x = eg_scale(in[i], p->to_argument, &ignored);
        int32_t y;
        if (p->function != EG_ELU) {
            y = p->function == EG_TANH ? eg_tanh(p->table, x, 20) : eg_logistic(p->table, x, 20);
            y = eg_scale(y, p->from_curve, flags);
        } else if (in[i] < 0) {
            y = eg_scale(eg_exp2_negative(eg_abs(x), 20) - EG_ONE_Q30, p->from_curve, flags);
        } else {
            y = eg_scale(in[i], p->above, flags);
        }
        eg_put(out, p->wide, i, y, flags);
    }
}

/* (first * a + second * b) / 2^shift; or, as a product, first * a * b / 2^shift. */
typedef struct {
    uint32_t size;
    bool product;
    int32_t first, second, shift;
    bool wide;
} eg_merge;

EG_INLINE void eg_merge_run(const eg_merge *p, const int16_t *a, const int16_t *b, void *out,
                            uint32_t *flags)
{
    EG_NO_UNROLL
    for (uint32_t i = 0; i < p->size; i++) {
        const int64_t y = p->product ? (int64_t)(a[i] * b[i]) * p->first
                                     : eg_smlal(a[i], p->first, (int64_t)b[i] * p->second);
        eg_put(out, p->wide, i, eg_narrow(y, p->shift, flags), flags);
    }
}

#endif
