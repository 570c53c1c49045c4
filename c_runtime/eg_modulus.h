/* The modulus of a complex number of two int32_t, for a modulus below 2^31.
 *
 * Both parts are scaled up together before they are squared, so small values lose nothing. The
 * result is rounded down, and otherwise within 2e-5 of itself.
 */
#ifndef EG_MODULUS_H
#define EG_MODULUS_H

#include "eg_math.h"

/* Its leading zeros are the places by which the value can be shifted up. */
EG_INLINE uint32_t eg_sign_changes(int32_t value)
{
    return (uint32_t)value ^ (uint32_t)value << 1;
}

/* roots[i] is sqrt(i * 2^55), for i from 0 to 257. */
EG_INLINE int32_t eg_modulus(const uint32_t *roots, int32_t re, int32_t im)
{
    const int32_t shift = eg_clz(eg_sign_changes(re) | eg_sign_changes(im) | 1u);
    re = (int32_t)((uint32_t)re << shift);
    im = (int32_t)((uint32_t)im << shift);
    /* 0, or from 2^28 to 2^31. */
    const uint32_t square = (uint32_t)eg_smmla(re, re, eg_smmla(im, im, 0));
    const uint32_t *const knot = roots + (square >> 23);
    const uint32_t below = knot[0], rise = knot[1] - below;
    return (int32_t)((below + (uint32_t)((uint64_t)(square << 9) * rise >> 32)) >> shift);
}

#endif
