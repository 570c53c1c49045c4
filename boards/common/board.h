/* What a board provides to the application. */
#ifndef FW_BOARD_H
#define FW_BOARD_H

#include "config.h"
#include "protocol.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Starts the clocks and the serial port, and says why the chip was reset. */
fw_reset_cause fw_board_start(void);

/* Called for every external interrupt. `address` is where the CPU was. All keep one priority. */
void fw_board_interrupt(uint32_t number, uint32_t address);

/* Waits for something to happen. May return early, but must not miss a byte that has arrived. */
void fw_board_sleep(void);

void fw_board_feed_watchdog(void);

/* Counts the cycles in which the CPU was awake, and wraps. */
uint32_t fw_board_cycles(void);

/* Points at bytes that have arrived, and returns how many. They stay valid until the next call. */
size_t fw_serial_read(const uint8_t **bytes);

/* Queues bytes, waiting for room. They need not leave before fw_serial_flush. */
void fw_serial_write(const uint8_t *bytes, size_t count);
void fw_serial_flush(void);

/* Only for a board with an ADC source. Its interrupts pass each frame to fw_fifo_put. */
bool fw_adc_start(void);
void fw_adc_stop(void);
uint32_t fw_board_micros(void);

#endif
