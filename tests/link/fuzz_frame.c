/* Runs standard input through the firmware's frame parser, in pieces of any size. For each frame
 * it writes a size (-1 if damaged) and the packet. Buffers are exact, so that ASan sees any
 * overrun. */
#include "frame.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int count, char **arguments)
{
    const size_t capacity = count > 1 ? (size_t)atoi(arguments[1]) : 0;
    fw_frame_parser parser = {.packet = malloc(capacity), .capacity = capacity};
    uint8_t input[300];
    size_t size;
    while ((size = fread(input, 1, 1 + (size_t)rand() % sizeof input, stdin))) {
        uint8_t *piece = memcpy(malloc(size), input, size);
        for (size_t used = 0; used < size;) {
            fw_frame_status status;
            used += fw_frame_parse(&parser, piece + used, size - used, &status);
            if (status != FW_FRAME_INCOMPLETE) {
                const int32_t length = status == FW_FRAME_GOOD ? (int32_t)parser.size : -1;
                fwrite(&length, sizeof length, 1, stdout);
                fwrite(parser.packet, 1, length < 0 ? 0 : parser.size, stdout);
            }
        }
        free(piece);
    }
    free(parser.packet);
    return 0;
}
