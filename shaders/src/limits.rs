//! Numbers that the host and the shaders share. The shaders are built with this same list.

macro_rules! constants {
    ($($(#[$doc:meta])* $name:ident = $value:expr;)*) => {
        $($(#[$doc])* pub const $name: u32 = $value;)*

        /// Each constant's name and value.
        pub const ALL: &[(&str, u32)] = &[$((stringify!($name), $name)),*];
    };
}

constants! {
    /// An indirect dispatch is laid out in rows, each with at most this many workgroups along x.
    DISPATCH_WIDTH = 32768;
    /// The most buffers that hold the bands' rings.
    MAX_RING_BANKS = 8;
    /// The binding of the first of those buffers.
    FIRST_RING_BINDING = 32;
    /// Stands for a missing index or offset.
    NOWHERE = u32::MAX;

    /// The points that one workgroup of the channelizer's forward FFT takes.
    TRANSFORM_POINTS = 4096;
    /// The points that one workgroup of the channelizer's inverse FFT takes.
    EXTRACT_POINTS = 1536;
    /// Spectra in half floats are scaled by this. The largest possible bin is then 46,341, and noise of one LSB in a
    /// 16-bit feed is far above the smallest normal half float.
    PACKED_SPECTRUM_GAIN = 8;
    /// The most lags in one piece of a search.
    SEARCH_LAGS = 256;
    /// The most peaks that are taken from one search.
    MAX_PEAKS = 32;
    /// An S-CDMA frame that is excised is read with this many more intervals: one on either side.
    MARGIN_INTERVALS = 2;
    /// The segments into which the Viterbi decoder cuts a spread burst.
    TRELLIS_SEGMENTS = 128;
    /// The logarithm in GF(256) that stands for 0. Any logarithm plus this reads 0 from the table of powers.
    LOG_OF_ZERO = 510;

    // The work queues, each named after the stage that it dispatches. The entries of the first four each have a result in
    // `trials`, at the same index.

    SEARCH_QUEUE = 0;
    COMPARE_QUEUE = 1;
    BLIND_QUEUE = 2;
    DISAMBIGUATE_QUEUE = 3;
    ACQUIRE_QUEUE = 4;
    TRAIN_QUEUE = 5;
    /// This queue has no entries. It only counts those of `FEEDBACK_RUN_QUEUE` and `PLAIN_RUN_QUEUE` together.
    EQUALIZE_QUEUE = 6;
    DEMAP_QUEUE = 7;
    DECODE_QUEUE = 8;
    READ_CHIPS_QUEUE = 9;
    RESPREAD_QUEUE = 10;
    EXCISE_QUEUE = 11;
    DESPREAD_QUEUE = 12;
    DEMODULATE_ROWS_QUEUE = 13;
    VITERBI_QUEUE = 14;
    /// The bursts that `equalize` takes with decision feedback. They take several times as long as the others, so they
    /// start first, and the others fill the card beside them.
    FEEDBACK_RUN_QUEUE = 15;
    /// The bursts that `equalize` takes without decision feedback.
    PLAIN_RUN_QUEUE = 16;
    SEPARATE_QUEUE = 17;
    QUEUE_COUNT = 18;
}
