// The overlap-save channelizer: one forward FFT of the feed, then a matched filter and an inverse FFT for each channel.
#include "channelizer.h"

#include <fftw3.h>
#include <math.h>

// Bins are 20 kHz wide. A hop is a whole number of cycles of every channel's offset, so no phase has to be corrected.
enum {
    FEED_BINS = 5120,
    CHANNEL_BINS = FEED_BINS / DECIMATION,
    OVERLAP_FEED_SAMPLES = FEED_BINS - HOP_FEED_SAMPLES,
    // The filter has zero phase, so half of the overlap is discarded at each end of a block.
    DISCARDED_SAMPLES = OVERLAP_FEED_SAMPLES / DECIMATION / 2,
    HALF_SPACING_BINS = 160,
    SYMBOL_RATE_BINS = 256,
};

typedef struct {
    Sample feed[FEED_BINS], spectrum[FEED_BINS], bins[CHANNEL_BINS], baseband[CHANNEL_BINS];
    float response[HALF_SPACING_BINS + 1]; // The matched filter's gain, by distance from the channel's centre.
    fftwf_plan forward, inverse;
    const Schedule *schedule;
} OverlapSave;

static void hop(void *state, const int16_t *feed, Sample *const *channels, long first_index) {
    OverlapSave *self = state;
    memcpy(self->feed, self->feed + HOP_FEED_SAMPLES, OVERLAP_FEED_SAMPLES * sizeof(Sample));
    float *new_samples = (float *)(self->feed + OVERLAP_FEED_SAMPLES);
    for (int i = 0; i < 2 * HOP_FEED_SAMPLES; i++)
        new_samples[i] = feed[i];
    fftwf_execute(self->forward);
    for (int channel = 0; channel < self->schedule->channel_count; channel++) {
        int centre_bin = self->schedule->offset_half_spacings[channel] * HALF_SPACING_BINS;
        const Sample *band = self->spectrum + (centre_bin + FEED_BINS) % FEED_BINS;
        for (int i = 0; i < HALF_SPACING_BINS; i++)
            self->bins[i] = band[i] * self->response[i];
        for (int i = -HALF_SPACING_BINS; i < 0; i++)
            self->bins[CHANNEL_BINS + i] = band[i] * self->response[-i];
        fftwf_execute(self->inverse);
        memcpy(channels[channel] + first_index, self->baseband + DISCARDED_SAMPLES, HOP_SAMPLES * sizeof(Sample));
    }
}

Channelizer overlap_save_create(const Schedule *schedule) {
    OverlapSave *self = allocate(1, sizeof(OverlapSave));
    self->schedule = schedule;
    self->forward = fftwf_plan_dft_1d(FEED_BINS, self->feed, self->spectrum, FFTW_FORWARD, FFTW_MEASURE);
    self->inverse = fftwf_plan_dft_1d(CHANNEL_BINS, self->bins, self->baseband, FFTW_BACKWARD, FFTW_MEASURE);
    // Planning writes to the arrays.
    memset(self->feed, 0, sizeof self->feed);
    memset(self->bins, 0, sizeof self->bins);
    for (int i = 0; i <= HALF_SPACING_BINS; i++) {
        // Root raised cosine: the gain is cos(π/2 · x), where x runs from 0 to 1 across the transition band.
        double frequency = (double)i / SYMBOL_RATE_BINS;
        double transition = fmax(0, (frequency - (1 - ROLL_OFF) / 2) / ROLL_OFF);
        self->response[i] = cos(M_PI / 2 * transition) / FEED_BINS / FEED_FULL_SCALE;
    }
    return (Channelizer){hop, self, DISCARDED_SAMPLES};
}
