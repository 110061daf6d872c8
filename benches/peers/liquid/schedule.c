#include "schedule.h"

#include <limits.h>

// Ends the program unless the next number is from `least` to `most`.
static long read_number(FILE *file, long least, long most) {
    long value;
    require(fscanf(file, "%ld", &value) == 1, "the schedule is cut short");
    require(least <= value && value <= most, "the schedule has a value out of range");
    return value;
}

static void read_profile(FILE *file, BurstProfile *profile) {
    profile->bits_per_symbol = read_number(file, 2, 6);
    profile->parity_bytes = read_number(file, 2, MAX_PARITY_BYTES);
    profile->codeword_bytes = read_number(file, profile->parity_bytes + 1, RS_FULL_LENGTH);
    profile->scrambler_seed = read_number(file, 0, 0x7FFF);
    profile->trains_equalizer = read_number(file, 0, 1);
    profile->preamble_symbols = read_number(file, 16, MAX_PREAMBLE_SYMBOLS);
    for (int i = 0; i < profile->preamble_symbols; i++) {
        float in_phase = read_number(file, -12, 12);
        float quadrature = read_number(file, -12, 12);
        profile->preamble[i] = CMPLXF(in_phase, quadrature);
    }
}

static void read_burst(FILE *file, const Schedule *schedule, Burst *burst) {
    burst->start_sample = read_number(file, 0, LONG_MAX / 2);
    burst->channel = read_number(file, 0, schedule->channel_count - 1);
    burst->profile = read_number(file, 0, schedule->profile_count - 1);
    burst->modem = read_number(file, 0, schedule->modem_count - 1);
    const BurstProfile *profile = &schedule->profiles[burst->profile];
    burst->symbols = read_number(file, profile->preamble_symbols + 1, MAX_BURST_SYMBOLS);
    int data_symbols = burst->symbols - profile->preamble_symbols;
    burst->coded_bytes = read_number(file, 1, data_symbols * profile->bits_per_symbol / 8);
}

Schedule schedule_read(const char *path) {
    FILE *file = fopen(path, "r");
    require(file != NULL, "cannot open the schedule");
    Schedule schedule = {0};
    schedule.channel_count = read_number(file, 1, MAX_CHANNELS);
    schedule.profile_count = read_number(file, 1, 256);
    schedule.modem_count = read_number(file, 1, INT_MAX);
    schedule.burst_count = read_number(file, 1, INT_MAX);
    schedule.profiles = allocate(schedule.profile_count, sizeof(BurstProfile));
    schedule.bursts = allocate(schedule.burst_count, sizeof(Burst));
    for (int i = 0; i < schedule.channel_count; i++)
        schedule.offset_half_spacings[i] = read_number(file, -15, 15);
    for (int i = 0; i < schedule.profile_count; i++)
        read_profile(file, &schedule.profiles[i]);
    for (int i = 0; i < schedule.burst_count; i++) {
        read_burst(file, &schedule, &schedule.bursts[i]);
        if (schedule.bursts[i].symbols > schedule.longest_burst_symbols)
            schedule.longest_burst_symbols = schedule.bursts[i].symbols;
    }
    fclose(file);
    return schedule;
}
