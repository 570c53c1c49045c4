/* One to four ADS1298 or ADS1299 on SPIM0, each with its own chip select. The first chip clocks
 * the others, and its DRDY starts the read-out of them all, which runs on interrupts. */
#include "fifo.h"
#include "nrf52.h"

#if FW_SOURCE == FW_SOURCE_ADS1298 || FW_SOURCE == FW_SOURCE_ADS1299

#define CHIPS ((FW_CHANNELS + 7) / 8)
#define ALL_CHIPS ((1u << CHIPS) - 1)
#define READOUT_BYTES 27
#define STATUS_PATTERN 0xC0

enum { RESET = 0x06, START = 0x08, STOP = 0x0A, RDATAC = 0x10, SDATAC = 0x11 };
enum { READ = 0x20, WRITE = 0x40 };
enum { ID = 0x00, CONFIG1 = 0x01, CONFIG3 = 0x03, CH1SET = 0x05 };
enum { CLOCK_OUTPUT = 0x20, CHANNEL_OFF = 0x81, GAIN_POSITION = 4, ID_MASK = 0x1F };

#if FW_SOURCE == FW_SOURCE_ADS1298
enum { EXPECTED_ID = 0x12, INTERNAL_REFERENCE = 0xC0 };
#else
enum { EXPECTED_ID = 0x1E, INTERNAL_REFERENCE = 0xEC };
#endif

#define POWER_UP_US 150000
#define REFERENCE_SETTLING_US 150000
#define COMMAND_US 20 /* a reset takes 18 periods of the 2.048 MHz clock */

static const uint8_t select_pins[CHIPS] = FW_ADS_SELECT_PINS;
static uint8_t readouts[CHIPS][READOUT_BYTES];
static bool configured;
static volatile enum { IDLE, COMMANDING, READING } activity;
static uint32_t reading_chip;

static void select_chips(uint32_t chips)
{
    for (uint32_t chip = 0; chip < CHIPS; chip++) {
        fw_pin_set(select_pins[chip], !(chips >> chip & 1));
    }
}

static void transfer(const uint8_t *out, uint32_t out_count, uint8_t *in, uint32_t in_count)
{
    fw_barrier();
    SPIM0_TXD_PTR = (uintptr_t)out;
    SPIM0_TXD_MAXCNT = out_count;
    SPIM0_RXD_PTR = (uintptr_t)in;
    SPIM0_RXD_MAXCNT = in_count;
    SPIM0_TASKS_START = 1;
}

/* Sends the first `count` of three bytes, and returns the third that came back. */
static uint8_t exchange(uint32_t chips, uint32_t count, uint8_t command, uint8_t value)
{
    const uint8_t out[3] = {command, 0, value}; /* on the stack: DMA cannot read flash */
    uint8_t in[3] = {0};
    SPIM0_FREQUENCY = SPIM0_FREQUENCY_FREQUENCY_M1; /* slow enough to decode between bytes */
    select_chips(chips);
    activity = COMMANDING;
    transfer(out, count, in, count > 1 ? count : 0); /* never receive one byte: erratum 58 */
    while (activity != IDLE) {
        fw_board_sleep();
    }
    fw_board_delay(COMMAND_US);
    select_chips(0);
    fw_board_delay(COMMAND_US);
    return in[2];
}

static void command(uint32_t chips, uint8_t code)
{
    exchange(chips, 1, code, 0);
}

static bool configure(uint32_t chip)
{
    const uint32_t only = 1u << chip;
    const uint8_t config1 = FW_ADS_CONFIG1 | (CHIPS > 1 && chip == 0 ? CLOCK_OUTPUT : 0);
    fw_board_feed_watchdog();
    fw_board_delay(chip < 2 ? POWER_UP_US : 0); /* the second has only just been given a clock */
    command(only, RESET);
    command(only, SDATAC); /* it wakes up streaming, and ignores registers until told to stop */
    if ((exchange(only, 3, READ | ID, 0) & ID_MASK) != EXPECTED_ID) {
        return false;
    }
    exchange(only, 3, WRITE | CONFIG3, INTERNAL_REFERENCE);
    exchange(only, 3, WRITE | CONFIG1, config1);
    for (uint8_t channel = 0; channel < 8; channel++) {
        const bool used = 8 * chip + channel < FW_CHANNELS;
        exchange(only, 3, (uint8_t)(WRITE | (CH1SET + channel)),
                 used ? FW_GAIN_CODE << GAIN_POSITION : CHANNEL_OFF);
    }
    return exchange(only, 3, READ | CONFIG1, 0) == config1;
}

static bool configure_all(void)
{
    for (uint32_t chip = 0; chip < CHIPS; chip++) {
        fw_pin_output(select_pins[chip], true);
    }
    fw_pin_output(FW_ADS_SCK_PIN, false);
    fw_pin_output(FW_ADS_MOSI_PIN, false);
    fw_pin_input(FW_ADS_MISO_PIN);
    fw_pin_input(FW_ADS_READY_PIN);
    SPIM0_ENABLE = 0;
    SPIM0_PSEL_SCK = FW_ADS_SCK_PIN;
    SPIM0_PSEL_MOSI = FW_ADS_MOSI_PIN;
    SPIM0_PSEL_MISO = FW_ADS_MISO_PIN;
    SPIM0_CONFIG = 1u << SPIM0_CONFIG_CPHA_Pos; /* mode 1 */
    SPIM0_ORC = 0;                              /* anything else could be read as a command */
    SPIM0_INTENSET = 1u << SPIM0_INTENSET_END_Pos;
    SPIM0_ENABLE = SPIM0_ENABLE_ENABLE_Enabled;
    GPIOTE_INTENSET = 1u << GPIOTE_INTENSET_IN0_Pos;
    fw_enable_interrupt(SPIM0_IRQ);
    fw_enable_interrupt(GPIOTE_IRQ);

    for (uint32_t chip = 0; chip < CHIPS; chip++) {
        if (!configure(chip)) {
            return false;
        }
    }
    fw_board_delay(REFERENCE_SETTLING_US);
    return true;
}

bool fw_adc_start(void)
{
    configured = configured || configure_all();
    if (configured) {
        command(ALL_CHIPS, RDATAC);
        command(ALL_CHIPS, START);
        SPIM0_FREQUENCY = SPIM0_FREQUENCY_FREQUENCY_M4;
        /* The port bit lies just above the pin number. */
        GPIOTE_CONFIG(0) = GPIOTE_CONFIG_MODE_Event | FW_ADS_READY_PIN << GPIOTE_CONFIG_PSEL_Pos |
                           GPIOTE_CONFIG_POLARITY_HiToLo << GPIOTE_CONFIG_POLARITY_Pos;
    }
    return configured;
}

void fw_adc_stop(void)
{
    GPIOTE_CONFIG(0) = 0;
    fw_take_event(&GPIOTE_EVENTS_IN(0));
    while (activity != IDLE) {
        fw_board_sleep();
    }
    command(ALL_CHIPS, SDATAC);
    command(ALL_CHIPS, STOP);
}

static void read_chip(uint32_t chip)
{
    reading_chip = chip;
    activity = READING;
    select_chips(1u << chip);
    transfer(readouts[chip], 0, readouts[chip], READOUT_BYTES);
}

static void deliver_frame(void)
{
    fw_count frame[FW_CHANNELS];
    fw_barrier();
    for (uint32_t channel = 0; channel < FW_CHANNELS; channel++) {
        const uint8_t *readout = readouts[channel / 8], *bytes = readout + 3 + channel % 8 * 3;
        if ((readout[0] & 0xF0) != STATUS_PATTERN) {
            fw_fifo_count_lost(1);
            return;
        }
        frame[channel] = (int8_t)bytes[0] * 65536 + (bytes[1] << 8 | bytes[2]);
    }
    fw_fifo_put(frame, 1);
}

static void finish_transfer(void)
{
    if (activity == READING) {
        /* Chip select must stay low for four clock periods, 2 us, after the last bit. */
        for (int spin = 0; spin < 32; spin++) {
            __asm__ volatile("nop");
        }
        select_chips(0);
        if (reading_chip + 1 < CHIPS) {
            read_chip(reading_chip + 1);
            return;
        }
        deliver_frame();
    }
    activity = IDLE;
}

void fw_adc_interrupt(uint32_t number)
{
    if (number == SPIM0_IRQ && fw_take_event(&SPIM0_EVENTS_END)) {
        finish_transfer();
    } else if (number == GPIOTE_IRQ && fw_take_event(&GPIOTE_EVENTS_IN(0))) {
        if (activity == IDLE) {
            read_chip(0);
        } else {
            fw_fifo_count_lost(1);
        }
    }
}

#endif
