// The ready-made schedule that schedule.py writes.
#pragma once

#include "common.h"

enum { MAX_CHANNELS = 16, MAX_PREAMBLE_SYMBOLS = 768, MAX_BURST_SYMBOLS = 16384 };

typedef struct {
    int bits_per_symbol; // 2 or 6
    int parity_bytes;
    int codeword_bytes;
    int scrambler_seed;
    int trains; // The preamble is long enough to train the modem's equalizer.
    int preamble_symbols;
    Sample preamble[MAX_PREAMBLE_SYMBOLS];
} Profile;

typedef struct {
    long start; // In baseband samples, two to a symbol.
    int symbols; // The preamble included.
    int bytes;   // Parity included.
    int channel, profile, modem;
} Burst;

typedef struct {
    int channel_count, profile_count, modem_count, burst_count;
    int half_spacings[MAX_CHANNELS]; // Each channel's offset in the feed: an odd multiple of 3.2 MHz.
    Profile *profiles;
    Burst *bursts; // In the order in which they end.
    int longest_symbols;
} Schedule;

Schedule schedule_read(const char *path);
