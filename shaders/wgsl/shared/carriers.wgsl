// Detection of narrowband carriers: a threshold on a band's running spectrum, relative to its own noise floor.
//
//   steady:   log2_power[k] > floor's log2_power + STEADY_EXCESS_LOG2
//   sudden:   power[k]      > floor's power × SUDDEN_EXCESS_RATIO
//
// The *floor* is the mean over the band's flat part, so it includes the bursts themselves. A bin that passes either test
// belongs to a carrier, and so do the CARRIER_SKIRT_BINS on either side. Each run of such bins is one carrier.
//
// In: the running spectrum, in `own_bins`. Out: `carrier_bins`. The twin is `carriers.rs`.
#import periodogram

// The floor is measured within this fraction of the symbol rate from the centre, where the matched filter is about flat.
const FLAT_HALF_WIDTH: f32 = 0.4;
// That half width is rounded down to a multiple of the CPU's vector length, so that both backends average the same bins.
const FLAT_STEP_BINS: u32 = 16;
// Carriers are looked for within this fraction of the symbol rate from the centre, which takes in the roll-off.
const BAND_HALF_WIDTH: f32 = 0.62;
// A mean of few periodograms is noisy. With D of them, the steady threshold is higher by this × (1 / D − 1 / SURVEY_DEPTH).
const STARTUP_EXCESS_LOG2: f32 = 3.0;
// The least excess of a carrier's bin, which keeps each carrier's power above 0.
const MIN_EXCESS_POWER: f32 = 1e-30;
// Above any bin's `log2_power`.
const NO_LIMIT_LOG2: f32 = 1e9;
// The length of `carrier_bins`. It is more than MAX_INGRESS_WIDTH of any band's bins.
const MAX_CARRIER_BINS: u32 = 96;
const MASK_WORDS: u32 = SURVEY_BINS / 32;

// The spectrum's floor and its thresholds.
struct CarrierDetector {
    bins_per_symbol_rate: f32,
    periodograms: u32,
    noise_floor: Bin,
    steady_excess_log2: f32,
}

// A bin that belongs to a carrier.
struct CarrierBin {
    bin: u32,
    // Its power above the floor.
    excess: f32,
}

// The moments of the consecutive bins that hold one carrier.
struct Carrier {
    // The sum of their excess.
    power: f32,
    // The centroid, in bins from the band's centre.
    centre: f32,
    // The spectral variance about the centroid, in bins squared.
    variance: f32,
}

// All threads' `own_bins`, in order.
var<workgroup> spectrum: array<Bin, SURVEY_BINS>;
// A bit for each bin that belongs to a carrier. The bits are set in the atomic array, and then read from its plain copy.
var<workgroup> atomic_carrier_mask: array<atomic<u32>, MASK_WORDS>;
var<workgroup> carrier_mask: array<u32, MASK_WORDS>;
// Those bins, from the lowest frequency up.
var<workgroup> carrier_bins: array<CarrierBin, MAX_CARRIER_BINS>;

// Whether a bin is among the `half_bins` on either side of the centre. For a lower bin the unsigned difference wraps,
// so one comparison tests both ends.
fn is_near_centre(bin: u32, half_bins: u32) -> bool {
    return bin + half_bins - CENTRE_BIN < 2 * half_bins;
}

fn is_in_band(detector: CarrierDetector, bin: u32) -> bool {
    return is_near_centre(bin, u32(BAND_HALF_WIDTH * detector.bins_per_symbol_rate));
}

// The mean over the bins of the band's flat part whose `log2_power` is at most the limit.
fn mean_below(bins_per_symbol_rate: f32, limit_log2: f32) -> Bin {
    let flat_half_bins = u32(FLAT_HALF_WIDTH * bins_per_symbol_rate) / FLAT_STEP_BINS * FLAT_STEP_BINS;
    // Σ power, Σ log2_power, and the number of bins.
    var own_sums = vec3f();
    // This must not branch: SwiftShader's compiler does not finish sixteen short-circuits in a row.
#unroll R 16
    let counts$R = is_near_centre(lid + $R * THREADS, flat_half_bins) & (own_bins[$R].log2_power <= limit_log2);
    own_sums += select(vec3f(), vec3f(own_bins[$R].power, own_bins[$R].log2_power, 1.0), counts$R);
#end
    let sums = sum_four(vec4f(own_sums, 0.0));
    let count = max(sums.z, 1.0);
    return Bin(sums.x / count, sums.y / count);
}

fn new_detector(bins_per_symbol_rate: f32, periodograms: u32) -> CarrierDetector {
    // A carrier hardly moves the mean of the logarithms. It would dominate the mean power, so it is left out of that.
    let log2_power = mean_below(bins_per_symbol_rate, NO_LIMIT_LOG2).log2_power;
    let power = mean_below(bins_per_symbol_rate, log2_power + STEADY_EXCESS_LOG2).power;
    let startup = 1.0 / f32(periodograms) - 1.0 / f32(SURVEY_DEPTH);
    let steady_excess_log2 = STEADY_EXCESS_LOG2 + STARTUP_EXCESS_LOG2 * startup;
    return CarrierDetector(bins_per_symbol_rate, periodograms, Bin(power, log2_power), steady_excess_log2);
}

fn is_steadily_above(detector: CarrierDetector, bin: Bin, level: Bin) -> bool {
    return bin.log2_power > level.log2_power + detector.steady_excess_log2;
}

// Whether a bin passes either test against a level.
fn is_above(detector: CarrierDetector, bin: Bin, level: Bin) -> bool {
    return is_steadily_above(detector, bin, level) | (bin.power > SUDDEN_EXCESS_RATIO * level.power);
}

// Bit r is set if `own_bins[r]` is in the band and stands above the floor.
fn own_bins_above_floor(detector: CarrierDetector) -> u32 {
    var bits = 0u;
#unroll R 16
    let is_set$R = is_in_band(detector, lid + $R * THREADS) & is_above(detector, own_bins[$R], detector.noise_floor);
    bits |= u32(is_set$R) << $R;
#end
    return bits;
}

// Fills `spectrum` and `carrier_mask`. `above_floor` is from `own_bins_above_floor`.
fn mark_carriers(detector: CarrierDetector, above_floor: u32) {
#unroll R 16
    spectrum[lid + $R * THREADS] = own_bins[$R];
#end
    if lid < MASK_WORDS {
        atomicStore(&atomic_carrier_mask[lid], 0u);
    }
    workgroupBarrier();
    let symbol_rate_bins = u32(round(detector.bins_per_symbol_rate));
    // Each step takes the lowest set bit, and clears it.
    for (var bits = above_floor; bits != 0; bits &= bits - 1) {
        let bin = lid + firstTrailingBit(bits) * THREADS;
        // An alternating preamble has a tone at each edge of the band, one symbol rate apart. So a carrier must also
        // stand above its alias, the bin that far away.
        let alias_bin = select(bin - symbol_rate_bins, bin + symbol_rate_bins, bin < CENTRE_BIN);
        if !is_in_band(detector, alias_bin) || is_above(detector, spectrum[bin], spectrum[alias_bin]) {
            for (var near = bin - CARRIER_SKIRT_BINS; near <= bin + CARRIER_SKIRT_BINS; near++) {
                atomicOr(&atomic_carrier_mask[near / 32], 1u << (near % 32));
            }
        }
    }
    workgroupBarrier();
    if lid < MASK_WORDS {
        carrier_mask[lid] = atomicLoad(&atomic_carrier_mask[lid]);
    }
    workgroupBarrier();
}

// Fills `carrier_bins` from `carrier_mask`, with a thread for each word. Returns how many bins are marked, even if they
// do not all fit.
fn list_carrier_bins(floor_power: f32) -> u32 {
    // The marked bins before this thread's word, and in all.
    var index = 0u;
    var count = 0u;
    for (var word = 0u; word < MASK_WORDS; word += 4) {
#unroll I 4
        let marked$I = countOneBits(carrier_mask[word + $I]);
        index += select(0u, marked$I, word + $I < lid);
        count += marked$I;
#end
    }
    if lid < MASK_WORDS {
        for (var bits = carrier_mask[lid]; bits != 0 && index < MAX_CARRIER_BINS; bits &= bits - 1) {
            let bin = 32 * lid + firstTrailingBit(bits);
            carrier_bins[index] = CarrierBin(bin, max(spectrum[bin].power - floor_power, MIN_EXCESS_POWER));
            index++;
        }
    }
    return broadcast(count);
}

// Whether an entry of `carrier_bins` is its carrier's first.
fn starts_carrier(index: u32) -> bool {
    return index == 0 || carrier_bins[index - 1].bin + 1 != carrier_bins[index].bin;
}

// The carrier that an entry of `carrier_bins` belongs to. `count` entries are in use.
fn carrier_of(index: u32, count: u32) -> Carrier {
    var first = index;
    while !starts_carrier(first) {
        first--;
    }
    var end = first;
    var power = 0.0;
    var first_moment = 0.0;
    while end == first || (end < count && !starts_carrier(end)) {
        power += carrier_bins[end].excess;
        first_moment += carrier_bins[end].excess * f32(end - first);
        end++;
    }
    let mean = first_moment / power;
    var variance = 0.0;
    for (var at = first; at < end; at++) {
        let deviation = f32(at - first) - mean;
        variance += carrier_bins[at].excess / power * deviation * deviation;
    }
    return Carrier(power, f32(carrier_bins[first].bin) - f32(CENTRE_BIN) + mean, variance);
}

// The number of carriers that start below a bin.
fn carriers_below(bin: u32) -> u32 {
    var count = 0u;
    // Word 0 lies outside every band.
    for (var word = 1u; word <= bin / 32; word++) {
        // A carrier starts at each marked bin whose lower neighbour is not marked.
        let lower_neighbours = (carrier_mask[word] << 1) | (carrier_mask[word - 1] >> 31);
        let starts = carrier_mask[word] & ~lower_neighbours;
        count += countOneBits(extractBits(starts, 0u, min(bin - 32 * word, 32u)));
    }
    return count;
}

struct IngressPower {
    total: f32,
    // The part that cannot be from a burst's constant padding, which gives a brief tone at the band's centre.
    certain: f32,
}

// Sums the excess of the first `count` entries of `carrier_bins`.
fn sum_ingress_power(detector: CarrierDetector, count: u32) -> IngressPower {
    var own_sums = vec4f();
    for (var index = lid; index < count; index += THREADS) {
        let own = carrier_bins[index];
        let is_steady =
            detector.periodograms == SURVEY_DEPTH && is_steadily_above(detector, spectrum[own.bin], detector.noise_floor);
        let is_off_centre = abs(f32(own.bin) - f32(CENTRE_BIN)) > PADDING_LINE_WIDTH * detector.bins_per_symbol_rate;
        own_sums += own.excess * vec4f(1.0, f32(is_off_centre || is_steady), 0.0, 0.0);
    }
    let sums = sum_four(own_sums);
    return IngressPower(sums.x, sums.y);
}
