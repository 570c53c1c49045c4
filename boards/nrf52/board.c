/* Chip start-up, time, sleep and the watchdog of the nRF52832 and nRF52840. */
#include "nrf52.h"
#include "startup.h"

/* The uses of CLOCK_TIMER's channels. */
enum { TICK, ALARM, NOW };

#define TICK_US 100000
#define WATCHDOG_HZ 32768

static uint32_t slept_cycles;

/* Recent chips lock their debug port at each reset, unless the firmware repeats what the UICR
 * says. Older ones lack the register. */
static void keep_debug_port_as_configured(void)
{
    const uint32_t family = UNLISTED_CHIP_FAMILY, revision = UNLISTED_CHIP_REVISION;
    if ((family == 6 && revision >= 7) || (family == 8 && revision >= 5)) {
        UNLISTED_APPROTECT_DISABLE = UICR_APPROTECT;
    }
}

static void work_around_errata(void)
{
#ifdef FW_CHIP_NRF52832
    UNLISTED_CLOCK_TRIM = UNLISTED_CLOCK_TRIM_VALUE >> 13 & 7; /* 31 */
    UNLISTED_RAM_TRIM = UNLISTED_RAM_TRIM_VALUE & 0x4F;        /* 108 */
#endif
    CLOCK_EVENTS_DONE = 0; /* 36 */
    CLOCK_EVENTS_CTTO = 0;
    CLOCK_CTIV = 0;
}

static fw_reset_cause take_reset_cause(void)
{
    const uint32_t reasons = POWER_RESETREAS;
    POWER_RESETREAS = reasons;
    /* The pin comes first: it may set the other bits too (erratum 136). */
    return reasons >> POWER_RESETREAS_RESETPIN_Pos & 1 ? FW_RESET_PIN
           : reasons >> POWER_RESETREAS_DOG_Pos & 1    ? FW_RESET_WATCHDOG
           : reasons >> POWER_RESETREAS_LOCKUP_Pos & 1 ? FW_RESET_LOCKUP
           : reasons >> POWER_RESETREAS_SREQ_Pos & 1   ? FW_RESET_SOFTWARE
                                                       : FW_RESET_POWER;
}

fw_reset_cause fw_board_start(void)
{
    keep_debug_port_as_configured();
    work_around_errata();
    NVMC_ICACHECNF = NVMC_ICACHECNF_CACHEEN_Enabled;
    SCB_SCR = SCB_SCR_SEVONPEND;
    fw_start_cycle_counter();

    /* By default the watchdog runs during sleep and pauses for a debugger. The tick wakes the
     * main loop to feed it. */
    WDT_CRV = (uint32_t)((uint64_t)FW_WATCHDOG_MS * WATCHDOG_HZ / 1000);
    WDT_INTENSET = 1u << WDT_INTENSET_TIMEOUT_Pos;
    WDT_TASKS_START = 1;
    fw_enable_interrupt(WDT_IRQ);

    TIMER_BITMODE(CLOCK_TIMER) = TIMER_BITMODE_BITMODE_32Bit;
    TIMER_PRESCALER(CLOCK_TIMER) = 4; /* 16 MHz / 2^4 */
    TIMER_CC(CLOCK_TIMER, TICK) = TICK_US;
    TIMER_INTENSET(CLOCK_TIMER) =
        1u << TIMER_INTENSET_COMPARE0_Pos | 1u << TIMER_INTENSET_COMPARE1_Pos;
    TIMER_TASKS_START(CLOCK_TIMER) = 1;
    fw_enable_interrupt(TIMER1_IRQ);

    /* The internal oscillator is too inexact for the sample rate and the baud rate. */
    CLOCK_TASKS_HFCLKSTART = 1;
    fw_board_await(&CLOCK_EVENTS_HFCLKSTARTED);

    fw_serial_start();
    return take_reset_cause();
}

void fw_board_interrupt(uint32_t number, uint32_t address)
{
    switch (number) {
    case UARTE0_IRQ:
        fw_serial_interrupt();
        break;
    case TIMER2_IRQ:
        fw_take_event(&TIMER_EVENTS_COMPARE(SERIAL_TIMER, 0));
        break;
    case TIMER1_IRQ:
        fw_take_event(&TIMER_EVENTS_COMPARE(CLOCK_TIMER, ALARM));
        if (fw_take_event(&TIMER_EVENTS_COMPARE(CLOCK_TIMER, TICK))) {
            TIMER_CC(CLOCK_TIMER, TICK) = fw_board_micros() + TICK_US;
        }
        break;
    case WDT_IRQ:
        fw_note_reset(FW_RESET_WATCHDOG, address, 0);
        for (;;) { /* the reset follows in 61 us */
        }
    default:
#if FW_SOURCE != FW_SOURCE_HOST
        fw_adc_interrupt(number);
#endif
        break;
    }
}

void fw_board_feed_watchdog(void)
{
    WDT_RR(0) = WDT_RR_RR_Reload;
}

/* An interrupt that captures in between only makes the answer slightly newer. */
uint32_t fw_board_micros(void)
{
    TIMER_TASKS_CAPTURE(CLOCK_TIMER, NOW) = 1;
    return TIMER_CC(CLOCK_TIMER, NOW);
}

uint32_t fw_board_cycles(void)
{
    return DWT_CYCCNT - slept_cycles;
}

/* Any interrupt since the last call makes WFE return at once, so none is slept through. The mask
 * and the NOPs are for erratum 220. The counter runs on in sleep when a debugger is attached. */
void fw_board_sleep(void)
{
    fw_mask_interrupts();
    const uint32_t before = DWT_CYCCNT;
    __asm__ volatile("wfe\n nop\n nop\n nop\n nop" ::: "memory");
    slept_cycles += DWT_CYCCNT - before;
    fw_unmask_interrupts();
}

void fw_board_delay(uint32_t micros)
{
    const uint32_t start = fw_board_micros();
    TIMER_CC(CLOCK_TIMER, ALARM) = start + micros + 1;
    while (fw_board_micros() - start <= micros) {
        fw_board_sleep();
    }
}

bool fw_board_await(volatile uint32_t *event)
{
    for (int tries = 0; tries < 100; tries++) {
        if (fw_take_event(event)) {
            return true;
        }
        fw_board_delay(100);
    }
    return false;
}
