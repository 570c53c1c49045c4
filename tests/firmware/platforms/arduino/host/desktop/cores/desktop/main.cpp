/* Runs the sketch for as long as standard input has ADC counts. */
#include <stdlib.h>

#include "Arduino.h"

const Console Serial;
static uint32_t now = 0xFFFF0000; /* soon to wrap around */

uint32_t micros()
{
    return now += 100;
}
uint32_t millis()
{
    return micros() / 1000;
}

int analogRead(int)
{
    int count;
    if (scanf("%d", &count) != 1) {
        exit(0);
    }
    return count;
}

int main()
{
    for (setup();;) {
        loop();
    }
}
