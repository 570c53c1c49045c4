/* The nRF51822, fed from the host. The host waits for each reply, so polling loses no byte. */
#include "board.h"
#include "registers.h"

#if FW_BAUD != 115200
#error "This driver knows only 115200 baud."
#endif

fw_reset_cause fw_board_start(void)
{
    CLOCK_TASKS_HFCLKSTART = 1;
    for (int tries = 0; tries < 100000 && !CLOCK_EVENTS_HFCLKSTARTED; tries++) {
    }

    GPIO_OUTSET = 1u << FW_TX_PIN;
    GPIO_PIN_CNF(FW_TX_PIN) = GPIO_PIN_CNF_DIR_Output;
    GPIO_PIN_CNF(FW_RX_PIN) = GPIO_PIN_CNF_DIR_Input;
    UART0_PSELTXD = FW_TX_PIN;
    UART0_PSELRXD = FW_RX_PIN;
    UART0_BAUDRATE = UART0_BAUDRATE_BAUDRATE_Baud115200;
    UART0_ENABLE = UART0_ENABLE_ENABLE_Enabled;
    UART0_INTENSET = 1u << UART0_INTENSET_RXDRDY_Pos;
    UART0_TASKS_STARTTX = 1;
    UART0_TASKS_STARTRX = 1;

    /* The Cortex-M0 has no cycle counter, but this timer runs at the CPU's clock. It starts
     * last because QEMU notices that the UART listens only when something else wakes it. */
    TIMER0_BITMODE = TIMER0_BITMODE_BITMODE_32Bit;
    TIMER0_PRESCALER = 0;
    TIMER0_TASKS_START = 1;
    return FW_RESET_POWER;
}

void fw_board_interrupt(uint32_t number, uint32_t address)
{
    (void)number;
    (void)address;
}

void fw_board_sleep(void)
{
    fw_wait_for(UART0_IRQ);
}

void fw_board_feed_watchdog(void)
{
}

uint32_t fw_board_cycles(void)
{
    TIMER0_TASKS_CAPTURE(0) = 1;
    return TIMER0_CC(0);
}

size_t fw_serial_read(const uint8_t **bytes)
{
    static uint8_t byte;
    *bytes = &byte;
    if (!UART0_EVENTS_RXDRDY) {
        return 0;
    }
    UART0_EVENTS_RXDRDY = 0;
    byte = (uint8_t)UART0_RXD;
    return 1;
}

void fw_serial_write(const uint8_t *bytes, size_t count)
{
    while (count--) {
        UART0_EVENTS_TXDRDY = 0;
        UART0_TXD = *bytes++;
        while (!UART0_EVENTS_TXDRDY) {
        }
    }
}

void fw_serial_flush(void)
{
}
