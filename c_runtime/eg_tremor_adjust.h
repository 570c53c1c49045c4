/* The part of an adjustment that both predictors share: the schedule, the window, its
 * Yule-Walker spectrum, the valley, and the ground truth.
 *
 * The window loses its mean and is scaled to 26 bits, so that nothing after it depends on the
 * signal's size. Correlations take its leading 16 bits and are summed exactly. A window has at
 * most 4,096 samples. Frequencies are Q16, in bins of 1/512 of the rate.
 */
#ifndef EG_TREMOR_ADJUST_H
#define EG_TREMOR_ADJUST_H

#include "eg_tremor.h"

#define EG_TREMOR_BINS 512u

enum {
    EG_TREMOR_MEASURE,
    EG_TREMOR_LOAD,
    EG_TREMOR_CORRELATE, /* six lags */
    EG_TREMOR_MODEL,     /* six orders */
    EG_TREMOR_SPECTRUM,  /* eight bins */
    EG_TREMOR_VALLEY,
    EG_TREMOR_LOWPASS, /* one section, in one direction */
    EG_TREMOR_SHARED_TASKS
};

typedef struct {
    uint8_t kind, index;
    uint16_t start; /* the share of an axis's work that comes before it, Q16 */
} eg_tremor_task;

typedef struct {
    const eg_tremor *stream;
    const eg_tremor_task *plan;
    uint32_t tasks;
    uint32_t window, delay; /* samples */
    uint32_t lead, trail;   /* samples that the low-pass runs before and after the window */
    uint32_t order;
    uint32_t lowest_cutoff, band_low, band_high; /* bins */
    eg_gain window_mean;                         /* 1 / window */
    eg_gain window_rms;                          /* from the root of a sum of squares to an RMS */
    const int32_t *cosines;                      /* of each bin, Q29 */
    const int32_t *first_taps;
} eg_tremor_adjuster;

/* The memory of one axis's adjustment. */
typedef struct {
    eg_tremor_job *job;
    const int32_t *ring;
    int32_t *taps;              /* the result ... */
    eg_tremor_setting *setting; /* ... in the bank that is not in use */
    int32_t *truth;             /* lead + window + trail */
    int16_t *narrow;            /* the window's leading bits, then zeros */
    int32_t *lags, *model;
    uint64_t *spectrum; /* its inverse, from one bin below the lowest cut-off */
    uint32_t *flags;
} eg_tremor_work;

/* Counts a sample; at the end of a window, starts a job. */
EG_INLINE void eg_tremor_count(const eg_tremor_adjuster *a, eg_tremor_clock *clock,
                               eg_tremor_job *job)
{
    if (EG_UNLIKELY(++clock->age == a->window)) {
        clock->age = job->axis = job->task = 0;
        job->frames_left = a->delay * a->stream->block;
        job->oldest = (clock->head + a->delay) % a->stream->ring;
    }
}

/* The next task, if it is due in this frame. In the last frame all that remain are due. */
EG_INLINE const eg_tremor_task *eg_tremor_due(const eg_tremor_adjuster *a, const eg_tremor_job *job)
{
    const uint32_t frames = a->delay * a->stream->block;
    const uint32_t reached = (job->axis << 16) + a->plan[job->task].start;
    const uint64_t allowed = (uint64_t)(frames - job->frames_left + 1) * (a->stream->axes << 16);
    return (uint64_t)reached * frames < allowed ? &a->plan[job->task] : NULL;
}

EG_INLINE void eg_tremor_done(const eg_tremor_adjuster *a, eg_tremor_job *job)
{
    if (++job->task == a->tasks) {
        job->task = 0;
        job->axis++;
    }
}

/* One of the two parts in which the ring holds the window; returns its length. */
EG_INLINE uint32_t eg_tremor_part(const eg_tremor_adjuster *a, const eg_tremor_work *w,
                                  uint32_t part, const int32_t **samples)
{
    const int32_t room = (int32_t)(a->stream->ring - w->job->oldest);
    const uint32_t first = (uint32_t)eg_min(room, (int32_t)a->window);
    *samples = w->ring + a->stream->taps + (part ? 0 : w->job->oldest);
    return part ? a->window - first : first;
}

/* Leaves the mean, the scale, and in `power` what rounding took from the mean, times the length. */
EG_INLINE void eg_tremor_measure(const eg_tremor_adjuster *a, const eg_tremor_work *w)
{
    int64_t sum = 0;
    int32_t lowest = INT32_MAX, highest = INT32_MIN;
    EG_NO_UNROLL
    for (uint32_t part = 0; part < 2; part++) {
        const int32_t *x;
        uint32_t left = eg_tremor_part(a, w, part, &x);
        EG_NO_UNROLL
        for (; left; left--, x++) {
            sum += *x;
            lowest = eg_min(lowest, *x);
            highest = eg_max(highest, *x);
        }
    }
    const int32_t mean = eg_scale64(sum, a->window_mean, w->flags);
    const int32_t peak = eg_max(highest - mean, mean - lowest);
    w->job->constant = lowest == highest;
    w->job->mean = mean;
    /* The margin is for the rounding of the mean, and of the 16-bit copy. */
    w->job->shift = eg_clz((uint32_t)(peak + (peak >> 14) + 2)) - 2;
    w->job->power = (uint64_t)(sum - (int64_t)mean * (int32_t)a->window);
}

EG_INLINE void eg_tremor_load(const eg_tremor_adjuster *a, const eg_tremor_work *w)
{
    const int32_t mean = w->job->mean, scale = (int32_t)1 << w->job->shift;
    const int32_t rest = eg_scale64((int64_t)w->job->power * scale, a->window_mean, w->flags);
    int32_t *wide = w->truth + a->lead;
    int16_t *narrow = w->narrow;
    EG_NO_UNROLL
    for (uint32_t part = 0; part < 2; part++) {
        const int32_t *x;
        uint32_t left = eg_tremor_part(a, w, part, &x);
        EG_UNROLL(4)
        for (; left; left--) {
            const int32_t centred = (*x++ - mean) * scale - rest;
            *wide++ = centred >> 5;
            *narrow++ = (int16_t)((centred + (1 << 14)) >> 15);
        }
    }
}

/* Six lags of the correlation of `narrow` with `other`, over its own at lag 0, times 2^bits. */
EG_INLINE void eg_tremor_correlate(const eg_tremor_adjuster *a, const eg_tremor_work *w,
                                   const int16_t *other, uint32_t index, int32_t bits, int32_t *out)
{
    int64_t sums[6];
    eg_correlate6(w->narrow, other + 6 * index, (a->window + 5) / 6, sums);
    if (!index && other == w->narrow) {
        w->job->power = (uint64_t)sums[0];
    }
    const eg_gain inverse = eg_reciprocal(w->job->power, bits);
    EG_NO_UNROLL
    for (uint32_t i = 0; i < 6; i++) {
        out[6 * index + i] = eg_scale64(sums[i], inverse, w->flags);
    }
}

/* Starts Levinson's recursion, with `extra` added to the diagonal. */
EG_INLINE void eg_tremor_begin_model(const eg_tremor_work *w, int32_t extra)
{
    w->lags[0] = EG_ONE_Q30 + extra;
    w->model[0] = EG_LEVINSON_ONE;
    w->job->error = (uint64_t)w->lags[0] * EG_LEVINSON_ONE;
    w->job->inverse = eg_reciprocal(w->job->error, 30);
}

/* One more order of the autoregressive model. Coefficients up to 32 are far beyond what a
 * spectrum with this noise floor needs, and one more order cannot take them past 32 bits. */
EG_INLINE void eg_tremor_model(const eg_tremor_work *w, uint32_t order)
{
    if (!order) {
        eg_tremor_begin_model(w, EG_ONE_Q30 >> 14);
    }
    eg_levinson_raise(w->lags, w->model, order, &w->job->error, &w->job->inverse, w->flags);
    EG_NO_UNROLL
    for (uint32_t i = 1; i <= order; i++) {
        w->model[i] = eg_saturate(w->model[i], 31, w->flags);
    }
}

/* |A|^2 in Q42. The noise floor keeps |A| near 2^7 or below, and the sums hold 2^9. */
EG_SHARED uint64_t eg_tremor_inverse_power(const int32_t *model, uint32_t order,
                                           const int32_t *cosines, uint32_t bin)
{
    int32_t real = EG_LEVINSON_ONE >> 3, imaginary = 0;
    uint32_t angle = 0;
    EG_UNROLL(4)
    for (const int32_t *const last = model + order; model != last;) {
        angle = (angle + bin) % EG_TREMOR_BINS;
        const int32_t *const at = cosines + angle;
        const int32_t coefficient = *++model, cosine = at[0], sine = at[EG_TREMOR_BINS / 4];
        real = eg_smmlar(coefficient, cosine, real);
        imaginary = eg_smmlar(coefficient, sine, imaginary);
    }
    const uint64_t power =
        (uint64_t)((int64_t)real * real) + (uint64_t)((int64_t)imaginary * imaginary);
    return power >> 2;
}

EG_INLINE void eg_tremor_spectrum(const eg_tremor_adjuster *a, const eg_tremor_work *w,
                                  uint32_t index)
{
    const uint32_t first = a->lowest_cutoff - 1;
    EG_NO_UNROLL
    for (uint32_t k = first + 8 * index; k < first + 8 * index + 8 && k <= a->band_high + 1; k++) {
        w->spectrum[k - first] = eg_tremor_inverse_power(w->model, a->order, a->cosines, k);
    }
}

/* The vertex of the parabola through three values, of which the middle one is extreme. */
EG_SHARED int32_t eg_tremor_vertex(const uint64_t *at, uint32_t bin, uint32_t *flags)
{
    const uint64_t left = at[-1] > at[0] ? at[-1] - at[0] : at[0] - at[-1];
    const uint64_t right = at[1] > at[0] ? at[1] - at[0] : at[0] - at[1];
    return (int32_t)(bin << 16) - 0x8000 + (eg_share(left, right, flags) >> 14);
}

/* A fourth-order Butterworth low-pass: b0, -a1 and -a2 of two sections, Q30. */
EG_INLINE void eg_tremor_design(const eg_tremor_adjuster *a, int32_t cutoff, int32_t lowpass[2][3])
{
    const int32_t half_damping[2] = {992008094, 410903207}; /* cos(pi / 8) and cos(3 pi / 8) */
    const int32_t *const at = a->cosines + (cutoff >> 16);
    const int32_t angle = (int32_t)((int64_t)(cutoff & 0xFFFF) * 13176795 >> 16);
    const int32_t near_one = EG_ONE_Q30 - eg_times_q30(angle, angle) / 2;
    const int32_t cosine = 2 * at[0], sine = -2 * at[EG_TREMOR_BINS / 4];
    const int32_t c = eg_times_q30(cosine, near_one) - eg_times_q30(sine, angle);
    const int32_t s = eg_times_q30(sine, near_one) + eg_times_q30(cosine, angle);
    EG_NO_UNROLL
    for (int i = 0; i < 2; i++) {
        const int32_t alpha = eg_times_q30(s, half_damping[i]);
        const int32_t inverse = eg_ratio(EG_ONE_Q30, (uint32_t)(EG_ONE_Q30 + alpha));
        const int32_t a2 = eg_times_q30(alpha - EG_ONE_Q30, inverse);
        const int32_t b0 = eg_times_q30(EG_ONE_Q30 - c, inverse) / 2;
        lowpass[i][0] = b0;
        lowpass[i][1] =
            (int32_t)((int64_t)EG_ONE_Q30 - a2 - 4 * (int64_t)b0); /* unit gain at 0 Hz */
        lowpass[i][2] = a2;
    }
}

EG_INLINE void eg_tremor_valley(const eg_tremor_adjuster *a, const eg_tremor_work *w)
{
    const uint32_t first = a->lowest_cutoff - 1;
    const uint64_t *const inverse = w->spectrum;
    uint32_t peak = 0, valley = 1;
    EG_NO_UNROLL
    for (uint32_t k = a->band_low - first; k <= a->band_high - first; k++) {
        const bool local = inverse[k] < inverse[k - 1] && inverse[k] <= inverse[k + 1];
        peak = local && (!peak || inverse[k] < inverse[peak]) ? k : peak;
    }
    EG_NO_UNROLL
    for (uint32_t k = 2; k < peak; k++) {
        valley = inverse[k] > inverse[valley] ? k : valley;
    }
    int32_t cutoff = (int32_t)(a->band_low << 16);
    w->setting->frequency = 0;
    if (peak && inverse[valley] >= 2 * inverse[peak]) {
        w->setting->frequency = eg_tremor_vertex(inverse + peak, first + peak, w->flags);
        cutoff = (int32_t)(a->lowest_cutoff << 16);
        if (inverse[valley] > inverse[valley - 1]) {
            cutoff = eg_max(cutoff, eg_tremor_vertex(inverse + valley, first + valley, w->flags));
        }
    }
    eg_tremor_design(a, eg_min(cutoff, (int32_t)(EG_TREMOR_BINS / 4) << 16), w->job->lowpass);
}

/* One section, in place, settled on its first value. Up to a quarter of the rate, the four passes
 * amplify by less than 3, and their input is within 3 * 2^25. */
EG_INLINE void eg_tremor_section(const int32_t k[3], int32_t *x, uint32_t count, int32_t direction)
{
    const int32_t b0 = k[0], a1 = k[1], a2 = k[2];
    int32_t x1 = *x, pair = 2 * x1, y1 = x1, y2 = x1;
    if (count % 2) {
        x += direction; /* the first value stays as it is in any case */
    }
    EG_UNROLL(2)
    for (uint32_t left = count / 2; left; left--, x += 2 * direction) {
        const int32_t first = x[0], second = x[direction];
        const int32_t middle = x1 + first, sum = pair + middle;
        pair = first + second;
        x1 = second;
        y2 = 4 * eg_smmlar(a1, y1, eg_smmlar(a2, y2, eg_smmlar(b0, sum, 0)));
        y1 = 4 * eg_smmlar(a1, y2, eg_smmlar(a2, y1, eg_smmlar(b0, middle + pair, 0)));
        x[0] = y2;
        x[direction] = y1;
    }
}

EG_SHARED void eg_tremor_lowpass(const int32_t k[3], int32_t *x, uint32_t count, bool forwards)
{
    if (forwards) {
        eg_tremor_section(k, x, count, 1);
    } else {
        eg_tremor_section(k, x + count - 1, count, -1);
    }
}

/* Reports the RMS of the tremor, if one was found. Its sum of squares / 2^6 is `energy`. */
EG_INLINE void eg_tremor_report(const eg_tremor_adjuster *a, const eg_tremor_work *w,
                                uint64_t energy)
{
    eg_gain gain = a->window_rms;
    gain.shift += w->job->shift - 8;
    w->setting->amplitude = w->setting->frequency ? eg_scale64(eg_sqrt(energy), gain, w->flags) : 0;
}

/* Bounds the new taps, and sets the offset so that they act on the distance from the mean. */
EG_INLINE void eg_tremor_install(const eg_tremor_adjuster *a, const eg_tremor_work *w)
{
    int64_t rest = (int64_t)1 << EG_TREMOR_TAP_BITS;
    EG_NO_UNROLL
    for (uint32_t i = 0; i < a->stream->taps; i++) {
        w->taps[i] = w->job->constant ? a->first_taps[i] : eg_saturate(w->taps[i], 28, w->flags);
        rest -= w->taps[i];
    }
    w->setting->offset = (int64_t)eg_saturate32(rest, w->flags) * w->job->mean;
}

EG_INLINE void eg_tremor_shared_task(const eg_tremor_adjuster *a, const eg_tremor_work *w,
                                     const eg_tremor_task *task)
{
    const uint32_t index = task->index, padded = a->lead + a->window + a->trail;
    switch (task->kind) {
    case EG_TREMOR_MEASURE:
        eg_tremor_measure(a, w);
        break;
    case EG_TREMOR_LOAD:
        eg_tremor_load(a, w);
        break;
    case EG_TREMOR_CORRELATE:
        eg_tremor_correlate(a, w, w->narrow, index, 30, w->lags);
        break;
    case EG_TREMOR_MODEL:
        EG_NO_UNROLL
        for (uint32_t order = 6 * index; order < 6 * index + 6 && order < a->order; order++) {
            eg_tremor_model(w, order);
        }
        break;
    case EG_TREMOR_SPECTRUM:
        eg_tremor_spectrum(a, w, index);
        break;
    case EG_TREMOR_VALLEY:
        eg_tremor_valley(a, w);
        break;
    default:
        eg_tremor_lowpass(w->job->lowpass[index % 2], w->truth, padded, index < 2);
    }
}

#endif
