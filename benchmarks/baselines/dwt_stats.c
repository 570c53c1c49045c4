/* A wavelet decomposition and fifteen statistics a band, as one would write them in float32. */
#include <math.h>

#include "dwt_tables.h"

float window[LENGTH];
float features[LEVELS + 1][15];

static float padded[LENGTH + 2 * TAPS], low[LENGTH / 2 + TAPS], high[LENGTH / 2 + TAPS];

/* Hoare's selection: afterwards x[rank] is in its sorted place. */
static float select_rank(float *x, int count, int rank)
{
    for (int first = 0, last = count - 1; first < last;) {
        const float pivot = x[rank];
        int i = first, j = last;
        while (i <= j) {
            while (x[i] < pivot) {
                i++;
            }
            while (pivot < x[j]) {
                j--;
            }
            if (i <= j) {
                const float swapped = x[i];
                x[i++] = x[j];
                x[j--] = swapped;
            }
        }
        first = j < rank ? i : first;
        last = rank < i ? j : last;
    }
    return x[rank];
}

static float median(float *x, int count)
{
    const float upper = select_rank(x, count, count / 2);
    float lower = count % 2 ? upper : x[0];
    for (int i = 1; count % 2 == 0 && i < count / 2; i++) {
        lower = x[i] > lower ? x[i] : lower;
    }
    return (lower + upper) / 2;
}

static void statistics(float *c, int count, float *out)
{
    float sum = 0, least = c[0], most = c[0], last = 0;
    int crossings = 0;
    for (int i = 0; i < count; i++) {
        sum += c[i];
        least = c[i] < least ? c[i] : least;
        most = c[i] > most ? c[i] : most;
        crossings += c[i] * last < 0;
        last = c[i];
    }
    const float mean = sum / count;
    float second = 0, third = 0, fourth = 0;
    for (int i = 0; i < count; i++) {
        const float deviation = c[i] - mean, square = deviation * deviation;
        second += square;
        third += square * deviation;
        fourth += square * square;
    }
    const float variance = second / count, std = sqrtf(variance);
    const float power = variance + mean * mean, rms = sqrtf(power);
    out[0] = rms;
    out[1] = 1 - rms / fabsf(most);
    out[2] = power * count;
    out[3] = power;
    out[4] = most;
    out[5] = least;
    out[6] = fabsf(most) / rms;
    out[7] = fourth / (second * variance);
    out[8] = third / (second * std);
    out[9] = second / (count - 1);
    out[10] = std;
    out[11] = std / (most - least);
    out[12] = mean;
    out[13] = median(c, count);
    out[14] = (float)crossings;
}

void extract(void)
{
    const float *x = window;
    int count = LENGTH;
    for (int level = 0; level < LEVELS; level++) {
        for (int i = 0; i < count; i++) {
            padded[TAPS - 2 + i] = x[i];
        }
        for (int i = 0; i < TAPS - 2; i++) {
            padded[TAPS - 3 - i] = x[i];
        }
        for (int i = 0; i < TAPS - 1; i++) {
            padded[TAPS - 2 + count + i] = x[count - 1 - i];
        }
        count = (count + TAPS - 1) / 2;
        for (int i = 0; i < count; i++) {
            float approximation = 0, detail = 0;
            for (int k = 0; k < TAPS; k++) {
                approximation += padded[2 * i + k] * low_pass[k];
                detail += padded[2 * i + k] * high_pass[k];
            }
            low[i] = approximation;
            high[i] = detail;
        }
        statistics(high, count, features[LEVELS - level]);
        x = low;
    }
    statistics(low, count, features[0]);
}
