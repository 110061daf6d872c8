#include "channelizer.h"

#include <fftw3.h>
#include <math.h>

// Bins are 20 kHz wide. A hop is a whole number of cycles of every channel's offset, so no phase has to be mended.
enum {
    FEED_BINS = 5120,
    BINS = FEED_BINS / DECIMATION,
    OVERLAP = FEED_BINS - HOP_FEED_SAMPLES,
    HALF_SPACING_BINS = 160,
    SYMBOL_RATE_BINS = 256,
};

typedef struct {
    Sample feed[FEED_BINS], spectrum[FEED_BINS], bins[BINS], baseband[BINS];
    float response[HALF_SPACING_BINS + 1];
    fftwf_plan forward, inverse;
    const Schedule *schedule;
} OverlapSave;

static void hop(void *state, const int16_t *feed, Sample *const *channels, long at) {
    OverlapSave *self = state;
    memcpy(self->feed, self->feed + HOP_FEED_SAMPLES, OVERLAP * sizeof(Sample));
    float *fresh = (float *)(self->feed + OVERLAP);
    for (int i = 0; i < 2 * HOP_FEED_SAMPLES; i++)
        fresh[i] = feed[i];
    fftwf_execute(self->forward);
    for (int channel = 0; channel < self->schedule->channel_count; channel++) {
        int centre = self->schedule->half_spacings[channel] * HALF_SPACING_BINS;
        const Sample *band = self->spectrum + (centre + FEED_BINS) % FEED_BINS;
        for (int i = 0; i < HALF_SPACING_BINS; i++)
            self->bins[i] = band[i] * self->response[i];
        for (int i = -HALF_SPACING_BINS; i < 0; i++)
            self->bins[BINS + i] = band[i] * self->response[-i];
        fftwf_execute(self->inverse);
        memcpy(channels[channel] + at, self->baseband + OVERLAP / DECIMATION / 2, HOP_SAMPLES * sizeof(Sample));
    }
}

Channelizer overlap_save_create(const Schedule *schedule) {
    OverlapSave *self = allocate(1, sizeof(OverlapSave));
    self->schedule = schedule;
    self->forward = fftwf_plan_dft_1d(FEED_BINS, self->feed, self->spectrum, FFTW_FORWARD, FFTW_MEASURE);
    self->inverse = fftwf_plan_dft_1d(BINS, self->bins, self->baseband, FFTW_BACKWARD, FFTW_MEASURE);
    // Planning writes to the arrays.
    memset(self->feed, 0, sizeof self->feed);
    memset(self->bins, 0, sizeof self->bins);
    for (int i = 0; i <= HALF_SPACING_BINS; i++) {
        // Root raised cosine, with a roll-off of 0.25.
        double rolled = fmax(0, ((double)i / SYMBOL_RATE_BINS - 0.375) / 0.25);
        self->response[i] = cos(M_PI / 2 * rolled) / FEED_BINS / 32768;
    }
    return (Channelizer){hop, self, OVERLAP / DECIMATION / 2};
}
