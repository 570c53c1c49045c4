/* Stream stages without memory. Frames are int32_t values of at most 31 bits. */
#ifndef EG_CONDITIONING_H
#define EG_CONDITIONING_H

#include "eg_math.h"

/* The output has `bits` bits; only -2^30 does not fit, and saturates. */
EG_INLINE void eg_rectify(const int32_t *in, int32_t *out, uint32_t channels, int32_t bits,
                          uint32_t *flags)
{
    EG_UNROLL(4)
    for (uint32_t c = 0; c < channels; c++) {
        out[c] = eg_saturate((int32_t)eg_abs(in[c]), bits, flags);
    }
}

/* The gains keep the sum of squares below 2^59 for any input. */
EG_INLINE int32_t eg_magnitude(const int32_t *in, const eg_gain *gains, uint32_t channels,
                               uint32_t *flags)
{
    int64_t squares = 0;
    EG_UNROLL(3)
    for (uint32_t c = 0; c < channels; c++) {
        const int32_t x = eg_scale(in[c], gains[c], flags);
        squares = eg_smlal(x, x, squares);
    }
    return (int32_t)eg_sqrt((uint64_t)squares);
}

typedef struct {
    int32_t centre;    /* in input counts, below 2^30 in size */
    int32_t remainder; /* in output counts, likewise */
    int32_t mantissa, shift;
} eg_zscore_term;

/* The output saturates to 31 bits. */
EG_INLINE void eg_zscore(const int32_t *in, int32_t *out, const eg_zscore_term *terms,
                         uint32_t channels, uint32_t *flags)
{
    EG_NO_UNROLL
    for (uint32_t c = 0; c < channels; c++) {
        const eg_gain gain = {terms[c].mantissa, terms[c].shift};
        const int32_t scaled =
            eg_saturate(eg_scale(in[c] - terms[c].centre, gain, flags), 31, flags);
        out[c] = eg_saturate(scaled + terms[c].remainder, 31, flags);
    }
}

#endif
