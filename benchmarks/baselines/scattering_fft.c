/* Kymatio's algorithm, averaged over time, in float32 on CMSIS-DSP, as a careful engineer would
 * write it: real transforms for real signals, only the bins that a filter passes, and the
 * low-pass and the mean as one dot product. "scattering_tables.h" holds the sizes and filters. */
#include "arm_math.h"

typedef struct {
    int response, first_bin, bins, size_bits, weights, path, children;
} filter;

#include "scattering_tables.h"

float window[CHANNELS][SAMPLES], features[CHANNELS][PATHS];

static arm_cfft_instance_f32 complex_ffts[SIZE_BITS + 1];
static arm_rfft_fast_instance_f32 real_ffts[SIZE_BITS + 1];
static float signal[SIZE], signal_bins[SIZE], envelope_bins[SIZE], band[2 * SIZE];

void prepare(void)
{
    for (int bits = 4; bits <= SIZE_BITS; bits++) {
        arm_cfft_init_f32(&complex_ffts[bits], 1 << bits);
        arm_rfft_fast_init_f32(&real_ffts[bits], 1 << bits);
    }
}

/* Leaves the modulus in `signal`, and returns its average. */
static float scatter(const filter *f, const float *bins, int size)
{
    const int outputs = 1 << f->size_bits;
    float mean;
    arm_fill_f32(0, band, 2 * outputs);
    for (int i = 0; i < f->bins; i++) {
        const int k = (f->first_bin + i) & (size - 1);
        const float gain = responses[f->response + i];
        float *const point = band + 2 * (k & (outputs - 1));
        if (k == 0 || 2 * k == size) {
            point[0] += gain * bins[k != 0];
        } else if (2 * k < size) {
            point[0] += gain * bins[2 * k];
            point[1] += gain * bins[2 * k + 1];
        } else {
            point[0] += gain * bins[2 * (size - k)];
            point[1] -= gain * bins[2 * (size - k) + 1];
        }
    }
    arm_cfft_f32(&complex_ffts[f->size_bits], band, 1, 1);
    arm_cmplx_mag_f32(band, signal, outputs);
    arm_dot_prod_f32(signal, weights + f->weights, outputs, &mean);
    return mean;
}

void run(void)
{
    for (int c = 0; c < CHANNELS; c++) {
        for (int i = 0; i < SIZE; i++) {
            const int place = i < LEFT ? LEFT - i : i - LEFT;
            signal[i] = window[c][place < SAMPLES ? place : 2 * (SAMPLES - 1) - place];
        }
        arm_dot_prod_f32(signal, weights, SIZE, &features[c][0]);
        arm_rfft_fast_f32(&real_ffts[SIZE_BITS], signal, signal_bins, 0);
        for (const filter *f = filters; f != filters + PATHS - 1; f += 1 + f->children) {
            features[c][f->path] = scatter(f, signal_bins, SIZE);
            if (f->children) {
                arm_rfft_fast_f32(&real_ffts[f->size_bits], signal, envelope_bins, 0);
            }
            for (int child = 1; child <= f->children; child++) {
                features[c][f[child].path] = scatter(f + child, envelope_bins, 1 << f->size_bits);
            }
        }
    }
}
