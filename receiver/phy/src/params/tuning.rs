//! The stages' constants. The shaders are built with this same list, so the twins cannot drift apart.

macro_rules! constants {
    ($($(#[$doc:meta])* $name:ident: $kind:ident = $value:expr;)*) => {
        $($(#[$doc])* pub const $name: $kind = $value;)*

        /// Each constant's name, Rust type and value.
        pub const ALL: &[(&str, &str, f64)] = &[$((stringify!($name), stringify!($kind), $name as f64)),*];
    };
}

constants! {
    /// Symbol-spaced taps in the equalizer.
    EQUALIZER_TAPS: usize = 24;
    /// The index of the equalizer's main tap. Later taps weigh earlier symbols.
    MAIN_TAP: usize = 7;
    /// Those and eight halfway between symbols. With the worst echoes and group delay the eight are worth 5 to 8 dB,
    /// as they keep the band's two edges apart.
    ALL_TAPS: usize = 32;
    /// The first of the eight sits half a symbol after the input of this tap.
    FIRST_HALF_TAP: usize = 4;
    MAX_PREAMBLE_SYMBOLS: usize = 768;
    INTERPOLATOR_TAPS: usize = 8;
    INTERPOLATOR_PHASES: usize = 256;

    /// Float samples beyond this, or not finite, are read as 0.
    LARGEST_SAMPLE: f32 = 1e10;

    /// Samples in one periodogram of the ingress survey.
    SURVEY_BINS: usize = 1024;
    /// Samples between periodograms at start-up and after a failed burst.
    DENSE_STRIDE: usize = 512;
    /// The same, while carriers are being cancelled.
    WATCHFUL_STRIDE: usize = 2048;
    /// The same, on a clean band.
    SPARSE_STRIDE: usize = 8192;
    /// Periodograms that the running averages remember, and the most that one survey takes.
    SURVEY_DEPTH: usize = 8;
    /// A bin holds a carrier if its mean logarithm is this many octaves of power above the floor's...
    STEADY_EXCESS: f32 = 2.3;
    /// ...or if its mean power is this many times the floor's.
    SUDDEN_EXCESS: f32 = 20.0;
    /// Bins on either side that belong to a carrier.
    CARRIER_SKIRT: usize = 3;
    /// Interference over more than this share of the symbol rate is not narrowband, and is left alone.
    WIDEST_INGRESS: f32 = 0.15;
    /// Carriers with this share of the band's wideband power are cancelled without proof that it helps.
    STRONG_INGRESS: f32 = 0.25;
    /// Within this share of the symbol rate from the centre, only a steady one is: padding is a brief carrier there.
    PADDING_REACH: f32 = 0.06;
    /// Carriers that were being cancelled are so again at once if they come back within this many surveys.
    PROOF_SURVEYS: usize = 8;
    /// A new ring starts with up to this many samples from before the band was heard.
    LEADING_SILENCE: usize = 1536;
    /// Carriers that a band reports.
    MAX_CARRIERS: usize = 8;
    /// Taps of the noise predictor.
    PREDICTOR_TAPS: usize = 32;
    /// The predictor assumes noise of this share of the band's wideband power...
    NOISE_SHARE: f32 = 3.5e-3;
    /// ...and of at least this share of the ingress, which keeps its recursion sound in 32 bits.
    DEEPEST_NOTCH: f32 = 3e-5;
    /// The variance, in bins squared, that Hann's window gives a steady carrier.
    WINDOW_VARIANCE: f32 = 1.0 / 3.0;
    /// A notch is designed for this many times a carrier's own variance, and for at least this share of what is seen.
    WIDTH_MARGIN: f32 = 1.3;
    NARROWEST_SHARE: f32 = 0.02;
    /// A decision is fed back in full up to this squared error, in grid units, and not at all from 1 more on.
    DOUBTFUL_ERROR: f32 = 0.5;

    /// Whole-symbol lags that acquisition correlates.
    ACQUIRE_LAGS: usize = 16;
    /// How far from its centre acquisition can place a burst. Wider windows are searched first.
    ACQUIRE_REACH: usize = 5;
    /// QPSK symbols that give the carrier where the preamble is too short to, and the radians a symbol between the 16
    /// carrier errors that are tried.
    CARRIER_SYMBOLS: usize = 64;
    CARRIER_STEP: f32 = 0.012;
    /// Symbols over which the power of an opportunity without a preamble is measured, and the fewest that notches leave.
    POWER_SYMBOLS: usize = 256;
    FEWEST_POWER_SYMBOLS: usize = 12;

    /// The longest block of the tracking loop.
    MAX_BLOCK: usize = 256;
    /// The shortest, but for a burst's last.
    MIN_BLOCK: usize = 32;
    /// The raised-cosine pulse's slope one symbol from its centre.
    PULSE_SLOPE: f32 = 0.94;
    /// Prior variances at a burst's start: phase in rad², time in symbols², the symbol clock, and relative gain.
    PHASE_PRIOR: f32 = 0.1;
    TIME_PRIOR: f32 = 1e-3;
    DRIFT_PRIOR: f32 = 2.5e-9;
    GAIN_PRIOR: f32 = 0.1;
    /// Random walks for each symbol, in the same units.
    PHASE_WALK: f32 = 1e-7;
    TIME_WALK: f32 = 1e-9;
    /// A block with this many times the running noise was hit by an impulse, and steers nothing.
    IMPULSE_RATIO: f32 = 3.0;
    /// The first block is measured again while its fit explains more than this share of its energy.
    SETTLED_SHARE: f32 = 2e-3;
    /// Or while timing alone explains this share: behind echoes the detector sees only half of what a timing error does.
    SETTLED_TIMING_SHARE: f32 = 4e-4;
    /// The squared error, in grid units, of a slicer that sees only noise.
    BLIND_ERROR: f32 = 0.667;

    /// The most symbols that train the equalizer.
    MAX_HEAD: usize = 832;
    /// On fewer symbols than this, no taps are added between symbols, and the old taps weigh more.
    AMPLE_SYMBOLS: usize = 128;
    /// The old taps weigh as much as this many symbols, with and without ample new ones.
    LIGHT_PRIOR: f32 = 1.0;
    HEAVY_PRIOR: f32 = 8.0;
    /// A tap with less than this many times its own variance is noise, and is dropped. Noise then leaves a tap in
    /// about one training in a hundred.
    TAP_SIGNIFICANCE: f32 = 8.0;
    TRAINING_ROUNDS: usize = 10;
    /// While a ranging burst's error share is above this, its decisions are unsound and any gain earns another round.
    UNSOUND_ERROR_SHARE: f32 = 0.02;
    /// A ranging burst may start from the preamble's phase, or this many radians either side of it: an alternating
    /// preamble shows only the phase at the band's edges.
    START_TURN: f32 = 0.7;
    TRAINING_STARTS: usize = 3;
    /// A round, a start or a retry must cut the error to this share to count as better.
    BETTER_SHARE: f32 = 0.85;
    /// Taps that leave less than this share of error need no other start.
    SOUND_ERROR_SHARE: f32 = 3e-3;

    /// A band's gallery keeps the taps of this many ranging bursts whose match without them was below this.
    CANDIDATE_EQUALIZERS: usize = 16;
    CANDIDATE_MATCH: f32 = 0.97;
    /// They are tried on opportunities with this share of the last such burst's power, over this many data symbols.
    CANDIDATE_POWER_SHARE: f32 = 0.03;
    COMPARE_SYMBOLS: usize = 64;

    /// Symbols, timings and phases of the search for a burst whose preamble is lost.
    BLIND_SYMBOLS: usize = 128;
    BLIND_STEPS: usize = 16;
    /// That search starts at most this far past the preamble.
    BLIND_DISTANCE: usize = 192;
    /// It has found a constellation if the squared error is below this.
    BLIND_LOCK_ERROR: f32 = 0.48;
    /// Whole symbols by which it may be off, either way.
    BLIND_SHIFT: usize = 2;

    /// Symbols on either side that tell how noisy a symbol's surroundings are.
    NEIGHBOURS: usize = 4;
    /// Squared errors beyond this many times the noise mark an impulse, and cost this much margin for each unit.
    OUTLIER_RATIO: f32 = 5.0;
    IMPULSE_PENALTY: f32 = 4.0;
    /// The least reliable bytes that may take their second choice.
    FLIPPED_BYTES: usize = 5;
    /// Erasures are not tried on a burst with a squared error above this.
    HOPELESS_ERROR: f32 = 0.55;
    /// A burst without a code is retried if its squared error is above this.
    UNCODED_ERROR: f32 = 0.14;
    /// The base-2 logarithms of the risks of a wrong correction that are safe, fit to vote, and still worth a CRC.
    SAFE_RISK: f32 = -23.0;
    VOTING_RISK: f32 = -14.0;
    WORST_RISK: f32 = -7.5;

    /// The largest carrier error of a spread burst, in radians an interval, and its variance before the preamble is seen.
    MAX_INTERVAL_TURN: f32 = 0.4;
    TURN_PRIOR: f32 = 1e-3;
    /// A preamble with less than this share of the power of its frame's loudest row has leaked from another row.
    LEAK_SHARE: f32 = 1e-3;
    /// Rows with no preamble and less than this share of it are empty.
    EMPTY_SHARE: f32 = 0.05;
    /// An impulse hit an interval if its error is this many times the noise, and so many standard deviations more.
    HIT_RATIO: f32 = 1.5;
    HIT_DEVIATIONS: f32 = 3.0;
    /// Hum's fastest change of slope, over the square of its steepest slope: 1 / 7%.
    HUM_BEND: f32 = 14.0;
    /// The most times that a burst's share of a frame is decided and fitted.
    FOLLOWING_ROUNDS: usize = 4;
    /// Chips on either side of a frame that are excised with it: polynomials take most of the signal at their ends.
    EXCISION_MARGIN: usize = 128;
    /// The most polynomials in a carrier's envelope over a frame.
    MAX_ENVELOPE_ORDERS: usize = 80;
    /// One counts if it holds this many times the mean power, and the series ends after so many that do not.
    ENVELOPE_SIGNIFICANCE: f32 = 4.0;
    QUIET_ORDERS: usize = 8;
    /// A carrier is in a frame if that many of its first polynomials together hold this many times the mean power.
    CARRIER_PRESENCE: f32 = 24.0;
    /// A frame is excised again while that cuts a failed burst's error to this share.
    PROGRESS_SHARE: f32 = 0.95;
    /// Symbols on either side of a segment that the Viterbi decoder reads with it.
    TRELLIS_OVERLAP: usize = 24;
    /// Its whole-number cost for a squared distance of one cell, and for a subset that cannot have been sent.
    TRELLIS_COST_SCALE: f32 = 256.0;
    FORBIDDEN_COST: usize = 262144;
    /// With a trellis code, a burst is hopeless at this many times the usual error.
    TRELLIS_REACH: f32 = 2.5;

    /// Symbols in a block of a continuous line, and the most blocks in one of its jobs.
    STREAM_BLOCK: usize = 96;
    STREAM_BLOCKS: usize = 4;
    /// The taps of a line's equalizer, half a symbol apart, and the states of its trellis.
    STREAM_TAPS: usize = 32;
    STREAM_STATES: usize = 8;
    /// Path metrics are integers, with this many to the square of a code's spacing.
    STREAM_METRIC_SCALE: f32 = 65536.0;
    /// The shares of a block's timing error that go to the time and to its growth for each symbol, and the taps' step.
    STREAM_TIME_GAIN: f32 = 0.25;
    STREAM_DRIFT_GAIN: f32 = 1e-4;
    STREAM_TAP_GAIN: f32 = 0.02;
    /// The furthest that a line's symbol clock is followed.
    STREAM_MAX_DRIFT: f32 = 2e-4;

    /// Work beyond a healthy burst's is counted in symbols: one is what a healthy port spends on each, all told.
    /// A band may do this much at once, and this many times its own symbols in the long run: S-CDMA under ingress needs it.
    RETRY_RESERVE: f32 = 4e6;
    RETRY_SHARE: f32 = 32.0;
    /// Of that, this much may go to senders for whom it has not been paying. Work that pays earns the last back.
    TRIAL_RESERVE: f32 = 5e5;
    TRIAL_SHARE: f32 = 0.04;
    TRIAL_REFUND: f32 = 5e4;
    /// A sender's standing falls by 1 with each retry or soft decoding, and rises by this when one saves a burst.
    STANDING_REWARD: f32 = 8.0;
    /// Its limit, either way.
    MAX_STANDING: f32 = 32.0;
    /// One whose standing is this far below 0 has only half of the trial reserve.
    POOR_STANDING: f32 = 8.0;
    /// Searches that find nothing have a reserve and a share of their own.
    SEARCH_RESERVE: f32 = 2e6;
    SEARCH_SHARE: f32 = 2.0;
    /// Senders share this many standings by their memory slots. Unknown senders have one more.
    STANDINGS: usize = 256;
    /// The costs of trying one codeword with erasures and second choices, and of searching one lag at one carrier error.
    SOFT_DECODING_COST: f32 = 3000.0;
    SEARCH_COST: f32 = 0.8;
    /// An opportunity with less than this share of the power of the band's weakest recent burst is taken to be unused.
    UNUSED_SHARE: f32 = 0.03;
}
