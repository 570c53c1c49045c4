/* What the nRF52 drivers share. A pin is 32 * port + number. */
#ifndef FW_NRF52_H
#define FW_NRF52_H

#include "board.h"
#include "registers.h"

enum { SAMPLE_TIMER, CLOCK_TIMER, SERIAL_TIMER };
enum { SERIAL_PPI, SAMPLE_PPI, RESTART_PPI };

static inline void fw_pin_set(uint32_t pin, bool high)
{
    if (high) {
        P_OUTSET(pin / 32) = 1u << pin % 32;
    } else {
        P_OUTCLR(pin / 32) = 1u << pin % 32;
    }
}

static inline void fw_pin_output(uint32_t pin, bool high)
{
    fw_pin_set(pin, high);
    P_PIN_CNF(pin / 32, pin % 32) = P_PIN_CNF_DIR_Output;
}

static inline void fw_pin_input(uint32_t pin)
{
    P_PIN_CNF(pin / 32, pin % 32) = P_PIN_CNF_PULL_Pullup << P_PIN_CNF_PULL_Pos;
}

static inline void fw_ppi_connect(uint32_t channel, volatile uint32_t *event,
                                  volatile uint32_t *task)
{
    PPI_CH_EEP(channel) = (uintptr_t)event;
    PPI_CH_TEP(channel) = (uintptr_t)task;
    PPI_CHENSET = 1u << channel;
}

/* Returns whether the event was set. Reading it back keeps its interrupt from firing twice. */
static inline bool fw_take_event(volatile uint32_t *event)
{
    if (!*event) {
        return false;
    }
    *event = 0;
    (void)*event;
    return true;
}

void fw_board_delay(uint32_t micros);

/* Waits up to 10 ms for an event and clears it. */
bool fw_board_await(volatile uint32_t *event);

void fw_serial_start(void);
void fw_serial_interrupt(void);
void fw_adc_interrupt(uint32_t number);

#endif
