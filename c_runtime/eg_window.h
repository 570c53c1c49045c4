/* Windows of samples: one row per channel, oldest sample first.
 *
 * Samples are int16_t, or 24-bit values in int32_t ("wide"). Rows are aligned to one sample only.
 */
#ifndef EG_WINDOW_H
#define EG_WINDOW_H

#include "eg_math.h"

/* `wide` and `stride` are constants in every model, so testing them costs nothing. */
typedef struct {
    const void *samples;
    uint32_t stride; /* samples from one channel's row to the next */
    bool wide;
} eg_window;

EG_INLINE const int16_t *eg_row16(eg_window window, uint32_t channel)
{
    return (const int16_t *)window.samples + channel * window.stride;
}

EG_INLINE const int32_t *eg_row24(eg_window window, uint32_t channel)
{
    return (const int32_t *)window.samples + channel * window.stride;
}

EG_INLINE int32_t eg_sample(eg_window window, uint32_t channel, uint32_t index)
{
    return window.wide ? eg_row24(window, channel)[index] : eg_row16(window, channel)[index];
}

/* A stream value (31 bits at most) / 2^shift, rounded, as a window sample of `bits` bits. */
EG_INLINE int32_t eg_window_sample(int32_t value, int32_t shift, int32_t bits, uint32_t *flags)
{
    return eg_saturate((value + ((int32_t)1 << shift >> 1)) >> shift, bits, flags);
}

/* Whether all these samples are within 24 bits. */
EG_INLINE bool eg_fits24(const int32_t *samples, uint32_t count)
{
    uint32_t bits = 0;
    EG_UNROLL(8)
    for (uint32_t i = 0; i < count; i++) {
        bits |= (uint32_t)samples[i] + (1u << 23);
    }
    return !(bits >> 24);
}

/* Moves everything `distance` samples towards the start, so each row loses its oldest samples. */
EG_INLINE void eg_slide16(int16_t *samples, uint32_t count, uint32_t distance)
{
    int16_t *const end = samples + count - distance;
    EG_UNROLL(8)
    for (uint32_t pairs = (count - distance) / 2; pairs; pairs--, samples += 2) {
        eg_store_pair(samples, eg_load_pair(samples + distance));
        EG_OPAQUE(samples);
    }
    if (samples != end) {
        samples[0] = samples[distance];
    }
}

EG_INLINE void eg_slide24(int32_t *samples, uint32_t count, uint32_t distance)
{
    EG_UNROLL(8)
    for (uint32_t left = count - distance; left; left--, samples++) {
        samples[0] = samples[distance];
        EG_OPAQUE(samples);
    }
}

#endif
