/* TD-PSD and ITD: descriptors made from the energy of a window and of its differences.
 *
 * The sums are exact for up to 65,535 samples of 16 bits or 8,192 of 24. TD-PSD takes the same
 * sums of log2(x^2 + epsilon), which is within +-128 and has as many fractional bits as they allow.
 */
#ifndef EG_DESCRIPTORS_H
#define EG_DESCRIPTORS_H

#include "eg_features.h"

enum {
    EG_M0,
    EG_M2,
    EG_M4,
    EG_SPARSENESS,
    EG_IRREGULARITY,
    EG_WL_RATIO,
    EG_ISD,
    EG_COR,
    EG_MDIFF,
    EG_MLK,
    EG_DESCRIPTORS_FEATURES
};

#define EG_TD_PSD (EG_BIT(EG_ISD) - 1u)
#define EG_LN2_Q30 744261118
#define EG_LOG2_10_Q24 55732705

/* Both sets depend on the signal's units. */
typedef struct {
    int64_t epsilon;     /* in counts squared, Q16, 2^60 at most */
    int32_t log_square;  /* log2 of a count squared, Q24 */
    int32_t log_epsilon; /* Q24 */
    int32_t count_mantissa, count_shift;
} eg_descriptor_units;

typedef struct {
    const eg_outputs *outputs;
    uint32_t channels, length;
    int32_t log_bits;
    const eg_descriptor_units *units; /* by channel */
} eg_descriptors;

/* Of a signal, of its first differences and of its second: sums of squares and of magnitudes. */
typedef struct {
    int64_t squares[3], magnitudes[3];
} eg_difference_sums;

EG_INLINE int32_t eg_descriptor_sample(const eg_descriptors *p, eg_window in, uint32_t channel,
                                       uint32_t index, bool logarithmic)
{
    const int32_t x = eg_sample(in, channel, index);
    if (!logarithmic) {
        return x;
    }
    const eg_descriptor_units *const units = p->units + channel;
    const uint64_t square = ((uint64_t)((int64_t)x * x) << 16) + (uint64_t)units->epsilon;
    const int32_t log = x ? eg_log2(square) - (16 << 24) + units->log_square : units->log_epsilon;
    return log >> (24 - p->log_bits);
}

EG_INLINE void eg_difference_add(eg_difference_sums *sums, uint32_t order, int32_t value,
                                 bool with_magnitude)
{
    sums->squares[order] = eg_smlal(value, value, sums->squares[order]);
    if (with_magnitude) {
        sums->magnitudes[order] += eg_abs(value);
    }
}

EG_INLINE void eg_differences(const eg_descriptors *p, eg_window in, uint32_t channel,
                              bool logarithmic, eg_difference_sums *sums)
{
    const bool plain = !logarithmic && p->outputs->wanted & EG_BIT(EG_MLK);
    const bool lengths = p->outputs->wanted & EG_BIT(EG_WL_RATIO);
    const int32_t first = eg_descriptor_sample(p, in, channel, 0, logarithmic);
    int32_t last = eg_descriptor_sample(p, in, channel, 1, logarithmic), slope = last - first;
    sums->squares[0] = sums->squares[1] = sums->squares[2] = 0;
    sums->magnitudes[0] = sums->magnitudes[1] = sums->magnitudes[2] = 0;
    eg_difference_add(sums, 0, first, plain);
    eg_difference_add(sums, 0, last, plain);
    eg_difference_add(sums, 1, slope, lengths);
    EG_UNROLL(2)
    for (uint32_t i = 2; i < p->length; i++) {
        const int32_t now = eg_descriptor_sample(p, in, channel, i, logarithmic), next = now - last;
        eg_difference_add(sums, 0, now, plain);
        eg_difference_add(sums, 1, next, lengths);
        eg_difference_add(sums, 2, next - slope, lengths);
        last = now;
        slope = next;
        EG_OPAQUE(slope);
    }
}

/* The six numbers whose logarithms TD-PSD compares, of a signal with this unit; 0 if undefined. */
EG_SHARED void eg_psd_moments(const int64_t *squares, int64_t length, int64_t bends, eg_real unit,
                              eg_real steps, eg_real *six)
{
    const eg_real square = eg_real_times(unit, unit), per_step = eg_real_over(square, steps);
    eg_real m[3];
    for (uint32_t i = 0; i < 3; i++) {
        /* 10 * energy^(1/20); the energy's log2 is within +-512. */
        const eg_real energy = eg_real_times(eg_real_of(squares[i], 0), i ? per_step : square);
        m[i] = 0;
        if (energy) {
            const int32_t quarter = (int32_t)(eg_real_log2(energy) >> 2);
            m[i] = eg_real_exp2(eg_smmulr(quarter, 858993459) + EG_LOG2_10_Q24);
        }
    }
    six[EG_M0] = m[0];
    six[EG_M2] = eg_real_subtract(m[0], m[1]);
    six[EG_M4] = eg_real_subtract(m[0], m[2]);
    six[EG_SPARSENESS] =
        eg_real_over(m[0], eg_real_root(eg_real_abs(eg_real_times(six[EG_M2], six[EG_M4]))));
    six[EG_IRREGULARITY] = eg_real_over(m[1], eg_real_root(eg_real_times(m[0], m[2])));
    six[EG_WL_RATIO] = eg_real_over(eg_real_of(length, 0), eg_real_of(bends, 0));
}

/* -2ab / (a^2 + b^2) of the two logarithms, in which their base cancels. */
EG_SHARED eg_real eg_psd_orientation(eg_real plain, eg_real logarithmic)
{
    if (!plain || !logarithmic) {
        return 0;
    }
    const eg_real a = eg_real_of(eg_real_log2(plain), -24);
    const eg_real b = eg_real_of(eg_real_log2(logarithmic), -24);
    const eg_real size = eg_real_add(eg_real_times(a, a), eg_real_times(b, b));
    if (!eg_real_round(size, 30)) {
        return 0;
    }
    return eg_real_over(eg_real_times(eg_real_times(a, b), eg_real_of(-2, 0)), size);
}

EG_INLINE void eg_psd_of(const eg_descriptors *p, const eg_difference_sums *sums, eg_real unit,
                         eg_real *six)
{
    const int64_t squares[3] = {sums->squares[0], sums->squares[1], sums->squares[2]};
    eg_psd_moments(squares, sums->magnitudes[1], sums->magnitudes[2], unit,
                   eg_real_of(p->length - 1, 0), six);
}

EG_INLINE void eg_descriptors_run(const eg_descriptors *p, eg_window in, int32_t *out,
                                  uint32_t *flags)
{
    EG_NO_UNROLL
    for (uint32_t c = 0; c < p->channels; c++) {
        const eg_real unit = eg_real_of(p->units[c].count_mantissa, -p->units[c].count_shift);
        eg_real features[EG_DESCRIPTORS_FEATURES], logarithmic[EG_ISD];
        eg_difference_sums sums;
        eg_differences(p, in, c, false, &sums);
        if (p->outputs->wanted & ~EG_TD_PSD) {
            const eg_real first = eg_real_of(sums.squares[1], 0);
            const eg_real size = eg_real_times(eg_real_of(sums.magnitudes[0], 0), unit);
            features[EG_ISD] = eg_real_of(sums.squares[0], 0);
            features[EG_COR] = eg_real_over(
                first, eg_real_times(eg_real_of(sums.squares[2], 0), features[EG_ISD]));
            features[EG_MDIFF] = eg_real_over(first, eg_real_of(p->length, 0));
            features[EG_MLK] = eg_real_of(eg_real_log2(eg_real_add(size, eg_real_of(1, -52))), -24);
        }
        if (p->outputs->wanted & EG_TD_PSD) {
            eg_psd_of(p, &sums, unit, features);
            eg_differences(p, in, c, true, &sums);
            eg_psd_of(p, &sums, eg_real_of(EG_LN2_Q30, -30 - p->log_bits), logarithmic);
            EG_NO_UNROLL
            for (uint32_t i = 0; i < EG_ISD; i++) {
                features[i] = eg_psd_orientation(features[i], logarithmic[i]);
            }
        }
        eg_emit(p->outputs, c, features, out, flags);
    }
}

#endif
