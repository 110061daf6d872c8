// Turns a burst's sliced symbols into its MAC bytes: demapping, descrambling and Reed-Solomon decoding.
#pragma once

#include "schedule.h"

enum { MAX_BURST_BYTES = MAX_BURST_SYMBOLS * 6 / 8 };

typedef struct Decoder Decoder;

Decoder *decoder_create(const Schedule *schedule);

// Takes what `demodulate` returned. Returns the number of bytes written to `out`, or 0 if a codeword fails.
int decode(Decoder *self, const Burst *burst, const uint8_t *levels, uint8_t *out);
