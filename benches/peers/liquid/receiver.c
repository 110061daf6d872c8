// A receiver for full-port, from liquid-dsp and libfec. For each burst of the schedule, in order, it writes a 32-bit
// length and that many decoded bytes. It prints the CPU time that it took once everything was set up.
#include "channelizer.h"
#include "decoder.h"
#include "demodulator.h"

#include <liquid/liquid.h>

enum { BATCH_HOPS = 16, BATCH_SAMPLES = BATCH_HOPS * HOP_SAMPLES };

typedef struct {
    const Schedule *schedule;
    Channelizer channelizer;
    Demodulator *demodulator;
    Decoder *decoder;
    // Each holds `history` samples, then the latest batch. Index 0 is at time `origin`.
    Sample *channels[MAX_CHANNELS];
    long history, origin;
} Receiver;

// Past the feed's end, zeros flush the filters.
static void channelize_batch(Receiver *self, FILE *feed) {
    for (int i = 0; i < self->schedule->channel_count; i++)
        memmove(self->channels[i], self->channels[i] + BATCH_SAMPLES, self->history * sizeof(Sample));
    self->origin += BATCH_SAMPLES;
    static int16_t hops[BATCH_HOPS][2 * HOP_FEED_SAMPLES];
    size_t got = fread(hops, 1, sizeof hops, feed);
    require(!ferror(feed), "cannot read the samples");
    memset((char *)hops + got, 0, sizeof hops - got);
    for (int i = 0; i < BATCH_HOPS; i++)
        self->channelizer.hop(self->channelizer.state, hops[i], self->channels, self->history + i * HOP_SAMPLES);
}

static void receive(Receiver *self, const Burst *burst, FILE *feed, FILE *out) {
    while (burst->start + 2 * burst->symbols + MARGIN_SAMPLES > self->origin + self->history + BATCH_SAMPLES)
        channelize_batch(self, feed);
    require(burst->start - MARGIN_SAMPLES >= self->origin, "the schedule is out of order");
    Sample *samples = self->channels[burst->channel] + (burst->start - self->origin);
    uint8_t bytes[MAX_BURST_BYTES];
    uint32_t count = decode(self->decoder, burst, demodulate(self->demodulator, burst, samples), bytes);
    fwrite(&count, sizeof count, 1, out);
    fwrite(bytes, 1, count, out);
}

int main(int argc, char **argv) {
    const char *usage = "usage: receiver polyphase|overlap-save SCHEDULE SAMPLES OUT";
    require(argc == 5, usage);
    int polyphase = strcmp(argv[1], "polyphase") == 0;
    require(polyphase || strcmp(argv[1], "overlap-save") == 0, usage);
    Schedule schedule = schedule_read(argv[2]);
    FILE *feed = fopen(argv[3], "rb"), *out = fopen(argv[4], "wb");
    require(feed != NULL, "cannot open the samples");
    require(out != NULL, "cannot create the output");
    static char out_buffer[1 << 18];
    setvbuf(out, out_buffer, _IOFBF, sizeof out_buffer);

    Receiver self = {
        .schedule = &schedule,
        .channelizer = polyphase ? polyphase_create(&schedule) : overlap_save_create(&schedule),
        .demodulator = demodulator_create(&schedule),
        .decoder = decoder_create(&schedule),
        .history = 2 * schedule.longest_symbols + 2 * MARGIN_SAMPLES,
    };
    self.origin = -self.history - BATCH_SAMPLES - self.channelizer.delay_samples;
    for (int i = 0; i < schedule.channel_count; i++)
        self.channels[i] = allocate(self.history + BATCH_SAMPLES, sizeof(Sample));

    double began_s = cpu_seconds();
    for (int i = 0; i < schedule.burst_count; i++)
        receive(&self, &schedule.bursts[i], feed, out);
    require(!ferror(out) && fclose(out) == 0, "cannot write the output");
    printf("{\"cpu_s\": %.6f, \"version\": \"%s\"}\n", cpu_seconds() - began_s, liquid_libversion());
    return 0;
}
