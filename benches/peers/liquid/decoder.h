// From a burst's symbols to its MAC bytes.
#pragma once

#include "schedule.h"

enum { MAX_BURST_BYTES = MAX_BURST_SYMBOLS * 6 / 8 };

typedef struct Decoder Decoder;

Decoder *decoder_create(const Schedule *schedule);

// Takes what `demodulate` returned. Gives the number of bytes written to `out`: 0 if a codeword is beyond repair.
int decode(Decoder *self, const Burst *burst, const uint8_t *levels, uint8_t *out);
