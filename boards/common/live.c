/* The live path: ADC counts to the model's samples, to results, to the host. */
#include "app.h"
#include "fifo.h"
#include "link.h"

static fw_status status;
static int32_t levels[FW_SOURCE == FW_SOURCE_HOST ? 1 : FW_CHANNELS][2];
static bool running;

bool fw_live_running(void)
{
    return running;
}

static void send_status(uint8_t tag)
{
    status.damaged = fw_app_damaged;
    fw_link_begin(FW_MESSAGE_STATUS, tag);
    fw_link_put(&status, sizeof status);
    fw_link_put(levels, FW_SOURCE == FW_SOURCE_HOST ? 0 : sizeof levels);
    fw_link_end();
}

#if FW_SOURCE == FW_SOURCE_HOST

fw_refusal fw_live_start(fw_stream stream, uint8_t tag)
{
    (void)stream;
    (void)tag;
    return FW_REFUSED_NO_ADC;
}

void fw_live_stop(void)
{
}

void fw_live_send_status(uint8_t tag)
{
    send_status(tag);
}

bool fw_live_work(void)
{
    return false;
}

#else

#define BLOCK_VALUES (FW_BLOCK_FRAMES * FW_CHANNELS)
#define SAMPLE_MAX (((int32_t)1 << (FW_SAMPLE_BITS - 1)) - 1)

static fw_stream stream_kind;
static uint8_t run_tag;
static uint32_t interval_start_us, interval_start_cycles;
static fw_model_sample samples[BLOCK_VALUES];

static void begin_interval(void)
{
    interval_start_us = fw_board_micros();
    interval_start_cycles = fw_board_cycles();
    for (int channel = 0; channel < FW_CHANNELS; channel++) {
        levels[channel][0] = INT32_MAX;
        levels[channel][1] = INT32_MIN;
    }
}

fw_refusal fw_live_start(fw_stream stream, uint8_t tag)
{
    if (stream != FW_STREAM_RESULTS && !FW_STREAMS_SAMPLES) {
        return FW_REFUSED_NO_STREAM;
    }
    fw_fifo_clear();
    if (!fw_adc_start()) {
        return FW_REFUSED_ADC_FAILED;
    }
    status = (fw_status){0};
    stream_kind = stream;
    run_tag = tag;
    running = true;
    begin_interval();
    return FW_ACCEPTED;
}

void fw_live_stop(void)
{
    if (running) {
        fw_adc_stop();
    }
    running = false;
}

void fw_live_send_status(uint8_t tag)
{
    status.overruns = fw_fifo_lost();
    status.interval_us = fw_board_micros() - interval_start_us;
    status.busy_cycles = fw_board_cycles() - interval_start_cycles;
    send_status(tag);
    begin_interval();
}

/* (count - zero) * multiplier / 2^shift, with ties to even like the host. The count has at most
 * 25 bits and the multiplier 31, so the product fits; shift is 1 to 62. */
static int64_t scale(int32_t count, int channel)
{
    static const int32_t multipliers[FW_CHANNELS] = FW_COUNT_MULTIPLIERS;
    static const uint8_t shifts[FW_CHANNELS] = FW_COUNT_SHIFTS;
    if (FW_COUNTS_ARE_SAMPLES) {
        return count - FW_ZERO_COUNT;
    }
    const int64_t product = (int64_t)(count - FW_ZERO_COUNT) * multipliers[channel];
    const int shift = shifts[channel];
    return (product + ((int64_t)1 << (shift - 1)) - 1 + (product >> shift & 1)) >> shift;
}

static void convert(const fw_count *counts)
{
    fw_model_sample *out = samples;
    for (int frame = 0; frame < FW_BLOCK_FRAMES; frame++) {
        bool clipped = false;
        for (int channel = 0; channel < FW_CHANNELS; channel++) {
            const int32_t count = *counts++;
            int64_t sample = scale(count, channel);
            if (sample > SAMPLE_MAX || sample < -SAMPLE_MAX - 1) {
                sample = sample < 0 ? -SAMPLE_MAX - 1 : SAMPLE_MAX;
                clipped |= stream_kind != FW_STREAM_COUNTS;
            }
            *out++ = (fw_model_sample)sample;
            clipped |= count <= FW_COUNT_MIN || count >= FW_COUNT_MAX;
            if (count < levels[channel][0]) {
                levels[channel][0] = count;
            }
            if (count > levels[channel][1]) {
                levels[channel][1] = count;
            }
        }
        status.clipped += clipped;
    }
}

/* Sends the low `width` of every `stride` bytes. */
static void send_block(const void *values, size_t stride, uint16_t width)
{
    const fw_samples header = {status.frames, FW_CHANNELS, width};
    fw_link_begin(FW_MESSAGE_SAMPLES, run_tag);
    fw_link_put(&header, sizeof header);
    if (width == stride) {
        fw_link_put(values, BLOCK_VALUES * stride);
    } else {
        for (size_t index = 0; index < BLOCK_VALUES; index++) {
            fw_link_put((const uint8_t *)values + index * stride, width);
        }
    }
    fw_link_end();
}

static void run_model(uint32_t sampled_us)
{
    const uint32_t start = fw_board_cycles();
    const size_t count = fw_model_push(&fw_app_state, samples, FW_BLOCK_FRAMES, fw_app_results);
    const uint32_t cycles = fw_board_cycles() - start;
    if (cycles > status.worst_cycles) {
        status.worst_cycles = cycles;
    }
    if (count) {
        const uint32_t later_frames =
            status.frames + FW_BLOCK_FRAMES - 1 - fw_app_results[count - 1].sample;
        const fw_results header = {status.results,
                                   fw_board_micros() - sampled_us + later_frames * FW_FRAME_US};
        fw_link_begin(FW_MESSAGE_RESULTS, run_tag);
        fw_link_put(&header, sizeof header);
        fw_link_put(fw_app_results, count * sizeof *fw_app_results);
        fw_link_end();
        status.results += (uint32_t)count;
    }
}

bool fw_live_work(void)
{
    if (!running) {
        return false;
    }
    /* By the clock, so that an ADC that has gone quiet shows. */
    if (fw_board_micros() - interval_start_us >= FW_STATUS_US) {
        fw_live_send_status(run_tag);
    }
    uint32_t sampled_us;
    const fw_count *counts = fw_fifo_oldest(&sampled_us);
    if (!counts) {
        return false;
    }
    fw_board_feed_watchdog();
    const uint32_t backlog = fw_fifo_waiting();
    if (backlog > status.backlog) {
        status.backlog = backlog;
    }
    convert(counts);
    if (stream_kind == FW_STREAM_COUNTS) {
        send_block(counts, sizeof *counts, (FW_COUNT_BITS > 16 ? 3 : 2));
    } else if (stream_kind == FW_STREAM_SAMPLES) {
        send_block(samples, sizeof *samples, FW_SAMPLE_BITS / 8);
    }
    fw_fifo_release();
    if (stream_kind != FW_STREAM_COUNTS) {
        run_model(sampled_us);
    }
    status.frames += FW_BLOCK_FRAMES;
    return true;
}

#endif
