//! The constants that the stages of both backends share. The shaders are built with this same list.
//!
//! A number that only one stage uses may instead stand in that stage's two files, where only the twin tests keep the
//! copies alike.
//!
//! Squared errors are in grid units, in which a constellation's points lie on the odd integers. *MSE* is the mean of
//! the squared error for each symbol, and *NMSE* is that divided by the symbols' mean energy.

macro_rules! constants {
    ($($(#[$doc:meta])* $name:ident: $kind:ident = $value:expr;)*) => {
        $($(#[$doc])* pub const $name: $kind = $value;)*

        /// Each constant's name, Rust type and value.
        pub const ALL: &[(&str, &str, f64)] = &[$((stringify!($name), stringify!($kind), $name as f64)),*];
    };
}

constants! {
    // Reading a band.

    /// Float samples beyond this, or not finite, are read as 0. A port has zeroed them already, and this keeps a backend
    /// safe from any other caller.
    LARGEST_SAMPLE: f32 = 1e10;
    /// The length of the polyphase interpolator that reads a band between its samples.
    INTERPOLATOR_TAPS: usize = 8;
    /// The steps into which that interpolator divides a sample.
    INTERPOLATOR_PHASES: usize = 256;
    /// The equalizer's symbol-spaced taps.
    EQUALIZER_TAPS: usize = 24;
    /// The index of the equalizer's main tap. Later taps weigh earlier symbols.
    MAIN_TAP: usize = 7;
    /// The symbol-spaced taps, and eight more halfway between symbols. With the worst echoes and group delay the eight
    /// are worth 5 to 8 dB, as they keep the band's two edges from aliasing onto each other.
    ALL_TAPS: usize = 32;
    /// The first half-symbol tap reads half a symbol after the symbol-spaced tap of this index.
    FIRST_HALF_TAP: usize = 4;
    MAX_PREAMBLE_SYMBOLS: usize = 768;

    // The ingress survey (`clean`).

    /// Samples in one periodogram.
    SURVEY_BINS: usize = 1024;
    /// Samples from one periodogram to the next, at start-up and after a failed burst.
    DENSE_STRIDE: usize = 512;
    /// Samples from one periodogram to the next, while carriers are being cancelled.
    CANCELLING_STRIDE: usize = 2048;
    /// Samples from one periodogram to the next, on a band with no ingress.
    SPARSE_STRIDE: usize = 8192;
    /// The periodograms that the running averages remember, which is also the most that one survey takes.
    SURVEY_DEPTH: usize = 8;
    /// A bin holds a steady carrier if the mean of log₂(power) there is this far above its mean over the whole band.
    STEADY_EXCESS_LOG2: f32 = 2.3;
    /// A bin holds a sudden carrier if its mean power is this many times the band's, bursts included.
    SUDDEN_EXCESS_RATIO: f32 = 20.0;
    /// The bins on either side of such a bin that count as part of its carrier.
    CARRIER_SKIRT_BINS: usize = 3;
    /// Interference that covers more than this fraction of the symbol rate is not narrowband, and is left alone.
    MAX_INGRESS_WIDTH: f32 = 0.15;
    /// Carriers with this fraction of the band's wideband power are cancelled at once. Weaker ones are confirmed only
    /// when cancelling them saves a burst.
    STRONG_INGRESS_RATIO: f32 = 0.25;
    /// A burst's constant padding looks like a brief carrier at the band's centre. So within this fraction of the symbol
    /// rate from the centre, only a steady carrier counts as strong.
    PADDING_LINE_WIDTH: f32 = 0.06;
    /// Confirmed carriers that vanish are cancelled again at once if they come back within this many surveys.
    CONFIRMATION_SURVEYS: usize = 8;
    /// A new ring starts with up to this many samples from before the band was opened, which the survey skips.
    LEADING_SILENCE: usize = 1536;
    /// The most carriers that a band reports.
    MAX_CARRIERS: usize = 8;

    // The prediction-error filter that whitens the ingress (`clean`, `feedback`).

    /// The order of the noise predictor.
    PREDICTOR_TAPS: usize = 32;
    /// The predictor is designed for white noise of this fraction of the band's wideband power.
    PREDICTOR_NOISE_RATIO: f32 = 3.5e-3;
    /// That noise is at least this fraction of the ingress, which keeps Levinson's recursion stable in 32 bits.
    MIN_NOISE_TO_INGRESS: f32 = 3e-5;
    /// The variance, in bins squared, that the Hann window gives a pure tone.
    WINDOW_VARIANCE: f32 = 1.0 / 3.0;
    /// A notch is designed for this many times a carrier's own spectral variance, with the window's taken out.
    NOTCH_WIDTH_MARGIN: f32 = 1.3;
    /// A notch is designed for at least this fraction of the variance that was measured.
    MIN_NOTCH_VARIANCE_RATIO: f32 = 0.02;
    /// A decision is fed back in full up to this squared error. Its weight falls linearly to 0 at this plus 1.
    SOFT_FEEDBACK_ERROR: f32 = 0.5;
    /// A whitening filter whose taps have more energy than this gives a strong postcursor, which also magnifies the lock's
    /// errors. The tracking loop then takes more care: see `equalize`.
    STRONG_POSTCURSOR_ENERGY: f32 = 0.12;
    /// Behind such a filter, the first blocks of data have this many symbols.
    SHORT_BLOCK: usize = 16;

    // The measured noise (`snapshot`, `clean`).

    /// The most symbols in a snapshot of a band's noise.
    SNAPSHOT_SYMBOLS: usize = 256;
    /// The fewest symbols in a snapshot.
    MIN_SNAPSHOT_SYMBOLS: usize = 24;
    /// A snapshot's autoregressive model has an order for each so many of its symbols, up to `PREDICTOR_TAPS`.
    SYMBOLS_PER_ORDER: usize = 4;
    /// A routine snapshot is taken only of a burst with at least this many symbols, which give the full order.
    ROUTINE_SNAPSHOT_SYMBOLS: usize = 128;
    /// A ranging burst that was not whitened gives no snapshot if its NMSE is below this, as no burst is lost to such noise.
    HARMLESS_NMSE: f32 = 2e-3;
    /// The most snapshots in a round, which a band takes until it has `NOISE_DEPTH` of them.
    MAX_SNAPSHOTS: usize = 4;
    /// The snapshots that the running mean remembers.
    NOISE_DEPTH: usize = 16;
    /// A burst's decisions are too often wrong for a snapshot above this MSE, and its preamble alone is used.
    MAX_SNAPSHOT_MSE: f32 = 0.45;
    /// A snapshot of a preamble alone is weighted as if prediction gained at most this factor. What echoes leave of a
    /// periodic preamble can be predicted perfectly, but is no noise.
    MAX_PREAMBLE_GAIN: f32 = 8.0;
    /// A snapshot with less power than this is of a gap in the feed, and is dropped.
    MIN_SNAPSHOT_POWER: f32 = 1e-14;
    /// White noise of this fraction of the bursts' power is added to the measured noise. Nothing below it costs a burst,
    /// and a filter that chased it would have large taps, which spread an impulse.
    NEGLIGIBLE_NOISE_RATIO: f32 = 1e-3;
    /// The measured noise is worth cancelling if its predictor leaves this many times less of it.
    MIN_PREDICTION_GAIN: f32 = 1.5;
    /// Its predictor replaces that of the carriers if it leaves this many times less. It has the wider notches of the two.
    MIN_GAIN_OVER_CARRIERS: f32 = 2.2;
    /// Chance alone gives the mean of K snapshots a prediction gain of up to 1 + this / K.
    CHANCE_PREDICTION_GAIN: f32 = 0.5;
    /// Measured noise is cancelled at once if prediction takes out most of it, and this fraction of the bursts' power.
    STRONG_NOISE_RATIO: f32 = 3e-3;

    // Acquisition (`acquire`).

    /// The whole-symbol lags at which acquisition correlates.
    ACQUIRE_LAGS: usize = 16;
    /// How many symbols from its guess acquisition can find a burst. A wider window is searched first.
    ACQUIRE_REACH: usize = 5;
    /// Where the preamble is too short to give the carrier error, it is taken from the fourth power of this many QPSK
    /// symbols.
    CARRIER_SYMBOLS: usize = 64;
    /// The step between the 16 carrier errors that the fourth-power estimator tries, in radians a symbol.
    CARRIER_STEP: f32 = 0.012;
    /// The most symbols over which the power of an opportunity with no preamble is measured.
    POWER_SYMBOLS: usize = 256;
    /// The fewest such symbols that are left once the whitening filter's transient is skipped.
    MIN_POWER_SYMBOLS: usize = 12;
    /// The lag of the lagged moment of those symbols. A burst's samples are independent this far apart, at any timing.
    MOMENT_LAG: usize = 2;

    // The tracking loop (`equalize`, `tracker`).

    /// The longest block between two updates of the loop, in symbols.
    MAX_BLOCK: usize = 256;
    /// The shortest block of data, but for a burst's last.
    MIN_BLOCK: usize = 32;
    /// The raised-cosine pulse's slope one symbol from its centre, which is the Mueller-Müller detector's gain.
    PULSE_SLOPE: f32 = 0.94;
    /// The variance of the carrier's phase at a burst's start, in rad².
    PHASE_PRIOR: f32 = 0.1;
    /// The variance of the timing at a burst's start, in symbols².
    TIME_PRIOR: f32 = 1e-3;
    /// The variance of the symbol clock's relative error: (50 ppm)².
    DRIFT_PRIOR: f32 = 2.5e-9;
    /// The variance of the relative gain at a burst's start.
    GAIN_PRIOR: f32 = 0.1;
    /// The Kalman filter's process noise for the phase, in rad² a symbol.
    PHASE_WALK: f32 = 1e-7;
    /// The Kalman filter's process noise for the timing, in symbols² a symbol.
    TIME_WALK: f32 = 1e-9;
    /// A block with this many times the running noise was hit by an impulse, and updates only the loop's timing.
    IMPULSE_RATIO: f32 = 3.0;
    /// The first block is measured again while errors of gain, phase and timing explain more than this fraction of its
    /// energy.
    SETTLED_FRACTION: f32 = 2e-3;
    /// The first block is also measured again while timing alone explains more than this fraction. It is lower because,
    /// behind echoes, the detector sees only half of what a timing error does.
    SETTLED_TIMING_FRACTION: f32 = 4e-4;
    /// The MSE of a slicer that sees only noise, uniform over its cell: 2/3. A block's error is clipped to this.
    NOISE_ONLY_MSE: f32 = 0.667;

    // Training (`train`).

    /// The most symbols, from a burst's start, that train the equalizer.
    MAX_TRAINING_SYMBOLS: usize = 832;
    /// The same behind the whitening filter, where each symbol's decision waits for the one before.
    MAX_WHITENED_TRAINING_SYMBOLS: usize = 512;
    /// Either way, it takes at least this many data symbols after the preamble.
    MIN_TRAINING_DATA_SYMBOLS: usize = 64;
    /// A training on fewer symbols than this is short.
    LONG_TRAINING_SYMBOLS: usize = 128;
    /// The regularization λ of a long training: the old taps weigh as much as this many symbols.
    LONG_REGULARIZATION: f32 = 1.0;
    /// The regularization λ of a short training, in the same unit. It adds no half-symbol taps.
    SHORT_REGULARIZATION: f32 = 8.0;
    /// The same for the preamble of a longer burst that is denser than QPSK, where all taps are fitted. Such a burst has
    /// little noise, and could not bear the echo that a stronger λ leaves.
    DENSE_REGULARIZATION: f32 = 0.05;
    /// A tap whose energy is less than this many times its own variance is noise, and is dropped. Noise then leaves a tap
    /// in about one training in a hundred.
    TAP_SIGNIFICANCE: f32 = 8.0;
    /// Behind the whitening filter, a retraining starts from decisions whose MSE is below this, and else from the preamble.
    MAX_RETRAINING_MSE: f32 = 0.45;
    /// The most times that a training decides the symbols and fits the taps.
    TRAINING_ITERATIONS: usize = 10;
    /// While a ranging burst's NMSE is above this, its decisions are unreliable, and any gain earns another iteration.
    UNRELIABLE_NMSE: f32 = 0.02;
    /// A ranging burst's training starts from the preamble's phase, and if need be from this many radians either side of
    /// it. An alternating preamble shows only the phase at the band's edges.
    START_PHASE_OFFSET: f32 = 0.7;
    /// The number of those starting phases.
    TRAINING_STARTS: usize = 3;
    /// An iteration, a start or a retry must cut the error to this fraction to count as better.
    IMPROVEMENT_RATIO: f32 = 0.85;
    /// A training that ends below this NMSE needs no other start.
    CONVERGED_NMSE: f32 = 3e-3;

    // Choosing among candidate equalizers (`compare`).

    /// A band keeps the taps of this many of its latest ranging bursts, as candidates for other senders' bursts.
    CANDIDATE_EQUALIZERS: usize = 16;
    /// Only a burst with strong echoes gives a candidate: its unequalized symbols' squared, normalized correlation with
    /// the decisions is below this.
    CANDIDATE_MATCH: f32 = 0.97;
    /// Candidates are tried only on an opportunity with more than this fraction of the power of the burst that gave
    /// the newest of them.
    CANDIDATE_POWER_RATIO: f32 = 0.03;
    /// The data symbols, after the preamble, on which each candidate is scored.
    COMPARE_SYMBOLS: usize = 64;

    // Blind acquisition, for a burst whose preamble is lost (`blind`).

    /// The data symbols on which timing and phase are searched for.
    BLIND_SYMBOLS: usize = 128;
    /// The timings within a symbol that are tried, and the phases within a quarter turn.
    BLIND_STEPS: usize = 16;
    /// The search starts at most this many symbols past the preamble.
    BLIND_DISTANCE: usize = 192;
    /// The search has found the constellation if the MSE is below this.
    BLIND_LOCK_MSE: f32 = 0.48;
    /// The whole symbols by which a blind lock may be off, either way.
    BLIND_SHIFT: usize = 2;

    // Subtracting steady carriers, for that blind acquisition (`subtract`).

    /// The longest burst from which they are subtracted. Over a longer one, the survey's frequencies are too far off to
    /// start from.
    MAX_SUBTRACTED_SYMBOLS: usize = 8192;
    /// The segments of the band that the tones are fitted to.
    TONE_SEGMENTS: usize = 128;
    /// The ring samples in a segment, which fit into the gap between two bursts.
    TONE_SEGMENT_SAMPLES: usize = 16;
    /// The times that each tone is fitted.
    TONE_ITERATIONS: usize = 3;
    /// A segment is weighted as if this fraction of the carriers' power were left in it, besides what is.
    MIN_TONE_RESIDUAL: f32 = 0.01;
    /// One fit changes a tone's frequency by at most this many radians a sample.
    MAX_TONE_OMEGA_STEP: f32 = 2e-3;

    // Soft decoding of Reed-Solomon codewords (`demap`, `decode`).

    /// The symbols on either side of one that tell whether an impulse hit it.
    NEIGHBOURS: usize = 4;
    /// A squared error beyond this many times the noise marks an impulse.
    OUTLIER_RATIO: f32 = 5.0;
    /// The reliability that a symbol loses for each unit by which its neighbours' squared error passes that mark.
    IMPULSE_PENALTY: f32 = 4.0;
    /// Chase decoding tries the second choices of this many of the least reliable bytes.
    CHASE_BYTES: usize = 5;
    /// Soft decoding is not tried on a burst whose MSE is above this.
    MAX_SOFT_DECODING_MSE: f32 = 0.55;
    /// Decisions are trusted below this MSE. A burst with no code is retried if its MSE is above it.
    MAX_UNCODED_MSE: f32 = 0.14;
    /// A correction whose chance of being wrong is at most 2 to this power counts as certain.
    SAFE_RISK_LOG2: f32 = -23.0;
    /// A correction must be safer than 2 to this power to resolve a blind lock's ambiguity.
    DISAMBIGUATION_RISK_LOG2: f32 = -14.0;
    /// A correction whose chance of being wrong is at most 2 to this power is still passed on, for a CRC to confirm.
    MAX_RISK_LOG2: f32 = -7.5;

    // S-CDMA.

    /// The largest carrier error of a spread burst, in radians a spreading interval.
    MAX_INTERVAL_OMEGA: f32 = 0.4;
    /// The variance of that error before the preamble is seen.
    INTERVAL_OMEGA_PRIOR: f32 = 1e-3;
    /// A preamble with less than this fraction of the power of its frame's strongest row has leaked from another row.
    ROW_LEAKAGE_RATIO: f32 = 1e-3;
    /// Rows with no preamble are empty if they have less than this fraction of the strongest row's power.
    EMPTY_ROW_RATIO: f32 = 0.05;
    /// An impulse hit an interval if its error is this many times the noise, plus `INTERVAL_IMPULSE_DEVIATIONS`.
    INTERVAL_IMPULSE_RATIO: f32 = 1.5;
    /// The standard deviations of an interval's error that are added to that threshold.
    INTERVAL_IMPULSE_DEVIATIONS: f32 = 3.0;
    /// For sinusoidal hum of depth m, the level's largest second derivative over its largest slope squared: 1 / m, at 7%.
    HUM_CURVATURE: f32 = 14.0;
    /// The most times that a burst's part of a frame is decided and fitted.
    FRAME_FIT_ITERATIONS: usize = 4;
    /// Chips on either side of a frame that are excised with it, as polynomials take most of the signal at their ends.
    EXCISION_MARGIN: usize = 128;
    /// The most polynomials that describe a carrier's envelope over a frame.
    MAX_ENVELOPE_ORDERS: usize = 80;
    /// A polynomial is part of the envelope if it holds this many times the mean power.
    ENVELOPE_SIGNIFICANCE: f32 = 4.0;
    /// The envelope ends after this many polynomials in a row that do not.
    INSIGNIFICANT_ORDERS: usize = 8;
    /// A carrier is in a frame if its first `INSIGNIFICANT_ORDERS` polynomials together hold this many times the mean power.
    CARRIER_PRESENCE: f32 = 24.0;
    /// A frame is excised again while each excision cuts a failed burst's error to this fraction.
    EXCISION_IMPROVEMENT_RATIO: f32 = 0.95;
    /// Symbols on either side of a segment that the Viterbi decoder reads with it.
    TRELLIS_OVERLAP: usize = 24;
    /// The Viterbi decoder's integer branch metric for a squared distance of one cell.
    TRELLIS_COST_SCALE: f32 = 256.0;
    /// The branch metric of a subset that cannot have been sent.
    FORBIDDEN_COST: usize = 262144;
    /// With a trellis code, soft decoding is tried up to this many times `MAX_SOFT_DECODING_MSE`.
    TRELLIS_MSE_FACTOR: f32 = 2.5;

    // Continuous lines (`stream`).

    /// Symbols in one block of a line.
    STREAM_BLOCK: usize = 96;
    /// The most blocks in one stream job.
    STREAM_BLOCKS: usize = 4;
    /// The taps of a line's equalizer, half a symbol apart.
    STREAM_TAPS: usize = 32;
    /// The states of a line's trellis.
    STREAM_STATES: usize = 8;
    /// The Viterbi decoder's integer branch metric for a distance of one `StreamCode::spacing`, squared.
    STREAM_METRIC_SCALE: f32 = 65536.0;
    /// The proportional gain of the timing loop, for each block.
    STREAM_TIME_GAIN: f32 = 0.25;
    /// The integral gain of the timing loop: the fraction of a block's timing error that goes to the drift for each symbol.
    STREAM_DRIFT_GAIN: f32 = 1e-4;
    /// The step size of the equalizer's normalized LMS update.
    STREAM_TAP_GAIN: f32 = 0.02;
    /// The largest relative error of a line's symbol clock that is followed.
    STREAM_MAX_DRIFT: f32 = 2e-4;

    // Separating two bursts that collided (`separate`).

    /// The most symbols of the preamble that are used. The data has as many places after them.
    SEPARATED_SYMBOLS: usize = 32;
    /// The most data symbols of a burst that can be separated, which make seven bytes.
    MAX_SEPARATED_DATA_SYMBOLS: usize = 28;
    /// The steps into which a symbol's time is divided.
    DELAY_STEPS: usize = 16;
    /// The band is oversampled over this many symbols.
    OVERSAMPLED_SYMBOLS: usize = 80;
    /// They start this many symbols before the first that is used.
    OVERSAMPLED_LEAD: usize = 3;
    /// Each burst may be this many symbols early or late.
    MAX_SEPARATED_DELAY: f32 = 2.9;
    /// The two may be this many symbols apart.
    MAX_SEPARATED_LAG: usize = 4;
    /// The pulse is tabulated this many symbols either way.
    PULSE_REACH: usize = 8;
    /// One burst's symbols interfere with the other's this many symbols either way.
    INTERFERENCE_REACH: usize = 6;
    /// The earlier symbols, of both bursts together, that are fed back.
    PAIR_FEEDBACK_TAPS: usize = 12;
    /// The symbols past the late burst's end that its decisions take into account.
    PAIR_LOOKAHEAD: usize = 7;
    /// The band is faded out until this many symbols after the late burst's last. The next burst would otherwise be cut off
    /// sharply, and the whitening filter would spread that edge back over the data.
    FADE_END_SYMBOLS: f32 = 8.0;
    /// The length of that fade.
    FADE_SYMBOLS: f32 = 4.0;
    /// The most sets of hypotheses that are tried.
    SEPARATION_ROUNDS: usize = 3;
    /// The turns in which a fit corrects one burst or the other.
    SEPARATION_TURNS: usize = 6;
    /// A fit must leave less than this of the weaker burst's power.
    MAX_SEPARATED_NMSE: f32 = 0.02;
    /// The squared distance to the nearest other pair of symbols must be this many times the error's power.
    MIN_SEPARATION_MARGIN: f32 = 24.0;
    /// A fit that leaves less than this needs no further round.
    SETTLED_SEPARATION_NMSE: f32 = 0.004;
    /// Two payloads that differ in fewer symbols than this are one burst and its echo.
    MIN_DIFFERING_SYMBOLS: usize = 3;

    // The retry budget (`budget`). The unit of work is the *symbol*: the cost of receiving one symbol with no retry.

    /// The retries and soft decoding that a band may do at once, which is the depth of its leaky bucket.
    RETRY_RESERVE: f32 = 4e6;
    /// The same work in the long run, as a multiple of the band's symbol rate. S-CDMA under ingress needs this much.
    RETRY_RATE: f32 = 32.0;
    /// The part of the reserve that may go to speculative work, which is for senders with no credit. Separation has as
    /// much again for itself, and so too of the rate below.
    SPECULATIVE_RESERVE: f32 = 5e5;
    /// Speculative work in the long run, as a multiple of the band's symbol rate.
    SPECULATIVE_RATE: f32 = 0.04;
    /// The speculative work that is refunded whenever a retry or soft decoding saves a burst.
    SPECULATIVE_REFUND: f32 = 5e4;
    /// A sender's credit falls by 1 with each retry or soft decoding. One that saves a burst clears any debt, and adds
    /// this.
    CREDIT_REWARD: f32 = 8.0;
    /// The limit of a sender's credit, and of its debt.
    MAX_CREDIT: f32 = 32.0;
    /// The limit of separation's credit. All of a batch's collisions are charged before any is rewarded.
    MAX_SEPARATION_CREDIT: f32 = 1024.0;
    /// A sender that is this far in debt may use only half of the speculative reserve.
    FULL_PENALTY_DEBT: f32 = 8.0;
    /// Known senders share this many accounts of credit, by their IDs modulo it. Unknown senders have one more, and
    /// separating their collisions has another.
    CREDIT_ACCOUNTS: usize = 256;
    /// The work that a band may spend at once on searches that find nothing. Only the CPU charges for searches.
    SEARCH_RESERVE: f32 = 2e6;
    /// Such searches in the long run, as a multiple of the band's symbol rate.
    SEARCH_RATE: f32 = 2.0;
    /// The cost of soft-decoding one codeword.
    SOFT_DECODING_COST: f32 = 3000.0;
    /// The cost of searching one lag at one carrier error.
    SEARCH_COST: f32 = 0.8;
    /// An opportunity with less than this fraction of the power of the band's weakest recent burst is taken to be unused,
    /// and is not retried.
    UNUSED_POWER_RATIO: f32 = 0.03;
}
