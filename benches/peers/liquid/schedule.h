// The list of channels, burst profiles and bursts that schedule.py writes.
#pragma once

#include "common.h"

enum { MAX_CHANNELS = 16, MAX_PREAMBLE_SYMBOLS = 768, MAX_BURST_SYMBOLS = 16384, MAX_PARITY_BYTES = 32 };

typedef struct {
    int bits_per_symbol; // 2 or 6
    int parity_bytes;
    int codeword_bytes;
    int scrambler_seed;
    int trains_equalizer; // The preamble is long enough to train the modem's equalizer.
    int preamble_symbols;
    Sample preamble[MAX_PREAMBLE_SYMBOLS];
} BurstProfile;

typedef struct {
    long start_sample; // At baseband, counted from the start of the feed.
    int symbols;       // Including the preamble.
    int coded_bytes;   // Including the parity.
    int channel, profile, modem; // Indices, counted from 0.
} Burst;

typedef struct {
    int channel_count, profile_count, modem_count, burst_count;
    int offset_half_spacings[MAX_CHANNELS]; // Each channel's offset in the feed: an odd multiple of 3.2 MHz.
    BurstProfile *profiles;
    Burst *bursts; // In the order in which they end.
    int longest_burst_symbols;
} Schedule;

Schedule schedule_read(const char *path);
