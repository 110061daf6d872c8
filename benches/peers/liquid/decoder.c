#include "decoder.h"

#include <fec.h>

struct Decoder {
    const Schedule *schedule;
    uint8_t (*keystreams)[MAX_BURST_BYTES]; // The scrambler's output, for each profile.
    uint8_t level_bits[8];                  // Each 64QAM level's three bits, at Q's positions in a symbol: 4, 2 and 0.
    uint8_t bit_reversed[256];              // MAC bytes are sent with their least significant bit first.
    // libfec's codecs by parity bytes and length, each made at its first use.
    void *codecs[MAX_PARITY_BYTES + 1][RS_FULL_LENGTH + 1];
    uint8_t coded[MAX_BURST_BYTES + 3]; // pack_qam64 rounds up to whole groups of three bytes.
};

// The scrambler is an LFSR with the polynomial x^15 + x^14 + 1 (DOCSIS 2.0 RFI 6.2.7). `lfsr` starts as its seed.
static void fill_keystream(int lfsr, uint8_t *keystream) {
    for (int i = 0; i < 8 * MAX_BURST_BYTES; i++) {
        int bit = ((lfsr >> 13) ^ (lfsr >> 14)) & 1;
        lfsr = ((lfsr << 1) | bit) & 0x7FFF;
        keystream[i / 8] |= bit << (7 - i % 8);
    }
}

// A level's bits are its sign, then the Gray code of its magnitude. They alternate with those of the other axis.
static uint8_t qam64_level_bits(int level) {
    int is_positive = level >= 4;
    int magnitude = is_positive ? level - 4 : 3 - level;
    int gray = magnitude ^ (magnitude >> 1);
    return (is_positive << 4) | ((gray & 2) << 1) | (gray & 1);
}

static uint8_t reverse_bits(int byte) {
    int reversed = 0;
    for (int bit = 0; bit < 8; bit++)
        reversed |= ((byte >> bit) & 1) << (7 - bit);
    return reversed;
}

Decoder *decoder_create(const Schedule *schedule) {
    Decoder *self = allocate(1, sizeof(Decoder));
    self->schedule = schedule;
    self->keystreams = allocate(schedule->profile_count, MAX_BURST_BYTES);
    for (int i = 0; i < schedule->profile_count; i++)
        fill_keystream(schedule->profiles[i].scrambler_seed, self->keystreams[i]);
    for (int level = 0; level < 8; level++)
        self->level_bits[level] = qam64_level_bits(level);
    for (int byte = 0; byte < 256; byte++)
        self->bit_reversed[byte] = reverse_bits(byte);
    return self;
}

// Each QPSK level is one bit.
static void pack_qpsk(const uint8_t *levels, int bytes, uint8_t *out) {
    for (int i = 0; i < bytes; i++) {
        int byte = 0;
        for (int bit = 0; bit < 8; bit++)
            byte = (byte << 1) | levels[8 * i + bit];
        out[i] = byte;
    }
}

// Every four symbols make three bytes.
static void pack_qam64(const uint8_t *level_bits, const uint8_t *levels, int bytes, uint8_t *restrict out) {
    for (int i = 0; i < bytes; i += 3, levels += 8) {
        uint32_t word = 0;
        for (int symbol = 0; symbol < 4; symbol++)
            word = (word << 6) | (level_bits[levels[2 * symbol]] << 1) | level_bits[levels[2 * symbol + 1]];
        out[i] = word >> 16;
        out[i + 1] = word >> 8;
        out[i + 2] = word;
    }
}

static void *codec(Decoder *self, int parity_bytes, int length) {
    void **slot = &self->codecs[parity_bytes][length];
    if (*slot == NULL)
        *slot = init_rs_char(RS_SYMBOL_BITS, RS_POLYNOMIAL, RS_FIRST_ROOT, RS_ROOT_STEP, parity_bytes,
                             RS_FULL_LENGTH - length);
    require(*slot != NULL, "libfec refuses a codeword's length");
    return *slot;
}

int decode(Decoder *self, const Burst *burst, const uint8_t *levels, uint8_t *out) {
    const BurstProfile *profile = &self->schedule->profiles[burst->profile];
    const uint8_t *keystream = self->keystreams[burst->profile];
    int bytes = burst->coded_bytes;
    if (profile->bits_per_symbol == 2)
        pack_qpsk(levels, bytes, self->coded);
    else
        pack_qam64(self->level_bits, levels, bytes, self->coded);
    for (int i = 0; i < bytes; i++)
        self->coded[i] ^= keystream[i];
    int written = 0;
    for (int first = 0; first < bytes; first += profile->codeword_bytes) {
        int length = bytes - first < profile->codeword_bytes ? bytes - first : profile->codeword_bytes;
        if (decode_rs_char(codec(self, profile->parity_bytes, length), self->coded + first, NULL, 0) < 0)
            return 0;
        for (int i = 0; i < length - profile->parity_bytes; i++)
            out[written++] = self->bit_reversed[self->coded[first + i]];
    }
    return written;
}
