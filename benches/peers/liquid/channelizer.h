// Splits the 102.4 MS/s feed into its channels, each matched-filtered and at two samples a symbol.
#pragma once

#include "schedule.h"

// A hop is the stretch of the feed that one call takes.
enum { DECIMATION = 10, HOP_FEED_SAMPLES = 4480, HOP_SAMPLES = HOP_FEED_SAMPLES / DECIMATION };
enum { FEED_FULL_SCALE = 32768 };

static const float ROLL_OFF = 0.25f;

typedef struct {
    // Takes HOP_FEED_SAMPLES pairs of I and Q, and writes HOP_SAMPLES to each channel from `first_index` on.
    void (*hop)(void *state, const int16_t *feed, Sample *const *channels, long first_index);
    void *state;
    int delay_samples; // The filter's group delay, in baseband samples.
} Channelizer;

// liquid-dsp's own polyphase filter bank.
Channelizer polyphase_create(const Schedule *schedule);

// Overlap-save with FFTW. liquid-dsp's own blocks use FFTW too; its public FFT is a different, much slower one.
Channelizer overlap_save_create(const Schedule *schedule);
