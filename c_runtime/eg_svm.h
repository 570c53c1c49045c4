/* What the two SVM kernels share. Pairs of classes are ordered (0, 1), (0, 2) ... (1, 2) ... */
#ifndef EG_SVM_H
#define EG_SVM_H

#include "eg_math.h"

/* Takes a feature to the origin and the unit of the support vectors. */
typedef struct {
    int32_t centre, mantissa, shift;
} eg_svm_input;

/* The feature in that unit, clamped to +-limit. */
EG_INLINE int32_t eg_svm_feature(const eg_svm_input *input, int32_t x, int32_t limit,
                                 uint32_t *flags)
{
    const int32_t centred = eg_saturate32((int64_t)x - input->centre, flags);
    const int32_t value = eg_narrow((int64_t)centred * input->mantissa, input->shift, flags);
    if (EG_UNLIKELY((uint32_t)value + (uint32_t)limit > 2u * (uint32_t)limit)) {
        *flags |= EG_SATURATED;
        return value < 0 ? -limit : limit;
    }
    return value;
}

#endif
