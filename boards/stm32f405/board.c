/* The STM32F405, fed from the host on USART1 (TX PA9, RX PA10). The host waits for each reply, so
 * polling loses no byte. */
#include "board.h"
#include "registers.h"

#define INTERNAL_HZ 16000000
#define PLL_HZ 168000000

enum { ALTERNATE_MODE = 2, USART_FUNCTION = 7, PULL_UP = 1, BY_2 = 4, BY_4 = 5 };

static bool becomes_set(volatile uint32_t *word, int bit)
{
    for (int tries = 0; tries < 20000; tries++) {
        if (*word >> bit & 1) {
            return true;
        }
    }
    return false;
}

/* Runs the PLL from the internal oscillator, which every board has, and returns USART1's clock.
 * If the PLL does not lock, as in QEMU, the chip stays at 16 MHz. */
static uint32_t start_clock(void)
{
    const uint32_t reserved = RCC_PLLCFGR & 0xF0BC8000u;
    RCC_PLLCFGR = reserved | 8u << RCC_PLLCFGR_PLLM0_Pos | 168u << RCC_PLLCFGR_PLLN0_Pos |
                  7u << RCC_PLLCFGR_PLLQ0_Pos; /* 16 MHz / 8 * 168 / 2 */
    RCC_CR |= 1u << RCC_CR_PLLON_Pos;
    if (!becomes_set(&RCC_CR, RCC_CR_PLLRDY_Pos)) {
        return INTERNAL_HZ;
    }
    FLASH_ACR = 5u << FLASH_ACR_LATENCY_Pos | 1u << FLASH_ACR_ICEN_Pos | 1u << FLASH_ACR_DCEN_Pos;
    (void)FLASH_ACR;
    RCC_CFGR = BY_4 << RCC_CFGR_PPRE1_Pos | BY_2 << RCC_CFGR_PPRE2_Pos;
    RCC_CFGR |= 1u << RCC_CFGR_SW1_Pos;
    return (becomes_set(&RCC_CFGR, RCC_CFGR_SWS1_Pos) ? PLL_HZ : INTERNAL_HZ) / 2;
}

fw_reset_cause fw_board_start(void)
{
    const uint32_t usart_hz = start_clock();
    fw_start_cycle_counter();
    RCC_AHB1ENR |= 1u << RCC_AHB1ENR_GPIOAEN_Pos;
    RCC_APB2ENR |= 1u << RCC_APB2ENR_USART1EN_Pos;
    (void)RCC_APB2ENR; /* the clocks take a moment to arrive */

    GPIOA_AFRH |= USART_FUNCTION << GPIOA_AFRH_AFRH9_Pos | USART_FUNCTION << GPIOA_AFRH_AFRH10_Pos;
    GPIOA_PUPDR |= PULL_UP << GPIOA_PUPDR_PUPDR10_Pos;
    GPIOA_MODER |= ALTERNATE_MODE << GPIOA_MODER_MODER9_Pos | ALTERNATE_MODE
                                                                  << GPIOA_MODER_MODER10_Pos;
    USART1_BRR = (usart_hz + FW_BAUD / 2) / FW_BAUD;
    USART1_CR1 = 1u << USART1_CR1_UE_Pos | 1u << USART1_CR1_TE_Pos | 1u << USART1_CR1_RE_Pos |
                 1u << USART1_CR1_RXNEIE_Pos;
    return FW_RESET_POWER;
}

void fw_board_interrupt(uint32_t number, uint32_t address)
{
    (void)number;
    (void)address;
}

void fw_board_sleep(void)
{
    fw_wait_for(USART1_IRQ);
}

void fw_board_feed_watchdog(void)
{
}

uint32_t fw_board_cycles(void)
{
    return DWT_CYCCNT;
}

size_t fw_serial_read(const uint8_t **bytes)
{
    static uint8_t byte;
    *bytes = &byte;
    if (!(USART1_SR >> USART1_SR_RXNE_Pos & 1)) {
        return 0;
    }
    byte = (uint8_t)USART1_DR;
    return 1;
}

void fw_serial_write(const uint8_t *bytes, size_t count)
{
    while (count--) {
        while (!(USART1_SR >> USART1_SR_TXE_Pos & 1)) {
        }
        USART1_DR = *bytes++;
    }
}

void fw_serial_flush(void)
{
}
