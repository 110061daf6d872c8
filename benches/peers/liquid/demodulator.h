// Turns a burst's baseband samples into sliced symbols: preamble correlation, interpolation, a linear equalizer that
// is trained by LMS on ranging bursts, and decision-directed loops for carrier, gain and timing.
#pragma once

#include "schedule.h"

// The most samples that the demodulator reads before and after a burst's nominal position.
enum { MARGIN_SAMPLES = 128 };

typedef struct Demodulator Demodulator;

Demodulator *demodulator_create(const Schedule *schedule);

// `samples` points at the burst's nominal start. Returns the level of I, then of Q, for each data symbol, counted
// from the most negative. The levels are valid until the next call.
const uint8_t *demodulate(Demodulator *self, const Burst *burst, Sample *samples);
