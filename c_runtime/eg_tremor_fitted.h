/* Fits the taps that best predict a window's ground truth from its past samples.
 *
 * The unknowns weigh the past steps x[n] - x[n - 1], so the gain at 0 Hz is exactly 1. Steps and
 * targets are each scaled to 16 bits. The normal equations are Toeplitz, Q30 with a diagonal near
 * 1; their right side and their solution are Q23. The pull adds 0.01 to every eigenvalue,
 * which keeps Levinson's filter within 11, and the solution within 200 for any cut-off allowed.
 */
#ifndef EG_TREMOR_FITTED_H
#define EG_TREMOR_FITTED_H

#include "eg_tremor_adjust.h"

enum {
    EG_FITTED_TAPER = EG_TREMOR_SHARED_TASKS,
    EG_FITTED_STEPS,
    EG_FITTED_AMPLITUDE,
    EG_FITTED_TARGETS,
    EG_FITTED_CROSS, /* six lags */
    EG_FITTED_SOLVE, /* three equations */
    EG_FITTED_TAPS
};

typedef struct {
    const int32_t *ramp; /* the rising edge of the taper, Q30 */
    uint32_t ramp_length;
    int32_t ridge, pull;  /* what they add to the matrix, Q30 */
    const int32_t *prior; /* what they add to the right side, Q23 */
} eg_fitted;

typedef struct {
    int32_t *tapered; /* window + trail */
    int16_t *targets;
    int32_t *right, *weights;
} eg_fitted_work;

/* The shift to the left that makes 32-bit values of those whose magnitudes are or-ed in `spread`.
 */
EG_INLINE int32_t eg_fitted_headroom(uint32_t spread)
{
    return eg_clz(spread | 1u) - 1;
}

/* Fades the window's steps in and out, and adds them up again, to at most 2^26 in size. */
EG_INLINE void eg_fitted_taper(const eg_tremor_adjuster *a, const eg_fitted *f,
                               const eg_tremor_work *w, int32_t *tapered)
{
    const uint32_t steps = a->window - 1;
    int32_t *const x = w->truth;
    int32_t last = x[0], sum = 0;
    uint32_t spread = 0;
    x[0] = tapered[0] = 0;
    EG_UNROLL(2)
    for (uint32_t i = 0; i < steps; i++) {
        int32_t step = x[i + 1] - last;
        last += step;
        if (EG_UNLIKELY(i - f->ramp_length >= steps - 2 * f->ramp_length)) {
            const int32_t weight = f->ramp[i < f->ramp_length ? i : steps - 1 - i];
            step = (int32_t)(eg_smlal(step, weight, 1 << 29) >> 30);
        }
        spread |= (uint32_t)(step ^ step >> 31);
        x[i + 1] = tapered[i + 1] = sum += step;
    }
    eg_tremor_fill(x + a->window, sum, a->trail);
    eg_tremor_fill(tapered + a->window, sum, a->trail);
    w->job->step_shift = eg_fitted_headroom(spread);
}

/* out = the leading 16 bits of (a - b) * 2^shift. */
EG_SHARED void eg_fitted_narrow(const int32_t *a, const int32_t *b, uint32_t count, int32_t shift,
                                int16_t *out)
{
    if (count % 2) {
        out[count - 1] = (int16_t)((uint32_t)(a[count - 1] - b[count - 1]) << shift >> 16);
    }
    EG_UNROLL(2)
    for (uint32_t left = count / 2; left; left--, a += 2, b += 2, out += 2) {
        const uint32_t first = (uint32_t)(a[0] - b[0]), second = (uint32_t)(a[1] - b[1]);
        eg_store_pair(out, first << shift >> 16 | (second << shift & 0xFFFF0000u));
    }
}

EG_INLINE void eg_fitted_amplitude(const eg_tremor_adjuster *a, const eg_tremor_work *w,
                                   const int32_t *tapered)
{
    const int32_t *const truth = w->truth;
    int64_t energy = 0;
    uint32_t spread = 0;
    EG_UNROLL(4)
    for (uint32_t i = 1; i + 1 < a->window + a->trail; i++) {
        const int32_t x = tapered[i], tremor = (x - truth[i]) >> 3, target = truth[i + 1] - x;
        energy = eg_smlal(tremor, tremor, energy);
        spread |= (uint32_t)(target ^ target >> 31);
    }
    w->job->target_shift = eg_fitted_headroom(spread);
    eg_tremor_report(a, w, (uint64_t)energy);
}

EG_INLINE void eg_fitted_solve(const eg_fitted *f, const eg_tremor_work *w,
                               const eg_fitted_work *own, uint32_t index)
{
    eg_tremor_job *const job = w->job;
    if (index) {
        eg_levinson_raise(w->lags, w->model, index - 1, &job->error, &job->inverse, w->flags);
    } else {
        eg_tremor_begin_model(w, 2 * f->ridge + f->pull);
        w->lags[1] -= f->ridge;
    }
    const int32_t wanted = eg_add_saturating(own->right[index], f->prior[index], w->flags);
    eg_levinson_solve(w->lags, w->model, index, job->inverse, wanted, own->weights, w->flags);
}

/* The last sample plus the weighted steps, as weights on samples. */
EG_INLINE void eg_fitted_taps(const eg_tremor_adjuster *a, const eg_tremor_work *w,
                              const int32_t *weights)
{
    const uint32_t steps = a->stream->taps - 1;
    int32_t newer = -((int32_t)1 << 23);
    EG_NO_UNROLL
    for (uint32_t k = 0; k <= steps; k++) {
        const int32_t weight = k < steps ? weights[k] : 0;
        w->taps[steps - k] = eg_saturate32(((int64_t)weight - newer) * 2, w->flags);
        newer = weight;
    }
    eg_tremor_install(a, w);
}

EG_INLINE void eg_fitted_task(const eg_tremor_adjuster *a, const eg_fitted *f,
                              const eg_tremor_work *w, const eg_fitted_work *own,
                              const eg_tremor_task *task)
{
    const eg_tremor_job *const job = w->job;
    switch (task->kind) {
    case EG_FITTED_TAPER:
        eg_fitted_taper(a, f, w, own->tapered);
        break;
    case EG_FITTED_STEPS:
        eg_fitted_narrow(own->tapered + 1, own->tapered, a->window, job->step_shift, w->narrow);
        break;
    case EG_FITTED_AMPLITUDE:
        eg_fitted_amplitude(a, w, own->tapered);
        break;
    case EG_FITTED_TARGETS:
        eg_fitted_narrow(w->truth + 2, own->tapered + 1, a->window + a->trail - 2,
                         job->target_shift, own->targets);
        break;
    case EG_FITTED_CROSS:
        eg_tremor_correlate(a, w, own->targets, task->index,
                            23 + job->step_shift - job->target_shift, own->right);
        break;
    case EG_FITTED_SOLVE:
        EG_NO_UNROLL
        for (uint32_t i = 3u * task->index; i < 3u * task->index + 3 && i + 1 < a->stream->taps;
             i++) {
            eg_fitted_solve(f, w, own, i);
        }
        break;
    case EG_FITTED_TAPS:
        eg_fitted_taps(a, w, own->weights);
        break;
    default:
        eg_tremor_shared_task(a, w, task);
    }
}

#endif
