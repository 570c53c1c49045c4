/* The main loop: answer the host, run the model on live samples, sleep. */
#include "app.h"
#include "frame.h"
#include "link.h"
#include "startup.h"

#define FRAME_BYTES (FW_CHANNELS * sizeof(fw_model_sample))

fw_model_state fw_app_state;
fw_model_result fw_app_results[FW_BATCH_RESULTS];
uint32_t fw_app_damaged;

/* The parser writes here, so the model reads its frames where they land. */
static struct {
    fw_header header;
    uint32_t argument;
    fw_model_sample frames[FW_BATCH_FRAMES * FW_CHANNELS];
    uint8_t crc[FW_FRAME_CRC_BYTES];
} request;

/* The last batch that was fed. Its reply is sent again if the host missed it. */
static fw_fed fed;
static size_t fed_results;

static void send(uint8_t type, uint8_t tag, const void *payload, size_t size)
{
    fw_link_begin(type, tag);
    fw_link_put(payload, size);
    fw_link_end();
}

static void refuse(fw_refusal refusal, uint8_t tag)
{
    const uint8_t reason = (uint8_t)refusal;
    send(FW_MESSAGE_REFUSED, tag, &reason, sizeof reason);
}

static void greet(const fw_reset_report *reset)
{
    static const char names[] = FW_BOARD_NAME "\0" FW_MODEL_NAME;
    const fw_greeting greeting = {
        .version = FW_PROTOCOL_VERSION,
        .source = FW_SOURCE,
        .reset_cause = (uint8_t)reset->cause,
        .streams_samples = FW_STREAMS_SAMPLES,
        .fault_address = reset->address,
        .fault_status = reset->status,
        .identity = FW_MODEL_ID,
        .channels = FW_CHANNELS,
        .outputs = FW_MODEL_OUTPUTS,
        .classes = FW_MODEL_CLASSES,
        .sample_bits = FW_SAMPLE_BITS,
        .count_bits = FW_COUNT_BITS,
        .rate_millihz = FW_RATE_MILLIHZ,
        .clock_hz = FW_CLOCK_HZ,
        .batch_frames = FW_BATCH_FRAMES,
        .busy_ms = FW_BUSY_MS,
        .zero_count = FW_ZERO_COUNT,
        .units_per_count = FW_UNITS_PER_COUNT_WORDS,
    };
    fw_link_begin(FW_MESSAGE_GREETING, request.header.tag);
    fw_link_put(&greeting, sizeof greeting);
    fw_link_put(names, sizeof names - 1);
    fw_link_end();
}

static void restart(void)
{
    fw_live_stop();
    fw_model_init(&fw_app_state);
    fed = (fw_fed){0, 0, 0};
    fed_results = 0;
}

static void self_test(void)
{
    fw_live_stop();
    const uint32_t start = fw_board_cycles();
    fw_tested tested = {fw_model_self_test(&fw_app_state), 0};
    tested.cycles = fw_board_cycles() - start;
    restart();
    send(FW_MESSAGE_TESTED, request.header.tag, &tested, sizeof tested);
}

static fw_refusal feed(size_t size)
{
    const size_t count = (size - sizeof request.argument) / FRAME_BYTES;
    if (count > FW_BATCH_FRAMES || size != sizeof request.argument + count * FRAME_BYTES) {
        return FW_REFUSED_MALFORMED;
    }
    if (fw_live_running()) {
        return FW_REFUSED_BUSY;
    }
    if (request.argument == fed.position) {
        const uint32_t start = fw_board_cycles();
        fed_results = fw_model_push(&fw_app_state, request.frames, count, fw_app_results);
        fed = (fw_fed){fed.position, fed.position + (uint32_t)count, fw_board_cycles() - start};
    }
    fw_link_begin(FW_MESSAGE_FED, request.header.tag);
    fw_link_put(&fed, sizeof fed);
    fw_link_put(fw_app_results, fed_results * sizeof *fw_app_results);
    fw_link_end();
    return FW_ACCEPTED;
}

static fw_refusal start(size_t size)
{
    if (size != sizeof request.argument || request.argument > FW_STREAM_COUNTS) {
        return FW_REFUSED_MALFORMED;
    }
    restart();
    const fw_refusal refusal = fw_live_start((fw_stream)request.argument, request.header.tag);
    if (refusal == FW_ACCEPTED) {
        send(FW_MESSAGE_DONE, request.header.tag, NULL, 0);
    }
    return refusal;
}

/* `size` is that of the payload. */
static fw_refusal answer(size_t size, const fw_reset_report *reset)
{
    switch (request.header.type) {
    case FW_REQUEST_HELLO:
        greet(reset);
        return FW_ACCEPTED;
    case FW_REQUEST_SELF_TEST:
        self_test();
        return FW_ACCEPTED;
    case FW_REQUEST_RESET:
        restart();
        send(FW_MESSAGE_DONE, request.header.tag, NULL, 0);
        return FW_ACCEPTED;
    case FW_REQUEST_FEED:
        return feed(size);
    case FW_REQUEST_START:
        return start(size);
    case FW_REQUEST_STOP:
        restart();
        fw_live_send_status(request.header.tag);
        return FW_ACCEPTED;
    default:
        /* Never answer a message: on a line that echoes, that would not end. */
        return request.header.type & 0x80 ? FW_ACCEPTED : FW_REFUSED_MALFORMED;
    }
}

/* Returns whether any bytes had arrived. */
static bool listen(fw_frame_parser *parser, const fw_reset_report *reset)
{
    const uint8_t *bytes;
    const size_t count = fw_serial_read(&bytes);
    bool damaged = false;
    for (size_t used = 0; used < count;) {
        fw_frame_status status;
        used += fw_frame_parse(parser, bytes + used, count - used, &status);
        if (status == FW_FRAME_GOOD && parser->size >= sizeof request.header) {
            fw_board_feed_watchdog();
            const fw_refusal refusal = answer(parser->size - sizeof request.header, reset);
            if (refusal != FW_ACCEPTED) {
                refuse(refusal, request.header.tag);
            }
        } else if (status != FW_FRAME_INCOMPLETE) {
            fw_app_damaged++;
            damaged = true;
        }
    }
    /* It saves the host a time-out, but noise must not crowd out a live stream. */
    if (damaged && !fw_live_running()) {
        refuse(FW_REFUSED_DAMAGED, 0);
    }
    return count > 0;
}

void fw_main(const fw_reset_report *reset)
{
    fw_frame_parser parser = {.packet = (uint8_t *)&request, .capacity = sizeof request};
    restart();
    greet(reset);
    for (;;) {
        fw_board_feed_watchdog();
        const bool heard = listen(&parser, reset);
        if (!fw_live_work() && !heard) {
            fw_board_sleep();
        }
    }
}
