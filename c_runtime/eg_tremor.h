/* Voluntary motion predicted one sample ahead by an FIR filter, and tremor as the remainder.
 *
 * Samples are shifted to 29 bits, the format of both outputs. At most 128 taps, Q24 and at most 8
 * in size, keep the 64-bit sum below 2^62, to which an offset within 2^60 is added.
 * The prediction saturates to 31 bits. At high rates a "sample" is the mean of a block of frames,
 * and the frames' outputs lie on the line through the last two predictions.
 */
#ifndef EG_TREMOR_H
#define EG_TREMOR_H

#include "eg_linear.h"
#include "eg_tremor_state.h"

#define EG_TREMOR_TAP_BITS 24

typedef struct {
    uint32_t axes, taps;
    /* Samples that each axis keeps. A copy of the last `taps` places precedes them. */
    uint32_t ring;
    int32_t input_shift;
    uint32_t block;     /* frames in a sample */
    eg_gain block_mean; /* 1 / block */
} eg_tremor;

EG_INLINE int32_t eg_tremor_input(const eg_tremor *t, int32_t x)
{
    return t->input_shift < 0 ? x >> eg_max(-t->input_shift, 0)
                              : x * ((int32_t)1 << eg_max(t->input_shift, 0));
}

/* Writes voluntary motion and tremor of one axis. */
EG_INLINE void eg_tremor_split(const eg_tremor *t, const eg_tremor_clock *clock,
                               eg_tremor_axis *axis, int32_t in, int32_t *out, uint32_t *flags)
{
    const int32_t x = eg_tremor_input(t, in);
    int32_t voluntary = axis->predicted;
    if (t->block > 1) {
        const int32_t block = (int32_t)t->block, place = 2 * (int32_t)clock->filled + 1 - block;
        const int32_t reach = place * ((EG_ONE_Q30 + block) / (2 * block));
        voluntary =
            eg_saturate(voluntary + eg_times_q30(voluntary - axis->before, reach), 31, flags);
        axis->block += x;
    }
    out[0] = voluntary;
    out[1] = x - voluntary;
}

/* Counts a frame, and says whether it completes a sample. */
EG_INLINE bool eg_tremor_tick(const eg_tremor *t, eg_tremor_clock *clock)
{
    if (t->block > 1 && ++clock->filled < t->block) {
        return false;
    }
    clock->filled = 0;
    return true;
}

EG_SHARED void eg_tremor_fill(int32_t *to, int32_t value, uint32_t count)
{
    for (; count; count--) {
        EG_OPAQUE(value);
        *to++ = value;
    }
}

/* Takes the completed sample of each axis and predicts the next. Taps run from oldest to newest. */
EG_INLINE void eg_tremor_predict(const eg_tremor *t, eg_tremor_clock *clock, eg_tremor_axis *axis,
                                 int32_t *ring, const int32_t *taps,
                                 const eg_tremor_setting *setting, const int32_t *in,
                                 uint32_t *flags)
{
    const uint32_t head = clock->head;
    EG_UNROLL(3)
    for (uint32_t c = 0; c < t->axes; c++, in++, axis++, setting++) {
        int32_t x = eg_tremor_input(t, *in);
        if (t->block > 1) {
            /* The gain's rounding must not take a mean of extreme samples out of their range. */
            x = eg_scale64(axis->block, t->block_mean, flags);
            x = eg_max(eg_min(x, ((int32_t)1 << 28) - 1), -((int32_t)1 << 28));
            axis->block = 0;
            axis->before = clock->started ? axis->predicted : x;
        }
        if (EG_UNLIKELY(!clock->started)) {
            eg_tremor_fill(ring, x, t->taps);
        }
        ring[t->taps + head] = x;
        if (EG_UNLIKELY(head + t->taps > t->ring)) {
            ring[head + t->taps - t->ring] = x;
        }
        const int64_t sum = eg_dot32(ring + head + 1, taps, t->taps, setting->offset);
        axis->predicted = eg_saturate(eg_narrow32(sum, EG_TREMOR_TAP_BITS, flags), 31, flags);
        ring += t->taps + t->ring;
        taps += t->taps;
    }
    clock->started = 1;
    clock->head = head + 1 < t->ring ? head + 1 : 0;
}

#endif
