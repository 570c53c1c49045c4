/* WAKE's adjustment: wavelet approximations, their weights, and the FIR filter that equals the
 * prediction scheme until the next adjustment.
 *
 * With F = I, and Q and P0 multiples of I, the weighted state w.x is a scalar Kalman filter whose
 * gains do not depend on the samples, and whose first value is linear in them.
 *
 * Approximations are 16 bits, of which the window takes 14, and saturate. Wavelet filters are Q14
 * with an absolute sum below 4, so their 32-bit sums hold. Weights are Q24.
 */
#ifndef EG_WAKE_H
#define EG_WAKE_H

#include "eg_tremor_adjust.h"

enum {
    EG_WAKE_REFLECT = EG_TREMOR_SHARED_TASKS,
    EG_WAKE_DECOMPOSE, /* one level */
    EG_WAKE_NOISE,
    EG_WAKE_RECONSTRUCT, /* one level */
    EG_WAKE_PRODUCT,     /* one entry of the normal equations: 16 * row + column */
    EG_WAKE_WEIGHTS,
    EG_WAKE_TAPS
};

typedef struct {
    uint32_t levels;
    uint32_t length, pairs;   /* of the wavelet's filter, and of each phase in `synthesis` */
    uint32_t column;          /* the even stride of `columns` */
    int32_t ridge;            /* Q30, of the trace */
    uint32_t agility;         /* w'Qw over the mean square step of the ground truth */
    const int16_t *analysis;  /* reversed, with unit gain at 0 Hz */
    const int16_t *synthesis; /* for even outputs, then for odd ones */
    const uint16_t *sizes;    /* of the window, and of each level's coefficients */
    const int32_t *starts;    /* each approximation's first value, as weights on the taps, Q28 */
} eg_wake;

typedef struct {
    int16_t *coefficients; /* level after level */
    int16_t *spare;
    int16_t *columns; /* the approximations */
    int64_t *products;
    int32_t *system, *weights;
} eg_wake_work;

/* Continues the window at both ends by point reflection. */
EG_INLINE void eg_wake_reflect(const eg_tremor_adjuster *a, int32_t *truth)
{
    int32_t *const first = truth + a->lead, *const last = first + a->window - 1;
    EG_NO_UNROLL
    for (int32_t i = 1; i <= (int32_t)a->lead; i++) {
        first[-i] = 2 * *first - first[i];
        last[i] = 2 * *last - last[-i];
    }
}

/* The sums of squares behind R and Q, and the ground truth in place of the 16-bit window. */
EG_INLINE void eg_wake_noise(const eg_tremor_adjuster *a, const eg_tremor_work *w)
{
    const int32_t *const truth = w->truth + a->lead;
    int16_t *const window = w->narrow;
    int64_t tremors = 0, steps = 0;
    int32_t last = truth[0];
    uint32_t flags = 0;
    EG_UNROLL(2)
    for (uint32_t i = 0; i < a->window; i++) {
        const int32_t now = truth[i];
        const int32_t tremor = window[i] * 128 - (now >> 3), step = (now - last) >> 3;
        tremors = eg_smlal(tremor, tremor, tremors);
        steps = eg_smlal(step, step, steps);
        window[i] = (int16_t)eg_saturate(now >> 12, 16, &flags);
        last = now;
    }
    *w->flags |= flags;
    w->job->tremor_energy = (uint64_t)tremors;
    w->job->step_energy = (uint64_t)steps;
    eg_tremor_report(a, w, (uint64_t)tremors);
}

/* The next level's coefficients, with the input mirrored at its ends. */
EG_INLINE void eg_wake_halve(const eg_wake *k, const int16_t *in, int32_t count, int32_t shift,
                             int16_t *out, uint32_t *flags)
{
    const int32_t length = (int32_t)k->length;
    EG_NO_UNROLL
    for (int32_t from = 2 - length; from < count; from += 2) {
        int32_t sum = (int32_t)1 << (shift - 1);
        if (EG_UNLIKELY(from < 0 || from + length > count)) {
            EG_NO_UNROLL
            for (int32_t i = from; i < from + length; i++) {
                sum += k->analysis[i - from] * in[i < 0 ? ~i : i < count ? i : 2 * count + ~i];
            }
        } else {
            EG_UNROLL(16)
            for (int32_t i = 0; i < length; i += 2) {
                sum = eg_smlad(eg_load_pair(in + from + i), eg_load_pair(k->analysis + i), sum);
            }
        }
        *out++ = (int16_t)eg_saturate(sum >> shift, 16, flags);
    }
}

/* The level above, without details. It writes `count` values, rounded up to an even number. */
EG_INLINE void eg_wake_double(const eg_wake *k, const int16_t *in, uint32_t count, int16_t *out,
                              uint32_t *flags)
{
    EG_NO_UNROLL
    for (const int16_t *const end = in + (count + 1) / 2; in != end; in++, out += 2) {
        int32_t even = 1 << 13, odd = 1 << 13;
        EG_UNROLL(8)
        for (uint32_t i = 0; i < 2 * k->pairs; i += 2) {
            const eg_pair pair = eg_load_pair(in + i);
            even = eg_smlad(pair, eg_load_pair(k->synthesis + i), even);
            odd = eg_smlad(pair, eg_load_pair(k->synthesis + 2 * k->pairs + i), odd);
        }
        out[0] = (int16_t)eg_saturate(even >> 14, 16, flags);
        out[1] = (int16_t)eg_saturate(odd >> 14, 16, flags);
    }
}

/* Where the coefficients of level `index` + 1 are. */
EG_INLINE int16_t *eg_wake_level(const eg_wake *k, const eg_wake_work *own, uint32_t index)
{
    int16_t *level = own->coefficients;
    for (uint32_t i = 0; i < index; i++) {
        level += k->sizes[i + 1];
    }
    return level;
}

EG_INLINE void eg_wake_reconstruct(const eg_wake *k, const eg_wake_work *own, uint32_t index,
                                   uint32_t *flags)
{
    int16_t *const column = own->columns + index * k->column;
    const int16_t *in = eg_wake_level(k, own, index);
    uint32_t raised = 0;
    EG_NO_UNROLL
    for (uint32_t level = index + 1; level--;) {
        int16_t *const out = level % 2 ? own->spare : column;
        eg_wake_double(k, in, k->sizes[level], out, &raised);
        in = out;
    }
    eg_clear(column + k->sizes[0], (k->column - k->sizes[0]) * sizeof *column);
    *flags |= raised;
}

EG_INLINE void eg_wake_product(const eg_wake *k, const eg_wake_work *own, uint32_t i, uint32_t j,
                               const int16_t *truth)
{
    const int16_t *a = own->columns + i * k->column;
    const int16_t *b = j < k->levels ? own->columns + j * k->column : truth;
    int64_t sum = 0;
    EG_UNROLL(8)
    for (uint32_t left = k->column / 2; left; left--) {
        eg_pair x, y;
        eg_load_pairs(&a, &b, &x, &y);
        sum = eg_smlald(x, y, sum);
    }
    own->products[i * (k->levels + 1) + j] = sum;
}

EG_INLINE void eg_wake_weights(const eg_wake *k, const eg_wake_work *own, uint32_t *flags)
{
    const uint32_t width = k->levels + 1;
    int64_t trace = 0;
    for (uint32_t i = 0; i < k->levels; i++) {
        trace += own->products[i * width + i];
    }
    const eg_gain inverse = eg_reciprocal((uint64_t)trace, 28);
    EG_NO_UNROLL
    for (uint32_t i = 0; i < k->levels; i++) {
        EG_NO_UNROLL
        for (uint32_t j = 0; j < width; j++) {
            const int64_t product = own->products[j < i ? j * width + i : i * width + j];
            own->system[i * width + j] = eg_scale64(product, inverse, flags);
        }
        own->system[i * width + i] += k->ridge >> 2;
    }
    eg_solve(own->system, k->levels, 24, own->weights, flags);
}

EG_INLINE void eg_wake_taps(const eg_tremor_adjuster *a, const eg_wake *k, const eg_tremor_work *w,
                            const int32_t *weights)
{
    const uint32_t count = a->stream->taps;
    /* Only the ratio of Q to R matters: both go to 29 bits, with an agility of at most 16. */
    uint64_t r = w->job->tremor_energy >> 4, q = (w->job->step_energy >> 4) * k->agility;
    const int32_t zeros = eg_clz64(r | q | 1u);
    r = r << zeros >> 35;
    q = q << zeros >> 35;
    /* After each update, the variance of w.x is the gain times R. It starts as R. */
    int32_t gain = EG_ONE_Q30;
    EG_NO_UNROLL
    for (uint32_t i = 0; i < count; i++) {
        const uint32_t variance = (uint32_t)eg_times_q30(gain, (int32_t)r) + (uint32_t)q + 1u;
        w->taps[i] = gain = eg_ratio(variance, variance + (uint32_t)r);
    }
    int32_t kept = EG_ONE_Q30;
    EG_NO_UNROLL
    for (uint32_t i = count; i--;) {
        w->taps[i] = eg_times_q30(w->taps[i], kept);
        kept -= w->taps[i];
    }
    EG_NO_UNROLL
    for (uint32_t i = 0; i < count; i++) {
        const int64_t sum = eg_dot32(k->starts + i * k->levels, weights, k->levels, 0);
        const int32_t start = eg_narrow32(sum, 28, w->flags);
        w->taps[i] = eg_add_saturating(w->taps[i] >> 6, eg_times_q30(start, kept), w->flags);
    }
    eg_tremor_install(a, w);
}

EG_INLINE void eg_wake_task(const eg_tremor_adjuster *a, const eg_wake *k, const eg_tremor_work *w,
                            const eg_wake_work *own, const eg_tremor_task *task)
{
    const uint32_t index = task->index;
    switch (task->kind) {
    case EG_WAKE_REFLECT:
        eg_wake_reflect(a, w->truth);
        break;
    case EG_WAKE_NOISE:
        eg_wake_noise(a, w);
        break;
    case EG_WAKE_DECOMPOSE:
        eg_wake_halve(k, index ? eg_wake_level(k, own, index - 1) : w->narrow, k->sizes[index],
                      index ? 14 : 16, eg_wake_level(k, own, index), w->flags);
        break;
    case EG_WAKE_RECONSTRUCT:
        eg_wake_reconstruct(k, own, index, w->flags);
        break;
    case EG_WAKE_PRODUCT:
        eg_wake_product(k, own, index / 16, index % 16, w->narrow);
        break;
    case EG_WAKE_WEIGHTS:
        eg_wake_weights(k, own, w->flags);
        break;
    case EG_WAKE_TAPS:
        eg_wake_taps(a, k, w, own->weights);
        break;
    default:
        eg_tremor_shared_task(a, w, task);
    }
}

#endif
