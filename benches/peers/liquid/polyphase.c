// The polyphase channelizer: liquid-dsp's filter bank, with the matched filter as its prototype.
#include "channelizer.h"

#include <liquid/liquid.h>
#include <math.h>

enum {
    BRANCHES = 16,
    BRANCH_TAPS = 16,
    TAPS = BRANCHES * BRANCH_TAPS,
    SYMBOL_FEED_SAMPLES = SAMPLES_PER_SYMBOL * DECIMATION,
};

typedef struct {
    const Schedule *schedule;
    firpfbchr_crcf bank;
    // The channels lie halfway between the bank's centres, so the feed is first moved down by half a spacing.
    Sample mixer[HOP_FEED_SAMPLES];
    Sample mixed[HOP_FEED_SAMPLES];
} Polyphase;

static void hop(void *state, const int16_t *feed, Sample *const *channels, long first_index) {
    Polyphase *self = state;
    for (int i = 0; i < HOP_FEED_SAMPLES; i++)
        self->mixed[i] = CMPLXF(feed[2 * i], feed[2 * i + 1]) * self->mixer[i];
    for (int i = 0; i < HOP_SAMPLES; i++) {
        Sample outputs[BRANCHES];
        firpfbchr_crcf_push(self->bank, self->mixed + i * DECIMATION);
        firpfbchr_crcf_execute(self->bank, outputs);
        for (int channel = 0; channel < self->schedule->channel_count; channel++) {
            // The mask wraps negative frequencies round to the upper branches.
            int branch = ((self->schedule->offset_half_spacings[channel] - 1) / 2) & (BRANCHES - 1);
            channels[channel][first_index + i] = outputs[branch];
        }
    }
}

Channelizer polyphase_create(const Schedule *schedule) {
    Polyphase *self = allocate(1, sizeof(Polyphase));
    self->schedule = schedule;
    // The prototype is the matched filter: the middle TAPS + 1 taps of a pulse of whole symbols.
    enum { HALF_SYMBOLS = TAPS / 2 / SYMBOL_FEED_SAMPLES + 1, MIDDLE = HALF_SYMBOLS * SYMBOL_FEED_SAMPLES };
    float pulse[2 * MIDDLE + 1];
    liquid_firdes_rrcos(SYMBOL_FEED_SAMPLES, HALF_SYMBOLS, ROLL_OFF, 0, pulse);
    self->bank = firpfbchr_crcf_create(BRANCHES, DECIMATION, BRANCH_TAPS / 2, pulse + MIDDLE - TAPS / 2);
    for (int i = 0; i < HOP_FEED_SAMPLES; i++)
        self->mixer[i] = cexp(-I * M_PI * i / BRANCHES) / FEED_FULL_SCALE;
    return (Channelizer){hop, self, (TAPS / 2 - DECIMATION / 2) / DECIMATION};
}
