/* A board made of standard input and output, so that the application can run under sanitizers.
 * Its ADC gives full-scale noise. */
#include "fifo.h"
#include "startup.h"

#include <stdio.h>
#include <stdlib.h>

static bool sampling;
static uint32_t micros;

static void sample(void)
{
    fw_count frame[FW_CHANNELS];
    for (int channel = 0; channel < FW_CHANNELS; channel++) {
        const int32_t noise = FW_COUNT_MIN + rand() % (FW_COUNT_MAX - FW_COUNT_MIN);
        frame[channel] = rand() % 4 ? noise : rand() % 2 ? FW_COUNT_MIN : FW_COUNT_MAX;
    }
    micros += FW_FRAME_US;
    fw_fifo_put(frame, 1);
}

size_t fw_serial_read(const uint8_t **bytes)
{
    static uint8_t buffer[40];
    for (int frames = sampling ? rand() % 30 : 0; frames; frames--) {
        sample();
    }
    const size_t count = fread(buffer, 1, 1 + (size_t)rand() % sizeof buffer, stdin);
    if (!count) {
        exit(0);
    }
    *bytes = buffer;
    return count;
}

void fw_serial_write(const uint8_t *bytes, size_t count)
{
    fwrite(bytes, 1, count, stdout);
}

bool fw_adc_start(void)
{
    return sampling = true;
}

void fw_adc_stop(void)
{
    sampling = false;
}

uint32_t fw_board_micros(void)
{
    return micros;
}

uint32_t fw_board_cycles(void)
{
    return micros;
}

void fw_serial_flush(void)
{
}

void fw_board_sleep(void)
{
}

void fw_board_feed_watchdog(void)
{
}

int main(void)
{
    const fw_reset_report reset = {FW_RESET_POWER, 0, 0};
    fw_main(&reset);
}
