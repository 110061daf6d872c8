#include "decoder.h"

#include <fec.h>

struct Decoder {
    const Schedule *schedule;
    uint8_t (*keystreams)[MAX_BURST_BYTES]; // For each profile.
    uint8_t spread[8];                      // A 64QAM level's three bits, in Q's places.
    uint8_t reversed[256];
    void *codecs[33][256]; // By parity bytes and length, made at first use.
    uint8_t coded[MAX_BURST_BYTES + 3];
};

// DOCSIS 2.0 RFI 6.2.7.
static void fill_keystream(int stages, uint8_t *keystream) {
    for (int i = 0; i < 8 * MAX_BURST_BYTES; i++) {
        int bit = (stages >> 13 ^ stages >> 14) & 1;
        stages = (stages << 1 | bit) & 0x7FFF;
        keystream[i / 8] |= bit << (7 - i % 8);
    }
}

Decoder *decoder_create(const Schedule *schedule) {
    Decoder *self = allocate(1, sizeof(Decoder));
    self->schedule = schedule;
    self->keystreams = allocate(schedule->profile_count, MAX_BURST_BYTES);
    for (int i = 0; i < schedule->profile_count; i++)
        fill_keystream(schedule->profiles[i].scrambler_seed, self->keystreams[i]);
    for (int level = 0; level < 8; level++) {
        int positive = level >= 4, size = positive ? level - 4 : 3 - level, gray = size ^ size >> 1;
        self->spread[level] = positive << 4 | (gray & 2) << 1 | (gray & 1);
    }
    for (int i = 0; i < 256 * 8; i++)
        self->reversed[i / 8] |= (i / 8 >> i % 8 & 1) << (7 - i % 8);
    return self;
}

static void pack_qpsk(const uint8_t *levels, int bytes, uint8_t *out) {
    for (int i = 0; i < bytes; i++) {
        int byte = 0;
        for (int bit = 0; bit < 8; bit++)
            byte = byte << 1 | levels[8 * i + bit];
        out[i] = byte;
    }
}

static void pack_qam64(const uint8_t *spread, const uint8_t *levels, int bytes, uint8_t *restrict out) {
    for (int i = 0; i < bytes; i += 3, levels += 8) {
        uint32_t word = 0;
        for (int symbol = 0; symbol < 4; symbol++)
            word = word << 6 | spread[levels[2 * symbol]] << 1 | spread[levels[2 * symbol + 1]];
        out[i] = word >> 16;
        out[i + 1] = word >> 8;
        out[i + 2] = word;
    }
}

static void *codec(Decoder *self, int parity_bytes, int length) {
    void **slot = &self->codecs[parity_bytes][length];
    if (*slot == NULL)
        *slot = init_rs_char(8, 0x11D, 0, 1, parity_bytes, 255 - length);
    require(*slot != NULL, "libfec refuses a codeword's length");
    return *slot;
}

int decode(Decoder *self, const Burst *burst, const uint8_t *levels, uint8_t *out) {
    const Profile *profile = &self->schedule->profiles[burst->profile];
    const uint8_t *keystream = self->keystreams[burst->profile];
    int bytes = burst->bytes, written = 0;
    if (profile->bits_per_symbol == 2)
        pack_qpsk(levels, bytes, self->coded);
    else
        pack_qam64(self->spread, levels, bytes, self->coded);
    for (int i = 0; i < bytes; i++)
        self->coded[i] ^= keystream[i];
    for (int at = 0; at < bytes; at += profile->codeword_bytes) {
        int length = bytes - at < profile->codeword_bytes ? bytes - at : profile->codeword_bytes;
        if (decode_rs_char(codec(self, profile->parity_bytes, length), self->coded + at, NULL, 0) < 0)
            return 0;
        for (int i = 0; i < length - profile->parity_bytes; i++)
            out[written++] = self->reversed[self->coded[at + i]];
    }
    return written;
}
