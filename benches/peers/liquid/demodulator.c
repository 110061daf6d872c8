#include "demodulator.h"

#include <liquid/liquid.h>
#include <math.h>

// liquid.h 1.6 misplaces its deprecation marks, so that they fall on eqlms_cccf and eqlms_cccf_push.
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

enum {
    SEARCH_SAMPLES = 5, // A ranged modem is within 0.25 µs and half a symbol.
    INTERPOLATOR_PHASES = 64,
    INTERPOLATOR_TAPS = 8,
    PRECURSOR_TAPS = 1,
    POSTCURSOR_TAPS = 6, // Enough for an echo that is 1 µs late.
    EQUALIZER_TAPS = PRECURSOR_TAPS + 1 + POSTCURSOR_TAPS,
    BLOCK_SYMBOLS = 32, // The loops are updated once a block.
    MAX_DRIFT_SAMPLES = 16,
    SCRATCH_SYMBOLS = MAX_BURST_SYMBOLS + BLOCK_SYMBOLS + EQUALIZER_TAPS,
};

// The loop gains: the fraction of a block's error that each loop corrects.
static const float PHASE_GAIN = 0.8f;
static const float FREQUENCY_GAIN = 0.2f;
static const float LEVEL_GAIN = 0.2f;
static const float TIMING_GAIN = 0.3f;

static const float INTERPOLATOR_STOPBAND_DB = 50;
static const float MIN_DIVISOR = 1e-20f;

struct Demodulator {
    const Schedule *schedule;
    dotprod_crcf interpolators[INTERPOLATOR_PHASES];
    dotprod_cccf *correlators;           // For each profile.
    dotprod_cccf *equalizers;            // For each modem.
    Sample unequalized[SCRATCH_SYMBOLS]; // One sample a symbol, from POSTCURSOR_TAPS symbols before the burst.
    Sample equalized_preamble[MAX_PREAMBLE_SYMBOLS];
    uint8_t levels[2 * SCRATCH_SYMBOLS];
};

// Symbol n is corrected by multiplying it by gain * exp(-j * n * radians_per_symbol).
typedef struct {
    Sample gain;
    float radians_per_symbol;
} CarrierCorrection;

static const Sample IDENTITY_TAPS[EQUALIZER_TAPS] = {[PRECURSOR_TAPS] = 1};

// Splits a Kaiser-windowed low-pass filter into one short filter for each fractional delay.
static void create_interpolators(dotprod_crcf *interpolators) {
    enum { PROTOTYPE_TAPS = INTERPOLATOR_TAPS * INTERPOLATOR_PHASES + 1 };
    float prototype[PROTOTYPE_TAPS], taps[INTERPOLATOR_TAPS];
    liquid_firdes_kaiser(PROTOTYPE_TAPS, 0.5f / INTERPOLATOR_PHASES, INTERPOLATOR_STOPBAND_DB, 0, prototype);
    for (int phase = 0; phase < INTERPOLATOR_PHASES; phase++) {
        for (int i = 0; i < INTERPOLATOR_TAPS; i++)
            taps[i] = prototype[(i + 1) * INTERPOLATOR_PHASES - phase];
        interpolators[phase] = dotprod_crcf_create(taps, INTERPOLATOR_TAPS);
    }
}

// The taps are the conjugate preamble, with zeros between its symbols.
static dotprod_cccf create_correlator(const BurstProfile *profile) {
    Sample taps[SAMPLES_PER_SYMBOL * MAX_PREAMBLE_SYMBOLS] = {0};
    for (int i = 0; i < profile->preamble_symbols; i++)
        taps[SAMPLES_PER_SYMBOL * i] = conjf(profile->preamble[i]);
    return dotprod_cccf_create(taps, SAMPLES_PER_SYMBOL * profile->preamble_symbols);
}

Demodulator *demodulator_create(const Schedule *schedule) {
    Demodulator *self = allocate(1, sizeof(Demodulator));
    self->schedule = schedule;
    create_interpolators(self->interpolators);
    self->correlators = allocate(schedule->profile_count, sizeof(dotprod_cccf));
    for (int i = 0; i < schedule->profile_count; i++)
        self->correlators[i] = create_correlator(&schedule->profiles[i]);
    self->equalizers = allocate(schedule->modem_count, sizeof(dotprod_cccf));
    for (int i = 0; i < schedule->modem_count; i++)
        self->equalizers[i] = dotprod_cccf_create_rev((Sample *)IDENTITY_TAPS, EQUALIZER_TAPS);
    return self;
}

static float energy(Sample x) { return crealf(x) * crealf(x) + cimagf(x) * cimagf(x); }

static float clamp(float x, float least, float most) { return fminf(fmaxf(x, least), most); }

// The preamble's arrival, in samples after its nominal time, by parabolic interpolation of the correlation's peak.
static float find_arrival(dotprod_cccf correlator, Sample *samples) {
    float magnitudes[2 * SEARCH_SAMPLES + 1];
    for (int i = 0; i <= 2 * SEARCH_SAMPLES; i++) {
        Sample sum;
        dotprod_cccf_execute(correlator, samples + i - SEARCH_SAMPLES, &sum);
        magnitudes[i] = sqrtf(energy(sum));
    }
    int peak = 1;
    for (int i = 2; i < 2 * SEARCH_SAMPLES; i++)
        peak = magnitudes[i] > magnitudes[peak] ? i : peak;
    float curvature = fmaxf(2 * magnitudes[peak] - magnitudes[peak - 1] - magnitudes[peak + 1], MIN_DIVISOR);
    float fraction = clamp((magnitudes[peak + 1] - magnitudes[peak - 1]) / (2 * curvature), -1, 1);
    return peak - SEARCH_SAMPLES + fraction;
}

// Interpolates the symbols from `first` up to `end` into `unequalized`, for a burst that is `arrival` samples late.
static void interpolate(Demodulator *self, Sample *samples, float arrival, int first, int end) {
    long delay_phases = lrintf(clamp(arrival, -MAX_DRIFT_SAMPLES, MAX_DRIFT_SAMPLES) * INTERPOLATOR_PHASES);
    // Unlike %, the mask gives a phase that is never negative.
    long phase = delay_phases & (INTERPOLATOR_PHASES - 1);
    long whole_samples = (delay_phases - phase) / INTERPOLATOR_PHASES;
    Sample *window = samples + whole_samples - (INTERPOLATOR_TAPS / 2 - 1);
    Sample *symbols = self->unequalized + POSTCURSOR_TAPS;
    for (int i = first; i < end; i++)
        dotprod_crcf_execute(self->interpolators[phase], window + SAMPLES_PER_SYMBOL * i, &symbols[i]);
}

static void equalize(Demodulator *self, dotprod_cccf equalizer, int first, int count, Sample *out) {
    for (int i = 0; i < count; i++)
        dotprod_cccf_execute(equalizer, self->unequalized + first + i, &out[i]);
}

// Correlates each half of the preamble. The rotation between the halves gives the frequency, and their sum the gain.
static CarrierCorrection estimate_carrier(const BurstProfile *profile, const Sample *symbols) {
    int half = profile->preamble_symbols / 2;
    Sample early = 0, late = 0;
    for (int i = 0; i < half; i++) {
        early += symbols[i] * conjf(profile->preamble[i]);
        late += symbols[half + i] * conjf(profile->preamble[half + i]);
    }
    float rotation = cargf(late * conjf(early));
    float radians_per_symbol = rotation / half;
    // Each sum has the phase of its half's middle, and is reduced by the rotation within that half.
    Sample sum = (early + late * cexpf(-I * rotation)) * cexpf(-I * radians_per_symbol * (half - 1) / 2);
    float ideal_sum = 2 * half * energy(profile->preamble[0]) * sincf(rotation / (2 * M_PI));
    return (CarrierCorrection){ideal_sum * conjf(sum) / fmaxf(energy(sum), MIN_DIVISOR), radians_per_symbol};
}

static void derotate(CarrierCorrection carrier, Sample *symbols, int count) {
    Sample gain = carrier.gain;
    Sample step = cexpf(-I * carrier.radians_per_symbol);
    for (int i = 0; i < count; i++, gain *= step)
        symbols[i] *= gain;
}

// The Mueller-Müller timing error detector: how late the symbols were sampled, in samples. With y the symbols and a the
// decisions, it is Σ Re((y[n] − a[n]) · conj(a[n+1] − a[n−1])) / (pulse_slope · Σ |a[n+1] − a[n−1]|²).
static float timing_error(const Sample *symbols, const Sample *decisions, int count) {
    // The raised-cosine pulse's slope for each sample, one symbol from its peak.
    const float pulse_slope = 0.943f / SAMPLES_PER_SYMBOL;
    // I and Q are taken as real numbers in turn, so the neighbouring symbols are two entries away.
    const float *received = (const float *)symbols;
    const float *decided = (const float *)decisions;
    float sum = 0;
    float weight = 1; // Never zero, so that it can divide.
    for (int i = 2; i < 2 * count - 2; i++) {
        float slope = decided[i + 2] - decided[i - 2];
        sum += (received[i] - decided[i]) * slope;
        weight += slope * slope;
    }
    return sum / (pulse_slope * weight);
}

// Replaces a modem's equalizer. It runs LMS three times over the preamble in `unequalized`, with ever smaller steps.
static void train(Demodulator *self, const BurstProfile *profile, CarrierCorrection carrier, dotprod_cccf *equalizer) {
    // `unequalized` starts POSTCURSOR_TAPS symbols before the preamble, so the phase is wound back to there.
    carrier.gain *= cexpf(I * carrier.radians_per_symbol * POSTCURSOR_TAPS);
    derotate(carrier, self->unequalized, profile->preamble_symbols + EQUALIZER_TAPS - 1);
    eqlms_cccf lms = eqlms_cccf_create((Sample *)IDENTITY_TAPS, EQUALIZER_TAPS);
    for (float step = 0.2f; step > 0.01f; step /= 3) {
        eqlms_cccf_set_bw(lms, step);
        eqlms_cccf_push_block(lms, self->unequalized, EQUALIZER_TAPS - 1);
        for (int i = 0; i < profile->preamble_symbols; i++) {
            Sample symbol;
            eqlms_cccf_push(lms, self->unequalized[i + EQUALIZER_TAPS - 1]);
            eqlms_cccf_execute(lms, &symbol);
            eqlms_cccf_step(lms, profile->preamble[i], symbol);
        }
    }
    Sample taps[EQUALIZER_TAPS];
    eqlms_cccf_copy_coefficients(lms, taps);
    eqlms_cccf_destroy(lms);
    dotprod_cccf_destroy(*equalizer);
    *equalizer = dotprod_cccf_create_rev(taps, EQUALIZER_TAPS);
}

// Slices one block. It is a plain loop, which the compiler vectorizes; modemcf_demodulate takes one symbol a call.
static void slice(const Sample *symbols, int bits_per_symbol, Sample *restrict decisions, uint8_t *restrict levels) {
    // DOCSIS's levels are ±8 for QPSK, and ±2, ±6, ±10 and ±14 for 64QAM.
    const float level_count = 1 << (bits_per_symbol / 2);
    const float spacing = 32 / level_count;
    for (int i = 0; i < 2 * BLOCK_SYMBOLS; i++) {
        int level = clamp(((const float *)symbols)[i] / spacing + level_count / 2, 0, level_count - 1);
        ((float *)decisions)[i] = (level - (level_count - 1) / 2) * spacing;
        levels[i] = level;
    }
}

// Σ y · conj(a) / Σ |a|² − 1, for symbols y and decisions a. Its real part is the level error, and its imaginary part
// the phase error in radians.
static Sample gain_error(const Sample *symbols, const Sample *decisions) {
    float in_phase = 0, quadrature = 0, weight = 0;
    for (int i = 0; i < BLOCK_SYMBOLS; i++) {
        Sample product = symbols[i] * conjf(decisions[i]);
        in_phase += crealf(product);
        quadrature += cimagf(product);
        weight += energy(decisions[i]);
    }
    return CMPLXF(in_phase / weight - 1, quadrature / weight);
}

// Slices the data into `levels`, block by block, while decision-directed loops follow phase, frequency, level and
// timing.
static void track(Demodulator *self, const Burst *burst, Sample *samples, float arrival, CarrierCorrection carrier) {
    const BurstProfile *profile = &self->schedule->profiles[burst->profile];
    int first = profile->preamble_symbols;
    Sample symbols[BLOCK_SYMBOLS], decisions[BLOCK_SYMBOLS];
    // The rotation within a block stays at the preamble's frequency. Only that from block to block is tracked.
    Sample ramp[BLOCK_SYMBOLS];
    for (int i = 0; i < BLOCK_SYMBOLS; i++)
        ramp[i] = 1;
    derotate((CarrierCorrection){1, carrier.radians_per_symbol}, ramp, BLOCK_SYMBOLS);
    Sample gain = carrier.gain * cexpf(-I * carrier.radians_per_symbol * first);
    Sample block_rotation = ramp[BLOCK_SYMBOLS - 1] * ramp[1];
    interpolate(self, samples, arrival, first - POSTCURSOR_TAPS, first + PRECURSOR_TAPS);
    for (int block_start = first; block_start < burst->symbols; block_start += BLOCK_SYMBOLS) {
        int first_new = block_start + PRECURSOR_TAPS;
        interpolate(self, samples, arrival, first_new, first_new + BLOCK_SYMBOLS);
        equalize(self, self->equalizers[burst->modem], block_start, BLOCK_SYMBOLS, symbols);
        for (int i = 0; i < BLOCK_SYMBOLS; i++)
            symbols[i] *= gain * ramp[i];
        slice(symbols, profile->bits_per_symbol, decisions, self->levels + 2 * (block_start - first));
        Sample error = gain_error(symbols, decisions);
        block_rotation *= CMPLXF(1, -FREQUENCY_GAIN * cimagf(error));
        gain *= block_rotation * CMPLXF(1 - LEVEL_GAIN * crealf(error), -PHASE_GAIN * cimagf(error));
        arrival -= TIMING_GAIN * timing_error(symbols, decisions, BLOCK_SYMBOLS);
    }
}

const uint8_t *demodulate(Demodulator *self, const Burst *burst, Sample *samples) {
    const BurstProfile *profile = &self->schedule->profiles[burst->profile];
    dotprod_cccf *equalizer = &self->equalizers[burst->modem];
    int count = profile->preamble_symbols;
    float arrival = find_arrival(self->correlators[burst->profile], samples);
    interpolate(self, samples, arrival, -POSTCURSOR_TAPS, count + PRECURSOR_TAPS);
    if (profile->trains_equalizer) {
        train(self, profile, estimate_carrier(profile, self->unequalized + POSTCURSOR_TAPS), equalizer);
        // Training has derotated `unequalized` in place.
        interpolate(self, samples, arrival, -POSTCURSOR_TAPS, count + PRECURSOR_TAPS);
    }
    equalize(self, *equalizer, 0, count, self->equalized_preamble);
    CarrierCorrection carrier = estimate_carrier(profile, self->equalized_preamble);
    derotate(carrier, self->equalized_preamble, count);
    arrival -= timing_error(self->equalized_preamble, profile->preamble, count);
    track(self, burst, samples, arrival, carrier);
    return self->levels;
}
