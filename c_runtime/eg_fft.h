/* The fast Fourier transform in 32 bits: radix 4, decimation in time, in place.
 *
 * A point is two int32_t, the real part first. Every pass divides by its radix, so no modulus
 * grows by more than its rounding: points of modulus up to 2^30.9 cannot overflow. The error of a
 * result is about one count.
 */
#ifndef EG_FFT_H
#define EG_FFT_H

#include "eg_math.h"

/* The first pass needs no twiddle factors. It is of radix 2 where the size is no power of 4. */
EG_INLINE void eg_fft_first(int32_t *z, int32_t size_bits)
{
    const int32_t *const end = z + ((uint32_t)2 << size_bits);
    if (size_bits % 2) {
        for (; z != end; z += 4) {
            const int32_t re = z[0] >> 1, im = z[1] >> 1, re1 = z[2], im1 = z[3];
            eg_store_two(z, re + (re1 >> 1), im + (im1 >> 1));
            eg_store_two(z + 2, re - (re1 >> 1), im - (im1 >> 1));
        }
        return;
    }
    for (; z != end; z += 8) {
        const int32_t a_re = z[0] >> 2, a_im = z[1] >> 2, c_re = z[4] >> 2, c_im = z[5] >> 2;
        const int32_t even_re = a_re + (z[2] >> 2), even_im = a_im + (z[3] >> 2);
        const int32_t rest_re = a_re - (z[2] >> 2), rest_im = a_im - (z[3] >> 2);
        const int32_t odd_re = c_re + (z[6] >> 2), odd_im = c_im + (z[7] >> 2);
        const int32_t turn_re = c_im - (z[7] >> 2), turn_im = (z[6] >> 2) - c_re;
        eg_store_two(z, even_re + odd_re, even_im + odd_im);
        eg_store_two(z + 2, rest_re + turn_re, rest_im + turn_im);
        eg_store_two(z + 4, even_re - odd_re, even_im - odd_im);
        eg_store_two(z + 6, rest_re - turn_re, rest_im - turn_im);
    }
}

/* point * (cos - i sin) / 2^32. */
EG_INLINE void eg_fft_rotate(const int32_t *point, const int32_t *turn, int32_t *re, int32_t *im)
{
    int32_t v[4];
    eg_load_four(v, point, turn);
    const int32_t x = v[0], y = v[1], cosine = v[2], sine = v[3];
    *re = eg_smmlar(y, sine, eg_smmulr(x, cosine));
    *im = eg_smmlsr(x, sine, eg_smmulr(y, cosine));
}

/* Joins each four transforms of `span` words into one. */
EG_INLINE void eg_fft_pass(int32_t *z, uint32_t words, uint32_t span, const int32_t *twiddles,
                           uint32_t stride)
{
    for (const int32_t *const end = z + words; z != end; z += 3 * span) {
        const int32_t *turns = twiddles;
        EG_NO_UNROLL
        for (const int32_t *const last = z + span; z != last; z += 2, turns += stride) {
            /* Else the compilers spend their registers on a pointer for each quarter. */
            EG_OPAQUE(z);
            EG_OPAQUE(turns);
            int32_t b_re, b_im, c_re, c_im, d_re, d_im;
            eg_fft_rotate(z + 2 * span, turns + 2, &c_re, &c_im);
            eg_fft_rotate(z + 3 * span, turns + 4, &d_re, &d_im);
            const int32_t odd_re = c_re + d_re, odd_im = c_im + d_im;
            const int32_t turn_re = c_im - d_im, turn_im = d_re - c_re;
            eg_fft_rotate(z + span, turns, &b_re, &b_im);
            const int32_t a_re = z[0], a_im = z[1];
            const int32_t even_re = (a_re >> 2) + b_re, rest_re = (a_re >> 2) - b_re;
            const int32_t even_im = (a_im >> 2) + b_im, rest_im = (a_im >> 2) - b_im;
            eg_store_two(z, even_re + odd_re, even_im + odd_im);
            eg_store_two(z + span, rest_re + turn_re, rest_im + turn_im);
            eg_store_two(z + 2 * span, even_re - odd_re, even_im - odd_im);
            eg_store_two(z + 3 * span, rest_re - turn_re, rest_im - turn_im);
        }
    }
}

/* The forward transform of 2^size_bits points (2 or more), divided by their number. They come in
 * bit-reversed order and leave in natural order. To invert, swap real and imaginary parts before
 * and after. `twiddles` is the table for 2^table_bits points, and serves any size up to that. */
EG_INLINE void eg_fft(int32_t *z, int32_t size_bits, const int32_t *twiddles, int32_t table_bits)
{
    eg_fft_first(z, size_bits);
    EG_UNROLL(8)
    for (int32_t done = 2 - size_bits % 2; done < size_bits; done += 2) {
        eg_fft_pass(z, (uint32_t)2 << size_bits, (uint32_t)2 << done, twiddles,
                    (uint32_t)6 << (table_bits - done - 2));
    }
}

#endif
