/* The change of the mean absolute value from each segment of a window to the next.
 *
 * Exact up to one division, for windows of up to 65,535 samples of 16 or 24 bits.
 */
#ifndef EG_MAV_SLOPE_H
#define EG_MAV_SLOPE_H

#include "eg_features.h"

typedef struct {
    const eg_outputs *outputs;
    uint32_t channels, length, segments;
    uint32_t segment; /* samples; the window's end may cut the last segment short */
} eg_mav_slope;

EG_INLINE void eg_mav_slope_run(const eg_mav_slope *p, eg_window in, int32_t *out, uint32_t *flags)
{
    EG_NO_UNROLL
    for (uint32_t c = 0; c < p->channels; c++) {
        int64_t before = 0;
        EG_NO_UNROLL
        for (uint32_t i = 0; i < p->segments; i++) {
            const uint32_t from = i * p->segment;
            const uint32_t count = p->length - from < p->segment ? p->length - from : p->segment;
            const int64_t sum = eg_magnitude_sum(in, c, from, count);
            if (i) {
                const eg_real slope = eg_real_over(eg_real_of(sum * p->segment - before * count, 0),
                                                   eg_real_of(count * p->segment, 0));
                eg_emit(p->outputs, c * (p->segments - 1) + i - 1, &slope, out, flags);
            }
            before = sum;
        }
    }
}

#endif
