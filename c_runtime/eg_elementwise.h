/* The logarithm and the clipping of int32_t vectors. */
#ifndef EG_ELEMENTWISE_H
#define EG_ELEMENTWISE_H

#include "eg_math.h"

typedef struct {
    int64_t offset;   /* |offset| <= 2^61, in the unit of the sum */
    int32_t log_unit; /* log2 of that unit in Q22, below 2^30 */
    int32_t at_zero;  /* the result for 0, which is exact however small the offset */
    int32_t fraction; /* the sum has this many more fractional bits than x: -31 to 30 */
    int32_t series;   /* not 0 where offset = 1 and |x| <= 1/8: x * series / 2^32 is x in Q31 */
} eg_log_term;

/* log(1 + x) in x's own format, within 5e-5 of itself. */
EG_INLINE int32_t eg_log1p_series(int32_t x, int32_t series, uint32_t *flags)
{
    const int32_t u = eg_smmla(x, series, 0);
    int32_t factor = eg_smmla(u, -(1 << 29), 357913941);
    factor = eg_smmla(u, factor * 2, -(1 << 29));
    factor = eg_smmla(u, factor * 2, EG_ONE_Q30);
    return eg_narrow32((int64_t)x * factor, 30, flags);
}

/* log2(x + offset) in Q22. A negative sum counts as saturated. */
EG_INLINE void eg_log(const eg_log_term *term, uint32_t count, const int32_t *in, int32_t *out,
                      uint32_t *flags)
{
    EG_NO_UNROLL
    for (; count; count--, term++) {
        const int32_t x = *in++;
        const int64_t sum = term->fraction >= 0
                                ? eg_smlal(x, (int32_t)1 << term->fraction, term->offset)
                                : term->offset + (x >> -term->fraction);
        if (EG_UNLIKELY(term->series)) {
            *out++ = eg_log1p_series(x, term->series, flags);
        } else if (x && sum > 0) {
            *out++ = ((eg_log2((uint64_t)sum) + 2) >> 2) + term->log_unit;
        } else {
            *flags |= sum < 0 ? EG_SATURATED : 0u;
            *out++ = term->at_zero;
        }
    }
}

EG_INLINE void eg_clip(const int32_t *low, const int32_t *high, uint32_t count, const int32_t *in,
                       int32_t *out)
{
    for (uint32_t i = 0; i < count; i++) {
        out[i] = eg_min(eg_max(in[i], low[i]), high[i]);
    }
}

#endif
