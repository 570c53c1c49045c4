/* Sends one packet at a time, of any length, in pieces. */
#ifndef FW_LINK_H
#define FW_LINK_H

#include <stddef.h>
#include <stdint.h>

void fw_link_begin(uint8_t type, uint8_t tag);
void fw_link_put(const void *bytes, size_t count);
void fw_link_end(void);

#endif
