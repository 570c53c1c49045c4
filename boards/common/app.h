/* What the host-fed and the live half of the application share. */
#ifndef FW_APP_H
#define FW_APP_H

#include "board.h"
#include "fw_model.h"

extern fw_model_state fw_app_state;
extern fw_model_result fw_app_results[FW_BATCH_RESULTS];
extern uint32_t fw_app_damaged; /* frames from the host that did not parse */

fw_refusal fw_live_start(fw_stream stream, uint8_t tag);
void fw_live_stop(void);
bool fw_live_running(void);
void fw_live_send_status(uint8_t tag);

/* Does one step of the work that is waiting, and returns whether there was any. */
bool fw_live_work(void);

#endif
