//! The channelizer: an overlap-save (fast-convolution) filter bank, from the feed's raw samples to each band's ring.
//!
//! | File | Step |
//! |---|---|
//! | `spectra` | Cuts the feed into overlapping blocks, across batches, and keeps their spectra for all bands to read |
//! | `feed` | Turns a block's bytes into floats |
//! | `transform` | Takes the block's forward FFT |
//! | `extract` | Applies one band's matched filter to its bins, and takes their inverse FFT |
//!
//! [`BandParams`](headwater_phy::params::BandParams) chooses the sizes and designs the filter, for both backends.

mod extract;
mod feed;
mod spectra;
#[cfg(test)]
mod tests;
mod transform;

pub use extract::{Extractor, extract};
pub use feed::{FULL_SCALE_8_BIT, FULL_SCALE_16_BIT, UNSIGNED_8_BIT_ZERO};
pub use spectra::{Spectra, Transformer};
