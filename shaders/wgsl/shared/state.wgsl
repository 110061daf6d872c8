// What the stages keep on the device, and what they send back.
#import constants

// Where a burst lies and how it turns, as straight lines through symbol 0.
struct Lock {
    // The arrival in whole symbols, and the rest of it.
    offset: i32,
    time: f32,
    drift: f32,
    phase: f32,
    // Radians a symbol.
    omega: f32,
    gain: f32,
    mirrored: u32,
}

// Of a value and its growth for each symbol.
struct Covariance {
    value: f32,
    cross: f32,
    growth: f32,
}

struct Tracker {
    // Through the next block's first symbol.
    lock: Lock,
    // For each symbol; 0 until it is known.
    noise: f32,
    carrier: Covariance,
    clock: Covariance,
    gain_variance: f32,
}

// The equalizer's run over a burst, which one tick may leave for the next.
struct EqualizerRun {
    tracker: Tracker,
    first: u32,
    at: u32,
    end: u32,
    // Symbols that are taken from the preamble, not decided.
    known: u32,
    // How many more times the first block may be measured.
    repeats: u32,
    // Timing and phase at symbol 0, fitted over the burst's first blocks.
    initial_lock: Lock,
    // The first symbol of the first block that an impulse hit, or the run's end.
    clean_until: u32,
    // Sums over its symbols. The last has each block's share capped.
    gain_sum: f32,
    preamble_error: f32,
    data_error: f32,
    clipped_error: f32,
}

// As `Measurement` in the CPU backend.
struct Measurement {
    found: u32,
    mirrored: u32,
    offset: i32,
    time: f32,
    omega: f32,
    gain: f32,
    preamble_error: f32,
    data_error: f32,
    clipped_mse: f32,
    unequalized_match: f32,
    mean_power: f32,
    peak_power: f32,
}

// How equalized symbols are to be read: turned by quarters, and so many symbols later.
struct Reading {
    turns: u32,
    shift: i32,
}

// A row of the table of passes in `receiver/phy/src/params/passes.rs`.
struct Pass {
    round: u32,
    needed_facts: u32,
    barred_facts: u32,
    taps: u32,
    cancel: u32,
    steps: u32,
    cost_fixed: f32,
    cost_per_training_symbol: f32,
    cost_per_symbol: f32,
}

// What a burst waits for. Each is followed by the stage that takes it on.
const WAITING: u32 = 0;         // schedule
const ACQUIRING: u32 = 1;       // search, acquire
const ADMITTING: u32 = 2;       // admit
const TRAINING: u32 = 3;        // compare, train
const TRAINING_TURNED: u32 = 4; // train, from its other starts
const LOCKING_BLIND: u32 = 5;   // blind
const LOCKED: u32 = 6;          // equalize
const SETTLING: u32 = 7;        // equalize, over the data that a blind lock came from
const EQUALIZING: u32 = 8;      // equalize, where the last tick left off
const DESPREADING: u32 = 9;     // deframe
const EQUALIZED: u32 = 10;      // vote, viterbi, demap
const DEMAPPED: u32 = 11;       // decode, erase, review
const FINISHED: u32 = 12;       // deliver

struct Progress {
    stage: u32,
    // The pass that it is in or last took, and the round that may follow.
    current: Pass,
    next_round: u32,
    // Those that its passes have settled.
    facts: u32,
    // Whether its band had carriers when it began, or began its retries.
    has_ingress: u32,
    // Whether this pass cancels them.
    whitened: u32,
    // Whether the budget lets it try erasures and second choices.
    may_decode_softly: u32,
    // Its first entries of `trials` in this tick: for the ways to lock on it, and for the ways to read it.
    first_trial: u32,
    first_reading_trial: u32,
    // The start of the training whose taps this pass uses, or NOWHERE.
    trained: u32,
    guess_offset: i32,
    guess_omega: f32,
    lock: Lock,
    reading: Reading,
}

// How far one start of a training has come.
struct TrainingState {
    lock: Lock,
    rounds: u32,
    done: u32,
    // The share of the symbols' energy that the taps leave as error.
    nmse: f32,
    unequalized_match: f32,
    is_flat: u32,
}

struct Training {
    state: TrainingState,
    taps: array<vec2f, ALL_TAPS>,
    // The best that symbol-spaced taps can do alone.
    spaced: array<vec2f, EQUALIZER_TAPS>,
}

// Totals over a burst's codewords.
struct Corrections {
    // Codewords that failed or were guessed.
    unsure: atomic<u32>,
    parity_spent: atomic<u32>,
    failed: atomic<u32>,
    last_failed: atomic<u32>,
    // Those that were tried with erasures and second choices, until the budget is charged for them.
    soft_codewords: atomic<u32>,
    // The same of the readings of a rescue, and the readings that decoded safely without. One of those makes it free.
    soft_readings: atomic<u32>,
    hard_readings: atomic<u32>,
}

struct Burst {
    progress: Progress,
    // Of the best pass so far.
    measurement: Measurement,
    run: EqualizerRun,
    corrections: Corrections,
    // What this pass starts from: equalizer taps, and the band's prediction-error filter after its leading 1.
    taps: array<vec2f, ALL_TAPS>,
    whitener: array<vec2f, PREDICTOR_TAPS>,
    // The run's last decisions that were fed back.
    last_decisions: array<vec2f, PREDICTOR_TAPS>,
    trainings: array<Training, TRAINING_STARTS>,
}

// One workgroup's answer, where several try alternatives. A higher score is better, and 0 is none.
struct Trial {
    score: f32,
    peak_power: f32,
    lock: Lock,
}

// Running means of a bin's power and of its logarithm.
struct Bin {
    power: f32,
    octaves: f32,
}

// A carrier. Its frequency is in units of the symbol rate.
struct Tone {
    frequency: f32,
    power: f32,
}

struct Ingress {
    // 0 if there is nothing to cancel.
    carriers: u32,
    tones: array<Tone, MAX_CARRIERS>,
    whitener: array<vec2f, PREDICTOR_TAPS>,
}

// A band's `ingress` is kept for new bursts, and as it was before this tick's samples, for the retries of older ones.
const LATEST: u32 = 0;
const FOR_RETRIES: u32 = 1;

struct IngressSurvey {
    periodograms: u32,
    // Ring samples since the last periodogram, and in all.
    unseen: u32,
    heard: u32,
    // The last batch's ring samples: their end, and their number until they are surveyed a second time.
    last_end: u32,
    last_fresh: u32,
}

// The levels of its two buckets, in symbols.
struct Budget {
    spent: f32,
    spent_speculatively: f32,
}

// Zero when the band opens.
struct BandState {
    survey: IngressSurvey,
    // Above 0 once the carriers have been too strong to be anything else, or cancelling them has saved a burst. It falls
    // with each survey that finds none.
    confirmation: u32,
    // A coded burst failed its first pass in the last tick.
    troubled: u32,
    // The retry budget, and this tick's counts.
    budget: Budget,
    credits: array<f32, CREDIT_ACCOUNTS + 1>,
    retries: u32,
    retries_skipped: u32,
    // Of the weakest ranged burst in the latest tick that decoded any.
    burst_power: f32,
    // The number of its next group to go back.
    next_group: u32,
    // The taps of the latest ranging bursts with strong echoes: how many there are, where the next go, and the last
    // such burst's power.
    candidate_count: u32,
    next_candidate: u32,
    candidate_power: f32,
    candidates: array<array<vec2f, ALL_TAPS>, CANDIDATE_EQUALIZERS>,
    ingress: array<Ingress, 2>,
    spectrum: array<Bin, SURVEY_BINS>,
}

// What the bursts in a frame ask of it in this tick. The highest counts.
const FRAME_IDLE: u32 = 0;
const FRAME_READ: u32 = 1;
const FRAME_READ_AND_EXCISE: u32 = 2;
const FRAME_RETRY: u32 = 3;

// Zero at first.
struct FrameState {
    request: atomic<u32>,
    excised: u32,
    // In this tick: whether its chips are a residual, which of the band's `ingress` it loses, and the gain by which its
    // rows lose what the residual has lost.
    is_residual: u32,
    ingress: u32,
    subtraction_gain: f32,
}

// Notes on the data of a spread burst. Entry n describes both the nth symbol and the trellis's nth step.
struct Cell {
    // The symbol's interval's weight, and its step.
    weight: f32,
    step: u32,
    // The step's symbol, the label that was chosen, and its weighted squared error.
    place: u32,
    label: u32,
    error: f32,
}

// A codeword's status, as `CodewordStatus` on the host.
const CLEAN: u32 = 0;
const CORRECTED: u32 = 1;
const GUESSED: u32 = 2;
const FAILED: u32 = 3;

struct BandReport {
    // The number of the first group that goes back in this tick, and how many do.
    first_group: u32,
    groups: u32,
    retries: u32,
    retries_skipped: u32,
    // Those that are being cancelled.
    carriers: u32,
    tones: array<Tone, MAX_CARRIERS>,
}

// Means over one block of a line.
struct BlockMeasure {
    error: f32,
    power: f32,
}

struct StreamResult {
    state: StreamState,
    measures: array<BlockMeasure, STREAM_BLOCKS>,
}
