/* A cascade of direct-form-I biquads, one frame at a time.
 *
 * Coefficients are Q30. The input is shifted to 30 bits, and each section is scaled by the
 * absolute sum of the impulse response up to it, so no signal exceeds 2^29 by more than rounding
 * and the 64-bit sum stays below 2^63. Rounding errors are fed back, which keeps poles near the
 * unit circle from amplifying them.
 */
#ifndef EG_BIQUAD_H
#define EG_BIQUAD_H

#include "eg_math.h"

typedef struct {
    int32_t k[7];    /* b0, b1, b2, -a1, -a2; then -a1 and -a2 rounded to whole numbers */
    int32_t b_shift; /* further fractional bits of the b's */
    int32_t dc_gain; /* Q24 */
} eg_biquad;

typedef struct {
    const eg_biquad *sections;
    uint32_t count, channels;
    int32_t shift; /* of the input to the left; -1 at least */
    /* The sections expect x[n] - x[n - 1], which saturates to 30 - shift bits. */
    bool differenced;
} eg_cascade;

/* A channel's memory: its last sample, x1, x2, then y1, y2, error1, error2 of each section. */
#define EG_CASCADE_WORDS(sections) (3 + 4 * (sections))

EG_INLINE int32_t eg_cascade_input(const eg_cascade *filter, int32_t x, int32_t *last,
                                   uint32_t *flags)
{
    if (filter->differenced) {
        const int32_t step = eg_saturate32((int64_t)x - *last, flags);
        *last = x;
        x = eg_saturate(step, 30 - filter->shift, flags);
    }
    return filter->shift < 0 ? x >> 1 : x * ((int32_t)1 << eg_max(filter->shift, 0));
}

/* Fills zeroed memory as if `in` had been the input for ever. */
EG_INLINE void eg_cascade_settle(const eg_cascade *filter, int32_t *memory, const int32_t *in,
                                 uint32_t *flags)
{
    EG_NO_UNROLL
    for (uint32_t c = 0; c < filter->channels; c++, memory += EG_CASCADE_WORDS(filter->count)) {
        memory[0] = in[c];
        int32_t x = eg_cascade_input(filter, in[c], memory, flags);
        memory[1] = memory[2] = x;
        for (uint32_t s = 0; s < filter->count; s++) {
            x = eg_narrow32((int64_t)x * filter->sections[s].dc_gain, 24, flags);
            memory[3 + 4 * s] = memory[4 + 4 * s] = x;
        }
    }
}

EG_INLINE void eg_cascade_step(const eg_cascade *filter, int32_t *memory, const int32_t *in,
                               int32_t *out, uint32_t *flags)
{
    EG_NO_UNROLL
    for (uint32_t c = 0; c < filter->channels; c++) {
        int32_t x = eg_cascade_input(filter, in[c], memory, flags);
        int32_t x1 = memory[1], x2 = memory[2];
        memory[1] = x;
        memory[2] = x1;
        memory += 3;
        EG_UNROLL(6)
        for (uint32_t s = 0; s < filter->count; s++, memory += 4) {
            const eg_biquad *section = &filter->sections[s];
            const int64_t sum = eg_biquad_sum(section->k, section->b_shift, x, &x1, &x2, memory);
            memory[0] = x = (int32_t)(sum >> 30);
            memory[2] = (int32_t)sum & (EG_ONE_Q30 - 1);
        }
        out[c] = x;
    }
}

#endif
