/* The exact median of values below 2^30 in size.
 *
 * Each round counts the values into bins and keeps only the bin that holds the middle, so the
 * range shrinks at least fourfold: unlike quickselect's, the worst case is linear.
 */
#ifndef EG_MEDIAN_H
#define EG_MEDIAN_H

#include "eg_math.h"

#define EG_MEDIAN_BINS 256

EG_INLINE void eg_histogram(const int32_t *x, uint32_t count, int32_t low, int32_t shift,
                            uint32_t *bins)
{
    for (; count >= 4; count -= 4, x += 4) {
        const int32_t a = x[0], b = x[1], c = x[2], d = x[3];
        bins[(a - low) >> shift]++;
        bins[(b - low) >> shift]++;
        bins[(c - low) >> shift]++;
        bins[(d - low) >> shift]++;
    }
    for (; count; count--) {
        bins[(*x++ - low) >> shift]++;
    }
}

/* Moves the values from `low` to low + range to the front, and returns how many they are. */
EG_INLINE uint32_t eg_keep_range(int32_t *x, uint32_t count, int32_t low, uint32_t range)
{
    int32_t *kept = x;
    EG_UNROLL(8)
    for (const int32_t *from = x; count; count--) {
        const int32_t value = *from++;
        if (EG_UNLIKELY((uint32_t)(value - low) <= range)) {
            *kept++ = value;
        }
    }
    return (uint32_t)(kept - x);
}

/* The sum of the two middle values (twice the middle one of an odd count). It destroys x, whose
 * least and greatest values are `low` and `high`. */
EG_SHARED int32_t eg_twice_median(int32_t *x, uint32_t count, int32_t low, int32_t high,
                                  uint32_t *bins)
{
    const uint32_t is_even = 1 - count % 2;
    uint32_t rank = (count - 1) / 2;
    while (low != high) {
        const int32_t bin_bits = eg_min(eg_max(29 - eg_clz(count), 3), 8);
        const int32_t shift = eg_max(32 - eg_clz((uint32_t)(high - low)) - bin_bits, 0);
        for (int32_t i = (high - low) >> shift; i >= 0; i--) {
            EG_OPAQUE(i);
            bins[i] = 0;
        }
        eg_histogram(x, count, low, shift, bins);
        int32_t bin = 0;
        for (; rank >= bins[bin]; bin++) {
            rank -= bins[bin];
        }
        low += bin << shift;
        const uint32_t range = ((uint32_t)1 << shift) - 1;
        if (rank + is_even == bins[bin]) {
            /* The two middle values lie on either side of this bin's upper edge. */
            const int32_t edge = low + (int32_t)range;
            for (uint32_t i = 0; i < count; i++) {
                low = x[i] <= edge ? eg_max(low, x[i]) : low;
                high = x[i] > edge ? eg_min(high, x[i]) : high;
            }
            break;
        }
        count = eg_keep_range(x, count, low, range);
        low = high = x[0];
        for (uint32_t i = 1; i < count; i++) {
            low = eg_min(low, x[i]);
            high = eg_max(high, x[i]);
        }
    }
    return low + high;
}

#endif
