// From a burst's baseband samples to its symbols.
#pragma once

#include "schedule.h"

// The most that the demodulator reads before and after a burst's nominal place.
enum { MARGIN_SAMPLES = 128 };

typedef struct Demodulator Demodulator;

Demodulator *demodulator_create(const Schedule *schedule);

// `samples` points at the burst's nominal start. Returns the level of I, then of Q, for each data symbol, counted
// from the most negative; they last until the next call.
const uint8_t *demodulate(Demodulator *self, const Burst *burst, Sample *samples);
