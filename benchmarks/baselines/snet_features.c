/* S-Net's twelve features in float32, with the real FFT of CMSIS-DSP. */
#include <math.h>

#include "arm_math.h"

#define LENGTH 2048

float window[LENGTH];
float rate, wamp_threshold, ld_offset;
float features[12];

static arm_rfft_fast_instance_f32 fft;
static float spectrum[LENGTH];

void prepare(void)
{
    arm_rfft_fast_init_2048_f32(&fft);
}

/* One logarithm for all samples: the product's exponent is moved out every four. */
static float log_detector(void)
{
    union {
        float value;
        int32_t bits;
    } product = {1.0f};
    int exponent = 0;
    for (int i = 0; i < LENGTH; i += 4) {
        for (int k = 0; k < 4; k++) {
            product.value *= fabsf(window[i + k]) + ld_offset;
        }
        exponent += (product.bits >> 23) - 127;
        product.bits = (product.bits & 0x7FFFFF) | 127 << 23;
    }
    return expf((logf(product.value) + exponent * 0.69314718f) / LENGTH);
}

static void amplitudes(void)
{
    float last = window[0], slope = 0, sum = last, magnitude = fabsf(last), squares = last * last;
    float length = 0;
    int steps = 0, crossings = 0, turns = 0;
    for (int i = 1; i < LENGTH; i++) {
        const float now = window[i], next = now - last;
        sum += now;
        magnitude += fabsf(now);
        squares += now * now;
        length += fabsf(next);
        steps += fabsf(next) > wamp_threshold;
        crossings += now * last < 0;
        turns += next * slope < 0;
        last = now;
        slope = next;
    }
    const float mean = sum / LENGTH, power = squares / LENGTH;
    features[0] = magnitude / LENGTH;
    features[1] = power;
    features[2] = sqrtf(power);
    features[3] = power - mean * mean;
    features[4] = sqrtf(features[3]);
    features[5] = length;
    features[6] = (float)steps;
    features[7] = log_detector();
    features[8] = (float)turns;
    features[9] = (float)crossings;
}

/* The transform destroys the window. */
void extract(void)
{
    amplitudes();
    arm_rfft_fast_f32(&fft, window, spectrum, 0);
    spectrum[1] = 0;
    float total = 0, moment = 0;
    for (int k = 0; k < LENGTH / 2; k++) {
        const float re = spectrum[2 * k], im = spectrum[2 * k + 1], power = re * re + im * im;
        total += power;
        moment += k * power;
        spectrum[k] = total;
    }
    int median = 0;
    while (median < LENGTH / 2 - 1 && spectrum[median] <= total / 2) {
        median++;
    }
    features[10] = moment / total * rate / LENGTH;
    features[11] = median * rate / LENGTH;
}
