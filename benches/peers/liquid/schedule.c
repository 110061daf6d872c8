#include "schedule.h"

#include <limits.h>

static long number(FILE *file, long least, long most) {
    long value;
    require(fscanf(file, "%ld", &value) == 1, "the schedule is cut short");
    require(least <= value && value <= most, "the schedule has a value out of range");
    return value;
}

static void read_profile(FILE *file, Profile *profile) {
    profile->bits_per_symbol = number(file, 2, 6);
    profile->parity_bytes = number(file, 2, 32);
    profile->codeword_bytes = number(file, profile->parity_bytes + 1, 255);
    profile->scrambler_seed = number(file, 0, 0x7FFF);
    profile->trains = number(file, 0, 1);
    profile->preamble_symbols = number(file, 16, MAX_PREAMBLE_SYMBOLS);
    for (int i = 0; i < profile->preamble_symbols; i++) {
        float in_phase = number(file, -12, 12);
        profile->preamble[i] = CMPLXF(in_phase, number(file, -12, 12));
    }
}

static void read_burst(FILE *file, const Schedule *schedule, Burst *burst) {
    burst->start = number(file, 0, LONG_MAX / 2);
    burst->channel = number(file, 0, schedule->channel_count - 1);
    burst->profile = number(file, 0, schedule->profile_count - 1);
    burst->modem = number(file, 0, schedule->modem_count - 1);
    const Profile *profile = &schedule->profiles[burst->profile];
    burst->symbols = number(file, profile->preamble_symbols + 1, MAX_BURST_SYMBOLS);
    burst->bytes = number(file, 1, (burst->symbols - profile->preamble_symbols) * profile->bits_per_symbol / 8);
}

Schedule schedule_read(const char *path) {
    FILE *file = fopen(path, "r");
    require(file != NULL, "cannot open the schedule");
    Schedule schedule = {0};
    schedule.channel_count = number(file, 1, MAX_CHANNELS);
    schedule.profile_count = number(file, 1, 256);
    schedule.modem_count = number(file, 1, INT_MAX);
    schedule.burst_count = number(file, 1, INT_MAX);
    schedule.profiles = allocate(schedule.profile_count, sizeof(Profile));
    schedule.bursts = allocate(schedule.burst_count, sizeof(Burst));
    for (int i = 0; i < schedule.channel_count; i++)
        schedule.half_spacings[i] = number(file, -15, 15);
    for (int i = 0; i < schedule.profile_count; i++)
        read_profile(file, &schedule.profiles[i]);
    for (int i = 0; i < schedule.burst_count; i++) {
        read_burst(file, &schedule, &schedule.bursts[i]);
        if (schedule.bursts[i].symbols > schedule.longest_symbols)
            schedule.longest_symbols = schedule.bursts[i].symbols;
    }
    fclose(file);
    return schedule;
}
