//! The interface that the kinds of live feed have in common.

use std::io;

/// One way for samples to arrive.
pub(super) trait Transport: Send {
    /// Waits for samples. Returns `None` at the end of the feed.
    ///
    /// `destination` is the memory for the samples that follow the last ones received, and the transport reads those straight
    /// into it. It is a whole number of samples long, and any of it may be overwritten. It is empty if the samples are to be
    /// converted.
    fn receive(&mut self, destination: &mut [u8]) -> io::Result<Option<ReceivedSamples>>;

    /// Those of the last samples received that are not in the destination. They follow any that are.
    fn buffered(&self) -> &[u8];
}

/// Describes some consecutive whole samples, which are still in the format in which they were sent.
pub(super) struct ReceivedSamples {
    pub first_sample: i64,
    /// How many of their bytes are at the start of the destination.
    pub placed_bytes: usize,
    /// The master clock at position 0, as a count and a fraction of one, if the transport knows it.
    pub timestamp: Option<(u32, f64)>,
}
