/* One hop of two biquads on 8 channels with CMSIS-DSP: plain q31, or its high-precision kernel. */
#include "dsp/filtering_functions.h"

#define CHANNELS 8
#define HOP 32

q31_t coefficients[10], samples[CHANNELS][HOP], filtered[CHANNELS][HOP];
static q31_t narrow_state[CHANNELS][8];
static q63_t wide_state[CHANNELS][8];

void plain(void)
{
    for (int c = 0; c < CHANNELS; c++) {
        const arm_biquad_casd_df1_inst_q31 filter = {2, narrow_state[c], coefficients, 1};
        arm_biquad_cascade_df1_q31(&filter, samples[c], filtered[c], HOP);
    }
}

void precise(void)
{
    for (int c = 0; c < CHANNELS; c++) {
        const arm_biquad_cas_df1_32x64_ins_q31 filter = {2, wide_state[c], coefficients, 1};
        arm_biquad_cas_df1_32x64_q31(&filter, samples[c], filtered[c], HOP);
    }
}
