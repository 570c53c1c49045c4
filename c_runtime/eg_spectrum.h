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
        eg_store_two(z + 2 * eg_reverse_bits(i, bits), (int32_t)(even << shift),
                     (int32_t)(odd << shift));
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
EG_INLINE void eg_store_power(int32_t *point, int64_t power)
{
    eg_store_two(point, (int32_t)power, (int32_t)(power >> 32));
}

EG_INLINE int64_t eg_load_power(const int32_t *point)
{
    return (int64_t)((uint64_t)(uint32_t)point[1] << 32 | (uint32_t)point[0]);
}

EG_INLINE int64_t eg_square_modulus(int32_t re, int32_t im)
{
    return eg_smlal(im, im, (int64_t)re * re);
}

/* From the transform of the paired samples to the powers of the real ones. */
EG_INLINE void eg_power_spectrum(int32_t *z, uint32_t bins, const int32_t *turns)
{
    eg_store_power(z, eg_square_modulus(z[0] + z[1], 0));
    int32_t *low = z + 2, *high = z + 2 * bins - 2;
    EG_NO_UNROLL
    for (; low != high; low += 2, high -= 2, turns += 2) {
        int32_t v[4];
        eg_load_four(v, low, high);
        const int32_t even_re = v[0] + v[2], even_im = v[1] - v[3];
        const int32_t odd_re = v[1] + v[3], odd_im = v[2] - v[0];
        const int32_t cosine = turns[0], sine = turns[1];
        const int32_t re = eg_smmlar(odd_im, sine, eg_smmulr(odd_re, cosine));
        const int32_t im = eg_smmlsr(odd_re, sine, eg_smmulr(odd_im, cosine));
        eg_store_power(low, eg_square_modulus((even_re >> 1) + re, (even_im >> 1) + im));
        eg_store_power(high, eg_square_modulus((even_re >> 1) - re, (even_im >> 1) - im));
    }
    eg_store_power(low, eg_square_modulus(low[0], low[1]));
}

/* Makes each power the sum from its bin upwards. Those sums add up to that of k P[k], which is
 * returned. */
EG_INLINE eg_real eg_sum_from_above(int32_t *z, uint32_t bins)
{
    int64_t above = 0, moment_high = 0;
    uint64_t moment_low = 0;
    EG_UNROLL(4)
    for (int32_t *point = z + 2 * bins - 2; point != z; point -= 2) {
        above += eg_load_power(point);
        eg_store_power(point, above);
        moment_high = eg_smlal((int32_t)(above >> 32), 1, moment_high);
        moment_low += (uint32_t)above;
    }
    eg_store_power(z, above + eg_load_power(z));
    return eg_real_add(eg_real_of(moment_high, 32), eg_real_of((int64_t)moment_low, 0));
}

/* The highest bin that has half of the power in and above it. */
EG_INLINE uint32_t eg_median_bin(const int32_t *sums, uint32_t bins)
{
    uint32_t bin = 0;
    EG_NO_UNROLL
    for (uint32_t step = bins / 2; step; step /= 2) {
        bin += 2 * eg_load_power(sums + 2 * (bin + step)) >= eg_load_power(sums) ? step : 0;
    }
    return bin;
}

EG_INLINE void eg_spectrum_run(const eg_spectrum *p, eg_window in, int32_t *z, int32_t *out,
                               uint32_t *flags)
{
    const uint32_t bins = (uint32_t)1 << (p->size_bits - 1);
    EG_NO_UNROLL
    for (uint32_t c = 0; c < p->channels; c++) {
        eg_spectrum_load(p, in, c, z);
        eg_fft(z, p->size_bits - 1, p->twiddles, p->size_bits - 1);
        const int64_t nyquist = eg_square_modulus(z[0] - z[1], 0);
        eg_power_spectrum(z, bins, p->turns);
        const eg_real moment = eg_sum_from_above(z, bins);
        const bool empty = eg_load_power(z) <= nyquist >> 40;
        eg_real features[EG_SPECTRUM_FEATURES];
        features[EG_MNF] = empty ? 0 : eg_real_over(moment, eg_real_of(eg_load_power(z), 0));
        features[EG_MDF] = empty ? 0 : eg_real_of(eg_median_bin(z, bins), 0);
        eg_emit(p->outputs, c, features, out, flags);
    }
}

#endif
