/* Mean and median frequency, in bins of the window padded with zeros to 8 to 65,536 samples.
 *
 * Each window is scaled to 2^29 and transformed as half as many complex points. The bins are then
 * at most 2^30, and by Parseval's theorem their powers sum to at most 2^60.
 */
#ifndef EG_SPECTRUM_H
#define EG_SPECTRUM_H

#include "eg_features.h"
#include "eg_fft.h"

enum { EG_MNF, EG_MDF, EG_SPECTRUM_FEATURES };

typedef struct {
    const eg_outputs *outputs;
    uint32_t channels, length;
    int32_t size_bits;       /* of the padded window */
    const int32_t *twiddles; /* of eg_fft */
    const int32_t *turns;    /* cos and sin of bins 1 ... size / 4 - 1, Q31 */
} eg_spectrum;

EG_INLINE void eg_spectrum_load(const eg_spectrum *p, eg_window in, uint32_t channel, int32_t *z)
{
    const int32_t shift = 29 - eg_width(in, channel, p->length), bits = p->size_bits - 1;
    EG_UNROLL(4)
    for (uint32_t i = 0; i < p->length / 2; i++) {
        const uint32_t even = (uint32_t)eg_sample(in, channel, 2 * i);
        const uint32_t odd = (uint32_t)eg_sample(in, channel, 2 * i + 1);
        int32_t *const point = z + 2 * eg_reverse_bits(i, bits);
        point[0] = (int32_t)(even << shift);
        point[1] = (int32_t)(odd << shift);
    }
    for (uint32_t i = p->length / 2; i < (uint32_t)1 << bits; i++) {
        int32_t *const point = z + 2 * eg_reverse_bits(i, bits);
        point[0] = point[1] = 0;
    }
    if (p->length % 2) {
        z[2 * eg_reverse_bits(p->length / 2, bits)] =
            (int32_t)((uint32_t)eg_sample(in, channel, p->length - 1) << shift);
    }
}

/* A bin's power takes the place of its point. */
EG_INLINE uint64_t eg_store_power(int32_t *point, int32_t re, int32_t im)
{
    const int64_t power = eg_smlal(im, im, (int64_t)re * re);
    point[0] = (int32_t)power;
    point[1] = (int32_t)(power >> 32);
    return (uint64_t)power;
}

EG_INLINE uint64_t eg_power(const int32_t *point)
{
    return (uint64_t)(uint32_t)point[1] << 32 | (uint32_t)point[0];
}

/* From the transform of the paired samples to the powers of the real ones; returns their sum. */
EG_INLINE uint64_t eg_power_spectrum(int32_t *z, uint32_t bins, const int32_t *turns)
{
    uint64_t total = eg_store_power(z, z[0] + z[1], 0);
    int32_t *low = z + 2, *high = z + 2 * bins - 2;
    EG_NO_UNROLL
    for (; low != high; low += 2, high -= 2, turns += 2) {
        const int32_t even_re = low[0] + high[0], even_im = low[1] - high[1];
        const int32_t odd[2] = {low[1] + high[1], high[0] - low[0]};
        int32_t re, im;
        eg_fft_rotate(odd, turns, &re, &im);
        total += eg_store_power(low, (even_re >> 1) + re, (even_im >> 1) + im);
        total += eg_store_power(high, (even_re >> 1) - re, (even_im >> 1) - im);
    }
    return total + eg_store_power(low, low[0], low[1]);
}

EG_INLINE void eg_spectrum_run(const eg_spectrum *p, eg_window in, int32_t *z, int32_t *out,
                               uint32_t *flags)
{
    const uint32_t bins = (uint32_t)1 << (p->size_bits - 1);
    EG_NO_UNROLL
    for (uint32_t c = 0; c < p->channels; c++) {
        eg_spectrum_load(p, in, c, z);
        eg_fft(z, p->size_bits - 1, p->twiddles, p->size_bits - 1);
        const eg_real nyquist = eg_real_of((int64_t)(z[0] - z[1]) * (z[0] - z[1]), -40);
        const uint64_t total = eg_power_spectrum(z, bins, p->turns);
        const eg_real whole = eg_real_of((int64_t)total, 0);

        /* The sum of k P[k] is the sum of the powers from each bin upwards. It is kept in halves.
         */
        uint64_t above = 0, moment_high = 0, moment_low = 0;
        uint32_t median = 0;
        EG_UNROLL(4)
        for (const int32_t *point = z + 2 * bins - 2; point != z; point -= 2) {
            above += eg_power(point);
            if (p->outputs->wanted & EG_BIT(EG_MNF)) {
                moment_high += above >> 32;
                moment_low += (uint32_t)above;
            }
            median += (uint32_t)(((total - 1) / 2 - above) >> 63);
        }
        const eg_real moment =
            eg_real_add(eg_real_of((int64_t)moment_high, 32), eg_real_of((int64_t)moment_low, 0));
        const bool empty = eg_mantissa(eg_real_subtract(whole, nyquist)) <= 0;
        eg_real features[EG_SPECTRUM_FEATURES];
        features[EG_MNF] = empty ? 0 : eg_real_over(moment, whole);
        features[EG_MDF] = empty ? 0 : eg_real_of(median, 0);
        eg_emit(p->outputs, c, features, out, flags);
    }
}

#endif
