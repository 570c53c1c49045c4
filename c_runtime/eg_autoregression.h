/* Autoregressive coefficients by Burg's method, for windows of up to 65,535 samples.
 *
 * Each window is scaled to an energy of 2^55 to 2^57. The forward and backward prediction errors
 * start as the window, and no order raises their joint energy, so each stays below 2^29.1.
 */
#ifndef EG_AUTOREGRESSION_H
#define EG_AUTOREGRESSION_H

#include "eg_features.h"

typedef struct {
    const eg_outputs *outputs;
    uint32_t channels, length, order;
} eg_autoregression;

/* Of pairs of errors: forward at some sample, and backward at the one before. */
typedef struct {
    int64_t cross, energy;
} eg_burg_sums;

EG_INLINE void eg_burg_pair(eg_burg_sums *sums, int32_t *pair, int32_t forward, int32_t backward)
{
    eg_store_two(pair, forward, backward);
    sums->cross = eg_smlal(forward, backward, sums->cross);
    sums->energy = eg_smlal(forward, forward, eg_smlal(backward, backward, sums->energy));
}

/* Makes the first pairs; returns the energy of errors below which there is only rounding. */
EG_INLINE int64_t eg_burg_start(eg_window in, uint32_t channel, uint32_t length, int32_t *pairs,
                                eg_burg_sums *sums)
{
    int64_t energy = 0;
    EG_UNROLL(8)
    for (uint32_t i = 0; i < length; i++) {
        const int32_t x = eg_sample(in, channel, i);
        energy = eg_smlal(x, x, energy);
    }
    const int32_t shift = (eg_clz64((uint64_t)energy | 1u) - 7) >> 1;
    const int32_t up = eg_max(shift, 0), down = up - shift;
    int32_t last = eg_shifted(eg_sample(in, channel, 0), up, down);
    sums->cross = sums->energy = 0;
    EG_UNROLL(4)
    for (uint32_t i = 1; i < length; i++, pairs += 2) {
        const int32_t now = eg_shifted(eg_sample(in, channel, i), up, down);
        eg_burg_pair(sums, pairs, now, last);
        last = now;
    }
    return eg_real_round(eg_real_of(energy, 2 * shift), -39);
}

/* Replaces a pair, from the next one and the backward error that the call before returned. */
EG_INLINE int32_t eg_burg_update(eg_burg_sums *sums, int32_t *pair, int32_t k, int32_t backward)
{
    const int32_t f = pair[2], b = pair[3];
    eg_burg_pair(sums, pair, eg_smmlar(k, 2 * b, f), backward);
    return eg_smmlar(k, 2 * f, b);
}

/* One lattice step, with a reflection coefficient in Q31: `count` pairs from one more. */
EG_SHARED void eg_burg_step(int32_t *pairs, uint32_t count, int32_t k, eg_burg_sums *totals)
{
    int32_t backward = eg_smmlar(k, 2 * pairs[0], pairs[1]);
    const int32_t *const end = pairs + 2 * count;
    eg_burg_sums sums;
    sums.cross = sums.energy = 0;
    EG_NO_UNROLL
    for (; count % 4; count--, pairs += 2) {
        backward = eg_burg_update(&sums, pairs, k, backward);
    }
    EG_NO_UNROLL
    for (; pairs != end; pairs += 8) {
        EG_UNROLL(4)
        for (uint32_t i = 0; i < 8; i += 2) {
            backward = eg_burg_update(&sums, pairs + i, k, backward);
            EG_OPAQUE(pairs);
        }
    }
    totals->cross = sums.cross;
    totals->energy = sums.energy;
}

/* Levinson's recursion: from `known` coefficients to one more. */
EG_INLINE void eg_levinson(eg_real *a, uint32_t known, eg_real k)
{
    EG_NO_UNROLL
    for (uint32_t i = 0; 2 * i < known; i++) {
        const eg_real front = a[i], back = a[known - 1 - i];
        a[i] = eg_real_add(front, eg_real_times(k, back));
        a[known - 1 - i] = eg_real_add(back, eg_real_times(k, front));
    }
    a[known] = k;
}

/* `a` has room for the coefficients, and `pairs` for twice the window. */
EG_INLINE void eg_autoregression_run(const eg_autoregression *p, eg_window in, eg_real *a,
                                     int32_t *pairs, int32_t *out, uint32_t *flags)
{
    EG_NO_UNROLL
    for (uint32_t c = 0; c < p->channels; c++) {
        eg_burg_sums sums;
        const int64_t least = eg_burg_start(in, c, p->length, pairs, &sums);
        EG_NO_UNROLL
        for (uint32_t known = 0; known < p->order; known++) {
            const eg_real energy = sums.energy > least ? eg_real_of(sums.energy, 0) : 0;
            const eg_real k = eg_real_over(eg_real_of(-sums.cross, 1), energy);
            eg_levinson(a, known, k);
            if (known + 1 < p->order) {
                eg_burg_step(pairs, p->length - known - 2, eg_real_round(k, 31), &sums);
            }
        }
        EG_NO_UNROLL
        for (uint32_t i = 0; i < p->order; i++) {
            eg_emit(p->outputs, c * p->order + i, a + i, out, flags);
        }
    }
}

#endif
