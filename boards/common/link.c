#include "link.h"
#include "board.h"
#include "frame.h"

static const uint8_t delimiter = 0;

static uint8_t block[255]; /* a COBS code, then up to 254 bytes */
static size_t block_size;
static uint32_t crc;
static uint16_t sequence;

static void send_block(size_t size)
{
    block[0] = (uint8_t)size;
    fw_serial_write(block, size);
}

void fw_link_begin(uint8_t type, uint8_t tag)
{
    const fw_header header = {type, tag, sequence++};
    fw_serial_write(&delimiter, 1); /* so that noise before a packet does not spoil it */
    block_size = 1;
    crc = 0;
    fw_link_put(&header, sizeof header);
}

void fw_link_put(const void *bytes, size_t count)
{
    const uint8_t *next = bytes;
    size_t size = block_size;
    crc = fw_frame_crc(crc, next, count);
    for (; count; count--, next++) {
        if (*next) {
            block[size++] = *next;
        }
        if (!*next || size == sizeof block) {
            send_block(size);
            size = 1;
        }
    }
    block_size = size;
}

void fw_link_end(void)
{
    const uint32_t total = crc;
    fw_link_put(&total, sizeof total);
    send_block(block_size);
    fw_serial_write(&delimiter, 1);
    fw_serial_flush();
}
