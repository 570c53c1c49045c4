/* MAV, WL, ZC, SSC and RMS as one would write them by hand in float32, in one pass. */
#include <math.h>

#define CHANNELS 8
#define LENGTH 256

float window[CHANNELS][LENGTH];
float features[CHANNELS][5];

void extract(void)
{
    for (int c = 0; c < CHANNELS; c++) {
        float last = window[c][0], slope = 0.0f;
        float magnitude = fabsf(last), squares = last * last, length = 0.0f;
        int crossings = 0, turns = 0;
        for (int i = 1; i < LENGTH; i++) {
            const float now = window[c][i], next = now - last;
            magnitude += fabsf(now);
            squares += now * now;
            length += fabsf(next);
            crossings += now * last < 0.0f;
            turns += next * slope < 0.0f;
            last = now;
            slope = next;
        }
        features[c][0] = magnitude / LENGTH;
        features[c][1] = length;
        features[c][2] = (float)crossings;
        features[c][3] = (float)turns;
        features[c][4] = sqrtf(squares / LENGTH);
    }
}
