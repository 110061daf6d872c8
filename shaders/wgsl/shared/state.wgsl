// The structs that the stages write: what they keep on the device, and what they send back to the host.
//
// Squared errors are in grid units, in which a constellation's points lie on the odd integers. Powers are relative to
// the feed's full scale. A buffer cannot hold a `bool`, so a flag is a `u32` of 0 or 1.
#import constants

// The timing, carrier and level of a burst, as linear functions of the symbol's index n. The twin of `lock.rs`.
//
// Symbol n is sampled at n + `offset` + `time` + n × `drift` symbols from the job's start, and multiplied by
// `gain` × e^(−j (`phase` + n × `omega`)).
struct Lock {
    // The timing offset's whole symbols.
    offset: i32,
    // The rest of the timing offset, in symbols.
    time: f32,
    // The symbol clock's error, in symbols a symbol.
    drift: f32,
    // The carrier's phase, in radians.
    phase: f32,
    // The carrier's frequency error, in radians a symbol.
    omega: f32,
    // Scales the feed's samples to grid units. It is 0 if there is no lock.
    gain: f32,
    // 1 if the sender's spectrum is inverted.
    mirrored: u32,
}

// The error covariance of a Kalman filter with two states: a value, and its slope for each symbol.
struct Covariance {
    // The value's variance.
    value: f32,
    // The covariance of the value and its slope.
    cross: f32,
    // The slope's variance.
    slope: f32,
}

// The state of the Kalman filters that follow a burst from block to block.
struct Tracker {
    // The lock, with n counted from the next block's first symbol.
    lock: Lock,
    // The running mean squared error of blocks that no impulse hit. It is 0 until it is known.
    noise: f32,
    // The covariance of `lock.phase` and `lock.omega`.
    carrier: Covariance,
    // The covariance of `lock.time` and `lock.drift`.
    clock: Covariance,
    // The variance of the gain's relative error.
    gain_variance: f32,
}

// The equalizer's progress through a range of a burst's symbols, which one tick may leave for the next.
struct EqualizerRun {
    tracker: Tracker,
    // The index of the range's first symbol.
    first: u32,
    // The symbol from which the lock has been measured: `first`, or the one after the last block that an impulse hit.
    measured_from: u32,
    // The index of the next symbol to equalize.
    at: u32,
    // One past the range's last symbol.
    end: u32,
    // How many of the burst's first symbols are taken from the preamble, and not decided.
    known_symbols: u32,
    // How many more times the first block may be measured again.
    repeats_left: u32,
    // Timing and phase at symbol 0, fitted over the burst's first blocks.
    initial_lock: Lock,
    // The first symbol of the first block that an impulse hit, or `end` if none did.
    clean_until: u32,
    // The sum of the lock's gain over the symbols so far.
    gain_sum: f32,
    // The sum of the preamble symbols' squared errors.
    preamble_error: f32,
    // The sum of the data symbols' squared errors.
    data_error: f32,
    // `data_error`, with each block's mean clipped to NOISE_ONLY_MSE.
    clipped_error: f32,
}

// One job's raw measurements, which go back to the host as `Measurement` in `receiver/phy/src/estimate`.
struct Measurement {
    // The bursts that were found: 1, or 2 if a collision was separated. With none, only the powers and moments are set.
    found: u32,
    // 1 if the sender's spectrum is inverted.
    mirrored: u32,
    // The timing offset's whole symbols.
    offset: i32,
    // The rest of the timing offset, in symbols.
    time: f32,
    // The carrier's frequency error, in radians a symbol.
    omega: f32,
    // The mean gain from the feed's samples to grid units.
    gain: f32,
    // The preamble's mean squared error. It is negative if the preamble was not used.
    preamble_error: f32,
    // The data's mean squared error.
    data_error: f32,
    // `data_error` with each block's mean clipped, so that an impulse does not hide what a retry gains.
    clipped_mse: f32,
    // The squared, normalized correlation of the unequalized symbols with the decisions. It is 0 if not measured.
    unequalized_match: f32,
    // The mean power at the start of an opportunity in which no preamble was found.
    mean_power: f32,
    // The mean power over the strongest stretch of a searched window that is as long as the preamble.
    peak_power: f32,
    // The moments of the symbols of `mean_power`: see `opportunity_power.wgsl`. They are 0 for a spread burst.
    fourth_moment: f32,
    lagged_moment: f32,
}

// A hypothesis on a blind lock's ambiguities of phase and timing. It is all zeros for a lock on the preamble.
struct Hypothesis {
    // Rotations of the equalized symbols by 90°.
    quarter_turns: u32,
    // How many symbols later the data lies than the lock has it.
    shift_symbols: i32,
}

// A row of the table of passes in `receiver/phy/src/params/passes.rs`.
struct Pass {
    round: u32,
    // A burst is due only if it has all of these `FACT_` bits.
    needed_facts: u32,
    // A burst is due only if it has none of these `FACT_` bits.
    barred_facts: u32,
    // OWN_TAPS to start from the sender's stored taps. Any other value stands for flat taps.
    taps: u32,
    // When it cancels ingress: one of the `CANCEL_` constants. Any other value stands for never.
    cancel: u32,
    // `STEP_` bits.
    steps: u32,
    // The three terms of what it takes from the retry budget, in symbols.
    cost_fixed: f32,
    cost_per_training_symbol: f32,
    cost_per_symbol: f32,
}

// How far a burst has come in its pass. Beside each value are the stages that take it on from there.
const WAITING: u32 = 0;          // schedule
const ACQUIRING: u32 = 1;        // search, acquire
const ADMITTING: u32 = 2;        // admit
const TRAINING: u32 = 3;         // compare, train
const TRAINING_FURTHER: u32 = 4; // train, from the further starting phases
const LOCKING_BLIND: u32 = 5;    // blind
const LOCKED: u32 = 6;           // equalize
const SETTLING: u32 = 7;         // equalize, over the data that a blind lock came from
const EQUALIZING: u32 = 8;       // equalize, from where the last tick left off
const DESPREADING: u32 = 9;      // demodulate_rows
const SEPARATING: u32 = 10;      // separate
const EQUALIZED: u32 = 11;       // disambiguate, viterbi, demap
const DEMAPPED: u32 = 12;        // decode, soft_decode, review
const FINISHED: u32 = 13;        // deliver

// Where a burst stands in the table of passes, and what its passes have found so far.
struct Progress {
    // One of the values from WAITING to FINISHED.
    pass_state: u32,
    // The pass that it is in, or last took.
    current: Pass,
    // The earliest round that its next pass may belong to.
    next_round: u32,
    // The `FACT_` bits that its passes have established.
    facts: u32,
    // 1 if its band had ingress when its first pass began, or later when its retries did.
    has_ingress: u32,
    // 1 if the present pass cancels that ingress with the whitening filter.
    whitened: u32,
    // 1 if the budget allows GMD and Chase decoding in the present pass.
    may_decode_softly: u32,
    // Its first entry of `trials` from `search`, `compare` or `blind` in this tick.
    first_trial: u32,
    // Its first entry of `trials` from `disambiguate` in this tick.
    first_hypothesis_trial: u32,
    // The entry of its `trainings` whose taps the present pass uses, or NOWHERE if the pass has not trained.
    trained: u32,
    // The search's timing offset, in whole symbols. Every pass starts from it.
    guess_offset: i32,
    // The search's carrier error, in radians a symbol.
    guess_omega: f32,
    // The lock that the present pass trains or equalizes from.
    lock: Lock,
    // The hypothesis of the pass that was last accepted.
    hypothesis: Hypothesis,
}

// How far a training from one starting phase has come.
struct TrainingState {
    // The lock that goes with its taps so far.
    lock: Lock,
    // How many times it has fitted the taps.
    iterations: u32,
    // 1 once it needs no further iteration.
    done: u32,
    // The fraction of the symbols' energy that the taps leave as error.
    nmse: f32,
    // The squared, normalized correlation of the unequalized symbols with the decisions.
    unequalized_match: f32,
    // 1 if only the main tap is significant.
    is_flat: u32,
}

// A training from one starting phase, with its taps so far.
struct Training {
    state: TrainingState,
    taps: array<vec2f, ALL_TAPS>,
    // The best fit with symbol-spaced taps alone, which is what a ranging burst reports.
    spaced: array<vec2f, EQUALIZER_TAPS>,
}

// Totals over a burst's codewords, each of which has a workgroup of its own.
struct Corrections {
    // The codewords that failed or were guessed.
    failed_or_guessed: atomic<u32>,
    // The parity bytes that corrections used: one for each erasure, two for each error, and all for a failure.
    parity_spent: atomic<u32>,
    // The codewords that failed.
    failed: atomic<u32>,
    // 1 if the last codeword failed.
    last_failed: atomic<u32>,
    // The codewords that were soft-decoded, and that the budget is yet to be charged for.
    soft_codewords: atomic<u32>,
    // The hypotheses of a blind lock that could be soft-decoded, and that the budget is yet to be charged for.
    soft_hypotheses: atomic<u32>,
    // The hypotheses that decoded safely without soft decoding. If there is one, the others are not charged.
    hard_hypotheses: atomic<u32>,
}

// `amplitude` × e^(j2π × `frequency` × t), where t counts ring samples from its fit's centre.
struct FittedTone {
    amplitude: vec2f,
    // In 2⁻³² turns a sample, so that the phase wraps exactly.
    frequency: u32,
}

// The tones that fit a band's carriers over one burst.
struct FittedTones {
    count: u32,
    // The ring sample at t = 0.
    centre: u32,
    tones: array<FittedTone, MAX_CARRIERS>,
}

// All that the stages keep of a burst job, until its results go back to the host.
struct Burst {
    progress: Progress,
    // The measurements of the pass that was last accepted.
    measurement: Measurement,
    run: EqualizerRun,
    corrections: Corrections,
    // The equalizer taps that the present pass starts from.
    taps: array<vec2f, ALL_TAPS>,
    // The burst's copy of its band's prediction-error filter, without the leading 1.
    whitener: array<vec2f, PREDICTOR_TAPS>,
    // The last decisions that were fed back, for a run that goes on in the next tick.
    last_decisions: array<vec2f, PREDICTOR_TAPS>,
    // What the present pass takes out of the band, if it has that step.
    subtracted: FittedTones,
    // One for each starting phase. Only a ranging burst uses more than the first.
    trainings: array<Training, TRAINING_STARTS>,
}

// One workgroup's result, where several try alternatives for the same burst.
struct Trial {
    // Higher is better, and 0 means that it found nothing. Each stage has its own scale.
    score: f32,
    // From `search` only: the mean power over the strongest stretch that is as long as the preamble.
    peak_power: f32,
    lock: Lock,
}

// One bin of a band's averaged periodogram.
struct Bin {
    // The running mean of its power.
    power: f32,
    // The running mean of log₂(power), which a brief peak hardly moves.
    log2_power: f32,
}

// A carrier as the ingress survey sees it, after the matched filter.
struct Tone {
    // Its distance from the band's centre, in units of the symbol rate.
    frequency: f32,
    power: f32,
}

// What an ingress survey found.
struct Ingress {
    // How many of `tones` are in use.
    carriers: u32,
    // 1 if there is anything to cancel: carriers, or measured noise that is not white.
    has_whitener: u32,
    tones: array<Tone, MAX_CARRIERS>,
    // The prediction-error filter that cancels it, without its leading 1.
    whitener: array<vec2f, PREDICTOR_TAPS>,
}

// A band's noise, from one snapshot or as a running mean of many. It is `NoiseEstimate` in `receiver/phy/src/estimate`.
struct NoiseEstimate {
    // The sum of its snapshots' weights, less what has been forgotten. It is 0 if there is none.
    weight: f32,
    // The fraction of that weight that is from snapshots of a preamble alone.
    from_preambles: f32,
    // The power of the band's bursts.
    burst_power: f32,
    // The autocorrelation at a lag of 0.
    power: f32,
    // The autocorrelation at lags of 1, 2, 3 … symbols.
    lags: array<vec2f, PREDICTOR_TAPS>,
}

// A snapshot that `snapshot.wgsl` leaves for the next tick's `clean.wgsl`.
struct Snapshot {
    // 1 until it has been added to the running mean.
    is_new: u32,
    // 1 if its burst's error was high.
    has_high_error: u32,
    // Its weight is 0 if its symbols were too few, silent or not finite.
    estimate: NoiseEstimate,
}

// What a band keeps of its noise's snapshots.
struct MeasuredNoise {
    // Their running mean.
    estimate: NoiseEstimate,
    // The latest tick's snapshots, in the jobs' order.
    latest: array<Snapshot, MAX_SNAPSHOTS>,
    // The snapshots in the running mean, up to NOISE_DEPTH.
    snapshots: u32,
    // How many more snapshots the band takes because a known sender's burst had a high error.
    snapshots_wanted: u32,
    // 1 if the estimate has changed so that the whitening filter must be designed again.
    needs_design: u32,
    // The power that prediction takes out of the estimate. It is 0 if the noise is about white.
    predictable_power: f32,
    // 1 if the band's whitening filter is designed for the estimate, so that routine snapshots keep it fresh.
    is_in_use: u32,
}

// The entry of a band's `ingress` that includes this tick's samples. First passes use it.
const LATEST: u32 = 0;
// The entry of a band's `ingress` from before this tick's samples. Retries use it, as their bursts are older.
const FOR_RETRIES: u32 = 1;

// How far a band's ingress survey has read its ring.
struct IngressSurvey {
    // The periodograms in the running means, up to SURVEY_DEPTH.
    periodograms: u32,
    // Ring samples since the last periodogram.
    unsurveyed_samples: u32,
    // Ring samples since the band was opened. The count stops at 2³⁰.
    total_samples: u32,
    // One past the last ring sample of the latest batch.
    last_end: u32,
    // The ring samples that the latest batch added, or 0 once they have been surveyed a second time.
    last_new_samples: u32,
}

// The levels of the leaky buckets in `budget.wgsl`, in symbols.
struct RetryBudget {
    // All retries and soft decoding.
    spent: f32,
    // The part of that work that was for senders with no credit.
    spent_speculatively: f32,
    // The part that was for separating collisions, while that had no credit.
    spent_on_separation: f32,
}

// What a band remembers from tick to tick. It is all zeros when the band opens.
struct BandState {
    survey: IngressSurvey,
    // Above 0 while the ingress is confirmed: it was too strong to be anything else, or cancelling it saved a burst. This
    // falls by 1 with each survey that finds none.
    confirmation: u32,
    // 1 if a coded burst failed its first pass in the last tick, which calls for an urgent survey.
    needs_urgent_survey: u32,
    budget: RetryBudget,
    // The senders' credits, by `credit_account`.
    credits: array<f32, CREDIT_ACCOUNTS + 2>,
    // Retries that were admitted in this tick.
    retries: u32,
    // Retries that were refused in this tick.
    retries_skipped: u32,
    // The power of the weakest single-carrier data burst, in the latest tick that decoded any.
    weakest_burst_power: f32,
    // The number of the next group of jobs to go back to the host.
    next_group_number: u32,
    // How many of `candidates` are in use.
    candidate_count: u32,
    // The entry of `candidates` that is written next.
    next_candidate: u32,
    // The power of the burst that gave the newest candidate.
    newest_candidate_power: f32,
    // A circular buffer of the taps of the latest ranging bursts that had strong echoes.
    candidates: array<array<vec2f, ALL_TAPS>, CANDIDATE_EQUALIZERS>,
    noise: MeasuredNoise,
    // Indexed by LATEST and FOR_RETRIES.
    ingress: array<Ingress, 2>,
    // The middle bin is the band's centre.
    spectrum: array<Bin, SURVEY_BINS>,
}

// What the bursts in an S-CDMA frame ask of it in this tick. The highest request wins.
const FRAME_IDLE: u32 = 0;
const FRAME_READ: u32 = 1;
const FRAME_READ_AND_EXCISE: u32 = 2;
const FRAME_RETRY: u32 = 3;

// What the stages keep of an S-CDMA frame. It is all zeros at first.
struct FrameState {
    // One of the values from FRAME_IDLE to FRAME_RETRY.
    request: atomic<u32>,
    // 1 once carriers have been excised from it.
    excised: u32,
    // 1 if its chips in this tick are the residual of its decisions, and not what was received.
    is_residual: u32,
    // LATEST or FOR_RETRIES: the entry of the band's `ingress` whose carriers are excised in this tick.
    ingress: u32,
    // The gain with which the carriers that were fitted to the residual are subtracted from the rows.
    subtraction_gain: f32,
}

// Side information on a spread burst's data. In entry n, `weight` and `step` describe data symbol n, and the other
// fields describe the trellis's step n.
struct SideInfo {
    // The reliability of the symbol's spreading interval: 1, or less if an impulse hit it.
    weight: f32,
    // The trellis step that the symbol belongs to.
    step: u32,
    // The index of the step's data symbol. This permutation is the inverse of `step`.
    place: u32,
    // The label that the Viterbi decoder chose at the step.
    label: u32,
    // That label's squared error, clipped and then weighted.
    error: f32,
}

// A codeword's status, as `CodewordStatus` on the host.
const CLEAN: u32 = 0;
const CORRECTED: u32 = 1;
const GUESSED: u32 = 2;
const FAILED: u32 = 3;

// What the host learns of a band after each tick.
struct BandReport {
    // The number of the first group of jobs that goes back in this tick.
    first_group_number: u32,
    // How many groups go back.
    group_count: u32,
    // Retries that were admitted in this tick.
    retries: u32,
    // Retries that were refused in this tick.
    retries_skipped: u32,
    // How many of `tones` are being cancelled.
    carriers: u32,
    // 1 if the measured noise is not white, and ingress is being cancelled. Otherwise `noise` is not written.
    has_noise: u32,
    tones: array<Tone, MAX_CARRIERS>,
    noise: NoiseEstimate,
}

// Means over one block of a continuous line.
struct BlockMeasure {
    // The mean squared error.
    error: f32,
    // The power in the line's passband. A full-scale tone has 1.
    power: f32,
}

// What a stream job that decodes sends back, besides its labels.
struct StreamResult {
    // The state for the line's next job.
    state: StreamState,
    // One for each of the job's blocks.
    measures: array<BlockMeasure, STREAM_BLOCKS>,
}
