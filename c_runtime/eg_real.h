/* Numbers with an exponent of their own, in integer arithmetic: for the few steps that turn a
 * window's sums into features of any magnitude.
 *
 * An eg_real is mantissa * 2^exponent with 2^29 <= |mantissa| <= 2^30, or plain 0. It is one
 * int64_t, so that it travels in registers. Sums and products are within 2^-30 of themselves,
 * quotients within 2^-25 and roots within 2^-20. Callers keep exponents far below 2^30.
 */
#ifndef EG_REAL_H
#define EG_REAL_H

#include "eg_math.h"

typedef int64_t eg_real;

EG_INLINE int32_t eg_mantissa(eg_real a)
{
    return (int32_t)a;
}

EG_INLINE int32_t eg_exponent(eg_real a)
{
    return (int32_t)(a >> 32);
}

EG_INLINE eg_real eg_real_join(int32_t mantissa, int32_t exponent)
{
    return (eg_real)((uint64_t)(uint32_t)exponent << 32 | (uint32_t)mantissa);
}

/* value * 2^exponent. */
EG_SHARED eg_real eg_real_of(int64_t value, int32_t exponent)
{
    const uint64_t size = value < 0 ? 0u - (uint64_t)value : (uint64_t)value;
    uint32_t top = (uint32_t)(size >> 32), low = (uint32_t)size;
    if (!top) {
        if (!low) {
            return 0;
        }
        top = low;
        low = 0;
        exponent -= 32;
    }
    const int32_t zeros = eg_clz(top);
    top = top << zeros | low >> 1 >> (31 - zeros);
    const int32_t mantissa = (int32_t)(((top >> 1) + 1u) >> 1);
    return eg_real_join(value < 0 ? -mantissa : mantissa, exponent + 34 - zeros);
}

EG_INLINE eg_real eg_real_negate(eg_real a)
{
    return eg_real_join(-eg_mantissa(a), eg_exponent(a));
}

EG_INLINE eg_real eg_real_abs(eg_real a)
{
    return eg_real_join((int32_t)eg_abs(eg_mantissa(a)), eg_exponent(a));
}

EG_SHARED eg_real eg_real_add(eg_real a, eg_real b)
{
    if (!eg_mantissa(a) || !eg_mantissa(b)) {
        return a | b;
    }
    const eg_real coarse = eg_exponent(a) > eg_exponent(b) ? a : b, fine = a ^ b ^ coarse;
    const int32_t gap = eg_exponent(coarse) - eg_exponent(fine);
    if (gap > 30) {
        return coarse;
    }
    return eg_real_of(eg_smlal(eg_mantissa(coarse), (int32_t)1 << gap, eg_mantissa(fine)),
                      eg_exponent(fine));
}

EG_INLINE eg_real eg_real_subtract(eg_real a, eg_real b)
{
    return eg_real_add(a, eg_real_negate(b));
}

EG_SHARED eg_real eg_real_times(eg_real a, eg_real b)
{
    return eg_real_of((int64_t)eg_mantissa(a) * eg_mantissa(b), eg_exponent(a) + eg_exponent(b));
}

/* a / b, or 0 where b is 0. */
EG_SHARED eg_real eg_real_over(eg_real a, eg_real b)
{
    if (!eg_mantissa(b)) {
        return 0;
    }
    const int32_t size = eg_ratio(eg_abs(eg_mantissa(a)), 2 * eg_abs(eg_mantissa(b)));
    return eg_real_of((eg_mantissa(a) ^ eg_mantissa(b)) < 0 ? -size : size,
                      eg_exponent(a) - eg_exponent(b) - 29);
}

/* The square root, or 0 where a is negative. */
EG_SHARED eg_real eg_real_root(eg_real a)
{
    const int32_t odd = eg_exponent(a) & 1;
    const uint64_t square = (uint64_t)((uint32_t)eg_max(eg_mantissa(a), 0) << odd) << 30;
    return eg_real_of(eg_sqrt(square), (eg_exponent(a) >> 1) - 15);
}

/* The nearest int32_t to a * 2^bits. */
EG_SHARED int32_t eg_real_round(eg_real a, int32_t bits)
{
    uint32_t unused = 0;
    return eg_narrow(eg_mantissa(a), -eg_exponent(a) - bits, &unused);
}

/* log2 |a| in Q24, for a that is not 0. */
EG_SHARED int64_t eg_real_log2(eg_real a)
{
    return eg_smlal(eg_exponent(a), (int32_t)1 << 24, eg_log2(eg_abs(eg_mantissa(a))));
}

/* 2^power, for a power in Q24. */
EG_SHARED eg_real eg_real_exp2(int64_t power)
{
    const uint32_t fraction = (uint32_t)-power << 8 >> 1;
    return eg_real_of(eg_exp2_fraction((int32_t)fraction), -(int32_t)(-power >> 24) - 30);
}

#endif
