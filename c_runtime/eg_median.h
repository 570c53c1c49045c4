/* The exact median of values below 2^30 in size, with room for 256 bins.
 *
 * Each round counts the values into bins and keeps only the bin that holds the middle, so the
 * range shrinks at least fourfold after the first: unlike quickselect's, the worst case is linear.
 */
#ifndef EG_MEDIAN_H
#define EG_MEDIAN_H

#include "eg_math.h"

/* The outer bins take whatever lies beyond them. */
EG_INLINE int32_t eg_median_bin_of(int32_t value, int32_t first, int32_t shift)
{
    return eg_clamp_byte((value - first) >> shift);
}

EG_INLINE void eg_histogram(const int32_t *x, uint32_t count, int32_t first, int32_t shift,
                            uint32_t *bins)
{
    const int32_t *const end = x + count;
    EG_NO_UNROLL
    for (; count % 4; count--) {
        bins[eg_median_bin_of(*x++, first, shift)]++;
    }
    EG_NO_UNROLL
    for (; x != end; x += 4) {
        int32_t v[4];
        eg_load_four(v, x, x + 2);
        EG_UNROLL(4)
        for (uint32_t i = 0; i < 4; i++) {
            bins[eg_median_bin_of(v[i], first, shift)]++;
        }
    }
}

EG_INLINE int32_t *eg_keep_if_within(int32_t *kept, int32_t value, int32_t low, uint32_t range)
{
    if (EG_UNLIKELY((uint32_t)(value - low) <= range)) {
        *kept++ = value;
        /* A branch that is seldom taken is cheaper than a conditional store. */
        EG_OPAQUE(kept);
    }
    return kept;
}

/* Moves the values from `low` to low + range to the front, and returns how many they are. */
EG_INLINE uint32_t eg_keep_range(int32_t *x, uint32_t count, int32_t low, uint32_t range)
{
    int32_t *kept = x;
    const int32_t *from = x, *const end = x + count;
    EG_NO_UNROLL
    for (; count % 4; count--) {
        kept = eg_keep_if_within(kept, *from++, low, range);
    }
    EG_NO_UNROLL
    for (; from != end; from += 4) {
        int32_t v[4];
        eg_load_four(v, from, from + 2);
        EG_UNROLL(4)
        for (uint32_t i = 0; i < 4; i++) {
            kept = eg_keep_if_within(kept, v[i], low, range);
        }
    }
    return (uint32_t)(kept - x);
}

/* The sum of the two middle values (twice the middle one of an odd count). It destroys x, whose
 * least and greatest values are `low` and `high`. The first round's bins cover `first` to `last`,
 * a guess that saves time if it is right. */
EG_SHARED int32_t eg_twice_median(int32_t *x, uint32_t count, int32_t low, int32_t high,
                                  int32_t first, int32_t last, uint32_t *bins)
{
    const uint32_t is_even = 1 - count % 2;
    uint32_t rank = (count - 1) / 2;
    for (; low != high; first = low, last = high) {
        const int32_t bin_bits = eg_min(eg_max(29 - eg_clz(count), 3), 8);
        const int32_t shift = eg_max(32 - eg_clz((uint32_t)(last - first) | 1u) - bin_bits, 0);
        for (int32_t i = eg_median_bin_of(high, first, shift); i >= 0; i--) {
            EG_OPAQUE(i);
            bins[i] = 0;
        }
        eg_histogram(x, count, first, shift, bins);
        int32_t bin = 0;
        for (; rank >= bins[bin]; bin++) {
            rank -= bins[bin];
        }
        const bool is_top = bin == eg_median_bin_of(high, first, shift);
        const int32_t edge = is_top ? high : first + ((bin + 1) << shift) - 1;
        low = bin ? first + (bin << shift) : low;
        if (rank + is_even == bins[bin]) {
            /* The two middle values lie on either side of this bin's upper edge. */
            for (uint32_t i = 0; i < count; i++) {
                low = x[i] <= edge ? eg_max(low, x[i]) : low;
                high = x[i] > edge ? eg_min(high, x[i]) : high;
            }
            break;
        }
        count = eg_keep_range(x, count, low, (uint32_t)(edge - low));
        low = high = x[0];
        for (uint32_t i = 1; i < count; i++) {
            low = eg_min(low, x[i]);
            high = eg_max(high, x[i]);
        }
    }
    return low + high;
}

#endif
