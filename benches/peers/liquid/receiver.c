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
    // Each channel's baseband: `history_samples` of history, then the latest batch.
    Sample *channels[MAX_CHANNELS];
    long history_samples;
    long first_sample; // The time of index 0 in `channels`, in baseband samples.
} Receiver;

// Moves every channel on by one batch of the feed. Past the feed's end, zeros flush the filters.
static void channelize_batch(Receiver *self, FILE *feed) {
    for (int i = 0; i < self->schedule->channel_count; i++)
        memmove(self->channels[i], self->channels[i] + BATCH_SAMPLES, self->history_samples * sizeof(Sample));
    self->first_sample += BATCH_SAMPLES;
    static int16_t hops[BATCH_HOPS][2 * HOP_FEED_SAMPLES];
    size_t bytes_read = fread(hops, 1, sizeof hops, feed);
    require(!ferror(feed), "cannot read the samples");
    memset((char *)hops + bytes_read, 0, sizeof hops - bytes_read);
    for (int i = 0; i < BATCH_HOPS; i++) {
        long first_index = self->history_samples + i * HOP_SAMPLES;
        self->channelizer.hop(self->channelizer.state, hops[i], self->channels, first_index);
    }
}

static void receive(Receiver *self, const Burst *burst, FILE *feed, FILE *out) {
    long end_sample = burst->start_sample + SAMPLES_PER_SYMBOL * burst->symbols + MARGIN_SAMPLES;
    while (end_sample > self->first_sample + self->history_samples + BATCH_SAMPLES)
        channelize_batch(self, feed);
    require(burst->start_sample - MARGIN_SAMPLES >= self->first_sample, "the schedule is out of order");
    Sample *samples = self->channels[burst->channel] + (burst->start_sample - self->first_sample);
    uint8_t bytes[MAX_BURST_BYTES];
    const uint8_t *levels = demodulate(self->demodulator, burst, samples);
    uint32_t count = decode(self->decoder, burst, levels, bytes);
    fwrite(&count, sizeof count, 1, out);
    fwrite(bytes, 1, count, out);
}

int main(int argc, char **argv) {
    const char *usage = "usage: receiver polyphase|overlap-save SCHEDULE SAMPLES OUT";
    require(argc == 5, usage);
    int is_polyphase = strcmp(argv[1], "polyphase") == 0;
    require(is_polyphase || strcmp(argv[1], "overlap-save") == 0, usage);
    Schedule schedule = schedule_read(argv[2]);
    FILE *feed = fopen(argv[3], "rb");
    FILE *out = fopen(argv[4], "wb");
    require(feed != NULL, "cannot open the samples");
    require(out != NULL, "cannot create the output");
    static char out_buffer[1 << 18];
    setvbuf(out, out_buffer, _IOFBF, sizeof out_buffer);

    Receiver self = {
        .schedule = &schedule,
        .channelizer = is_polyphase ? polyphase_create(&schedule) : overlap_save_create(&schedule),
        .demodulator = demodulator_create(&schedule),
        .decoder = decoder_create(&schedule),
        .history_samples = SAMPLES_PER_SYMBOL * schedule.longest_burst_symbols + 2 * MARGIN_SAMPLES,
    };
    self.first_sample = -self.history_samples - BATCH_SAMPLES - self.channelizer.delay_samples;
    for (int i = 0; i < schedule.channel_count; i++)
        self.channels[i] = allocate(self.history_samples + BATCH_SAMPLES, sizeof(Sample));

    double began_s = cpu_seconds();
    for (int i = 0; i < schedule.burst_count; i++)
        receive(&self, &schedule.bursts[i], feed, out);
    require(!ferror(out) && fclose(out) == 0, "cannot write the output");
    printf("{\"cpu_s\": %.6f, \"version\": \"%s\"}\n", cpu_seconds() - began_s, liquid_libversion());
    return 0;
}
