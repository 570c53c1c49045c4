/* log2(x + offset) in Q22, for scattering's moduli.
 *
 * They are many and never negative, so unlike eg_log this stays in 32 bits: x is below 2^31 and
 * the offset at most 2^30.
 */
#ifndef EG_SCATTER_LOG_H
#define EG_SCATTER_LOG_H

#include "eg_math.h"

typedef struct {
    uint32_t offset;
    int32_t log_unit; /* log2 of the sum's unit in Q22, below 2^30 */
    uint32_t shift;   /* from x to that unit */
} eg_scatter_term;

/* With `signed_first`, each channel's first path is copied. `at_zero` is the result for 0. */
EG_INLINE void eg_scatter_log(const eg_scatter_term *term, uint32_t channels, uint32_t paths,
                              bool signed_first, int32_t at_zero, const int32_t *in, int32_t *out)
{
    EG_NO_UNROLL
    for (; channels; channels--) {
        const int32_t *const end = in + paths;
        if (signed_first) {
            *out++ = *in++;
        }
        EG_NO_UNROLL
        for (; in != end; term++) {
            const int32_t x = *in++;
            const uint32_t sum = ((uint32_t)x >> term->shift) + term->offset;
            *out++ = x > 0 && sum ? (eg_log2(sum) >> 2) + term->log_unit : at_zero;
        }
    }
}

#endif
