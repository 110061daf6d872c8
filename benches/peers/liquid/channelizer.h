// From the 102.4 MS/s feed to each channel, matched-filtered, at two samples a symbol.
#pragma once

#include "schedule.h"

enum { DECIMATION = 10, HOP_FEED_SAMPLES = 4480, HOP_SAMPLES = HOP_FEED_SAMPLES / DECIMATION };

typedef struct {
    // Takes HOP_FEED_SAMPLES pairs of I and Q, and writes HOP_SAMPLES to each channel from `at` on.
    void (*hop)(void *state, const int16_t *feed, Sample *const *channels, long at);
    void *state;
    int delay_samples;
} Channelizer;

// liquid-dsp's own polyphase filter bank.
Channelizer polyphase_create(const Schedule *schedule);

// Overlap-save around FFTW, which liquid-dsp's blocks use inside. Its public FFT is another, much slower one.
Channelizer overlap_save_create(const Schedule *schedule);
