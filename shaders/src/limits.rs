//! Numbers that the host and the shaders share. The shaders are built with this same list.

macro_rules! constants {
    ($($(#[$doc:meta])* $name:ident = $value:expr;)*) => {
        $($(#[$doc])* pub const $name: u32 = $value;)*

        pub const ALL: &[(&str, u32)] = &[$((stringify!($name), $name)),*];
    };
}

constants! {
    /// Workgroups along a dispatch's x. Its y counts whole rows of them.
    GRID = 32768;
    /// The most buffers that hold the bands' rings, and the binding of the first.
    MAX_RING_BANKS = 8;
    FIRST_RING_BINDING = 32;
    /// Stands for a place or an index that there is none of.
    NOWHERE = u32::MAX;

    /// Points that a workgroup of the forward transform takes, and of the inverse one.
    TRANSFORM_POINTS = 4096;
    EXTRACT_POINTS = 1536;
    /// Spectra in half floats are scaled by this. The largest possible bin is then 46,341, and one count of noise in a
    /// 16-bit feed is far above the least normal number.
    PACKED_SPECTRUM_GAIN = 8;
    /// Lags in one piece of a search, and the most workgroups that share a job's pieces.
    SEARCH_LAGS = 256;
    MAX_SEARCH_WORKGROUPS = 2048;
    /// Segments into which the Viterbi decoder cuts a spread burst.
    TRELLIS_SEGMENTS = 128;
    /// The logarithm that stands for 0. Any sum with it reads 0 from the table of powers.
    LOG_OF_ZERO = 510;

    /// The queues of work. The first four have a trial for each entry.
    SEARCH_QUEUE = 0;
    COMPARE_QUEUE = 1;
    BLIND_QUEUE = 2;
    DISAMBIGUATE_QUEUE = 3;
    ACQUIRE_QUEUE = 4;
    TRAIN_QUEUE = 5;
    /// It only counts the workgroups of the two queues of runs. Those that feed decisions back take several times as
    /// long, so they start first and the others fill the card beside them.
    EQUALIZE_QUEUE = 6;
    DEMAP_QUEUE = 7;
    DECODE_QUEUE = 8;
    READ_CHIPS_QUEUE = 9;
    RESPREAD_QUEUE = 10;
    EXCISE_QUEUE = 11;
    DESPREAD_QUEUE = 12;
    DEFRAME_QUEUE = 13;
    VITERBI_QUEUE = 14;
    FEEDBACK_RUN_QUEUE = 15;
    PLAIN_RUN_QUEUE = 16;
    QUEUES = 17;
}
