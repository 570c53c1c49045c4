/* Streaming wavelet scattering: finite filters on delay lines, a step of samples at a time.
 *
 * A channel's lines are its samples, shifted to at most 30 bits; those at half the rate, and so
 * on, which stay below 2^30; and the moduli of each job, three lanes interleaved. Taps are Q16,
 * and scaled by the absolute sum of their whole impulse response, so that no input takes a
 * modulus to 2^31. Partial sums may wrap. A path's total is the sum, in 64 bits, of its mean
 * modulus in each of the last steps. Nothing saturates.
 */
#ifndef EG_SCATTER_STREAM_H
#define EG_SCATTER_STREAM_H

#include "eg_modulus.h"
#include "eg_window.h"

#define EG_SCATTER_LANES 3

enum {
    /* Three filters whose taps mirror as complex conjugates; the table has half of them. */
    EG_SCATTER_SYMMETRIC,
    EG_SCATTER_ASYMMETRIC,
    /* One filter on three envelopes. */
    EG_SCATTER_SECOND
};

/* Places are in words from the start of a channel's lines. */
typedef struct {
    uint32_t start, kept, fresh; /* `kept` is a multiple of 6 */
} eg_scatter_line;

typedef struct {
    uint32_t kind, zero_mean;
    uint32_t taps, length;    /* a symmetric length is 8 n - 1 */
    uint32_t source, advance; /* the first output's oldest sample, and from there to the next's */
    uint32_t target, log2_outputs;
    uint32_t steps; /* in the average */
    uint32_t span;  /* the samples that one output depends on */
} eg_scatter_job;

typedef struct {
    uint32_t channels, path_count, job_count, line_count;
    uint32_t levels; /* the first lines are the signal at so many rates */
    uint32_t words;  /* in a channel's lines */
    uint32_t step, steps;
    uint32_t input_shift, mean_shift, total_shift;
    int32_t half_band[4]; /* taps 1, 3, 5 and 7 in Q32; the middle one is 1/2 */
    const eg_scatter_line *lines;
    const eg_scatter_job *jobs;
    const int16_t *taps;
    const uint32_t *roots, *places;
} eg_scatter_stream;

/* One channel's memory. Its sums are order 0, then the lanes of each job. */
typedef struct {
    int32_t *lines;
    int64_t *totals;
    /* Sliding: what each of the last steps added to the totals, and the row to replace now. */
    int32_t *history;
    uint32_t turn;
    /* From scratch: the samples taken so far, and the steps still to come. */
    uint32_t taken, steps_left;
} eg_scatter_channel;

EG_INLINE uint32_t eg_scatter_sums(const eg_scatter_stream *s)
{
    return 1 + EG_SCATTER_LANES * s->job_count;
}

/* Sums of real and imaginary parts, by lane, to their moduli. */
EG_INLINE void eg_scatter_moduli(const uint32_t *roots, const int32_t sums[6], int32_t *out)
{
    EG_UNROLL(3)
    for (int lane = 0; lane < EG_SCATTER_LANES; lane++) {
        out[lane] = eg_modulus(roots, sums[2 * lane], sums[2 * lane + 1]);
    }
}

/* Every product is rounded down, so sums start at half a unit for each. That would show where the
 * answer is exactly 0, as on a dead channel, which is therefore looked for first. */
EG_SHARED bool eg_scatter_is_silent(const int32_t *x, uint32_t length, bool zero_mean)
{
    for (uint32_t i = 1; i < length; i++) {
        if (x[i] != x[0]) {
            return false;
        }
    }
    return zero_mean || !x[0];
}

EG_SHARED void eg_scatter_symmetric(const int32_t *x, const int16_t *taps, uint32_t length,
                                    const uint32_t *roots, int32_t *out)
{
    const int32_t half = (int32_t)((length + 1) / 4), *recent = x + length - 1;
    int32_t sums[6] = {half, half, half, half, half, half};
    EG_NO_UNROLL
    do {
        eg_fold3_step(sums, &x, &recent, &taps);
        eg_fold3_step(sums, &x, &recent, &taps);
        eg_fold3_step(sums, &x, &recent, &taps);
        eg_fold3_step(sums, &x, &recent, &taps);
    } while (x < recent);
    eg_scatter_moduli(roots, sums, out);
}

EG_SHARED void eg_scatter_asymmetric(const int32_t *x, const int16_t *taps, uint32_t length,
                                     const uint32_t *roots, int32_t *out)
{
    for (int lane = 0; lane < EG_SCATTER_LANES; lane++, taps += 2) {
        int32_t re = (int32_t)(length / 2), im = re;
        for (uint32_t i = 0; i < length; i++) {
            const eg_pair tap = eg_load_pair(taps + 2 * EG_SCATTER_LANES * i);
            re = eg_smlawb(x[i], tap, re);
            im = eg_smlawt(x[i], tap, im);
        }
        out[lane] = eg_modulus(roots, re, im);
    }
}

/* `length` is odd, and at least 3. */
EG_SHARED void eg_scatter_second(const int32_t *x, const int16_t *taps, uint32_t length,
                                 const uint32_t *roots, int32_t *out)
{
    const int16_t *const end = taps + 2 * length;
    const int32_t half = x[0] | x[1] | x[2] ? (int32_t)(length / 2) : 0;
    int32_t sums[6] = {half, half, half, half, half, half};
    eg_lanes3_step(sums, &x, &taps);
    EG_NO_UNROLL
    do {
        eg_lanes3_step(sums, &x, &taps);
        eg_lanes3_step(sums, &x, &taps);
    } while (taps != end);
    eg_scatter_moduli(roots, sums, out);
}

/* Writes this step's moduli to the job's line, and gives each lane's mean. */
EG_INLINE void eg_scatter_run_job(const eg_scatter_stream *s, const eg_scatter_job *job,
                                  int32_t *lines, int32_t means[EG_SCATTER_LANES])
{
    const int16_t *const taps = s->taps + job->taps;
    const int32_t *x = lines + job->source;
    const uint32_t outputs = 1u << job->log2_outputs;
    int32_t *const first = lines + job->target, *out = first;
    EG_NO_UNROLL
    for (uint32_t left = outputs; left; left--, x += job->advance, out += EG_SCATTER_LANES) {
        if (job->kind == EG_SCATTER_SECOND) {
            eg_scatter_second(x, taps, job->length, s->roots, out);
        } else if (EG_UNLIKELY(x[0] == x[1]) &&
                   eg_scatter_is_silent(x, job->length, job->zero_mean)) {
            out[0] = out[1] = out[2] = 0;
        } else if (job->kind == EG_SCATTER_SYMMETRIC) {
            eg_scatter_symmetric(x, taps, job->length, s->roots, out);
        } else {
            eg_scatter_asymmetric(x, taps, job->length, s->roots, out);
        }
    }
    EG_UNROLL(3)
    for (uint32_t lane = 0; lane < EG_SCATTER_LANES; lane++) {
        /* Rounding up offsets the moduli's rounding down. */
        uint64_t sum = outputs - 1;
        EG_UNROLL(4)
        for (uint32_t i = 0; i < outputs; i++) {
            sum += (uint32_t)first[EG_SCATTER_LANES * i + lane];
        }
        means[lane] = (int32_t)(sum >> job->log2_outputs);
    }
}

/* Takes `count` means into the totals from `place` on, which cover the last `steps` steps. */
EG_INLINE void eg_scatter_add(const eg_scatter_stream *s, const eg_scatter_channel *channel,
                              uint32_t place, uint32_t count, uint32_t steps, const int32_t *means)
{
    int64_t *const totals = channel->totals + place;
    if (channel->history) {
        const uint32_t turn = channel->turn, sums = eg_scatter_sums(s);
        const uint32_t oldest = turn >= steps ? turn - steps : turn + s->steps - steps;
        int32_t *const history = channel->history + place;
        EG_UNROLL(3)
        for (uint32_t i = 0; i < count; i++) {
            totals[i] += means[i] - history[oldest * sums + i];
            history[turn * sums + i] = means[i];
        }
    } else if (channel->steps_left < steps) {
        for (uint32_t i = 0; i < count; i++) {
            totals[i] += means[i];
        }
    }
}

EG_INLINE void eg_scatter_halve(const eg_scatter_stream *s, const eg_scatter_line *from,
                                int32_t *lines)
{
    const int32_t *middle = lines + from->start + from->kept - 6;
    int32_t *out = lines + from[1].start + from[1].kept;
    EG_NO_UNROLL
    for (uint32_t left = from[1].fresh; left; left--, middle += 2) {
        int32_t sum = middle[0] >> 1;
        EG_UNROLL(4)
        for (int i = 0; i < 4; i++) {
            sum = eg_smmla(middle[-2 * i - 1] + middle[2 * i + 1], s->half_band[i], sum);
        }
        *out++ = sum;
    }
}

EG_INLINE void eg_scatter_slide(const eg_scatter_line *line, int32_t *lines)
{
    int32_t *to = lines + line->start;
    const int32_t *from = to + line->fresh;
    EG_NO_UNROLL
    for (const int32_t *const end = to + line->kept; to != end;) {
        eg_move6(&to, &from);
    }
}

/* All the work on one channel once the first line's fresh samples are in. */
EG_INLINE void eg_scatter_step(const eg_scatter_stream *s, const eg_scatter_channel *channel)
{
    int32_t *const lines = channel->lines;
    int32_t mean = 0;
    EG_UNROLL(8)
    for (uint32_t i = 0; i < s->step; i++) {
        mean += lines[s->lines[0].kept + i] >> s->mean_shift;
    }
    mean *= (int32_t)(128 / s->step);
    eg_scatter_add(s, channel, 0, 1, s->steps, &mean);
    for (uint32_t level = 0; level + 1 < s->levels; level++) {
        eg_scatter_halve(s, &s->lines[level], lines);
    }
    EG_UNROLL(24)
    for (uint32_t index = 0; index < s->job_count; index++) {
        const eg_scatter_job *const job = &s->jobs[index];
        if (channel->history || channel->taken >= job->span) {
            int32_t means[EG_SCATTER_LANES];
            eg_scatter_run_job(s, job, lines, means);
            eg_scatter_add(s, channel, 1 + EG_SCATTER_LANES * index, EG_SCATTER_LANES, job->steps,
                           means);
        }
    }
    EG_NO_UNROLL
    for (uint32_t line = 0; line < s->line_count; line++) {
        eg_scatter_slide(&s->lines[line], lines);
    }
}

/* Copies samples first ... first + count - 1 of a channel to its step, from `phase` on. */
EG_INLINE void eg_scatter_take(const eg_scatter_stream *s, eg_window in, uint32_t channel,
                               uint32_t first, uint32_t count, int32_t *lines, uint32_t phase)
{
    int32_t *const fresh = lines + s->lines[0].kept + phase;
    EG_UNROLL(4)
    for (uint32_t i = 0; i < count; i++) {
        fresh[i] = eg_sample(in, channel, first + i) * ((int32_t)1 << s->input_shift);
    }
}

EG_INLINE void eg_scatter_emit(const eg_scatter_stream *s, const int64_t *totals, int32_t *out)
{
    const int64_t half = (int64_t)1 << s->total_shift >> 1;
    EG_UNROLL(4)
    for (uint32_t path = 0; path < s->path_count; path++) {
        out[path] = (int32_t)((totals[s->places[path]] + half) >> s->total_shift);
    }
}

/* `phase` counts the samples in the current step. */
EG_INLINE void eg_scatter_feed(const eg_scatter_stream *s, eg_window in, uint32_t frames,
                               int32_t *lines, int64_t *totals, int32_t *history, uint32_t *phase,
                               uint32_t *turn)
{
    const uint32_t sums = eg_scatter_sums(s);
    EG_NO_UNROLL
    for (uint32_t first = 0, count; first < frames; first += count) {
        count = (uint32_t)eg_min((int32_t)(frames - first), (int32_t)(s->step - *phase));
        const bool full = *phase + count == s->step;
        EG_NO_UNROLL
        for (uint32_t c = 0; c < s->channels; c++) {
            const eg_scatter_channel channel = {lines + c * s->words,
                                                totals + c * sums,
                                                history + c * s->steps * sums,
                                                *turn,
                                                0,
                                                0};
            eg_scatter_take(s, in, c, first, count, channel.lines, *phase);
            if (full) {
                eg_scatter_step(s, &channel);
            }
        }
        *phase = full ? 0 : *phase + count;
        *turn = !full ? *turn : *turn + 1 < s->steps ? *turn + 1 : 0;
    }
}

EG_INLINE void eg_scatter_finish(const eg_scatter_stream *s, const int64_t *totals, int32_t *out)
{
    EG_NO_UNROLL
    for (uint32_t c = 0; c < s->channels; c++) {
        eg_scatter_emit(s, totals + c * eg_scatter_sums(s), out + c * s->path_count);
    }
}

/* A whole window from scratch, with the memory of one channel. Steps end with the window. */
EG_INLINE void eg_scatter_run(const eg_scatter_stream *s, eg_window in, uint32_t window,
                              int32_t *lines, int64_t *totals, int32_t *out)
{
    eg_clear(lines, s->words * sizeof *lines);
    EG_NO_UNROLL
    for (uint32_t c = 0; c < s->channels; c++, out += s->path_count) {
        eg_scatter_channel channel = {lines, totals, NULL, 0, 0, (window - 1) / s->step + 1};
        eg_clear(totals, eg_scatter_sums(s) * sizeof *totals);
        EG_NO_UNROLL
        for (uint32_t count = (window - 1) % s->step + 1; channel.steps_left--; count = s->step) {
            eg_scatter_take(s, in, c, channel.taken, count, lines, s->step - count);
            channel.taken += count;
            eg_scatter_step(s, &channel);
        }
        eg_scatter_emit(s, totals, out);
    }
}

#endif
