//! The FFT of the channelizer and the ingress survey: the four-step Cooley-Tukey algorithm, with a column in each lane.
//!
//! The N points are a matrix of R = N / 16 rows and 16 columns, with `x[16 r + c]` in row r and column c.
//!
//! ```text
//! Y[k, c]    = Σ x[16 r + c] e^(−j2π r k / R),                     r = 0 … R − 1   (`columns`)
//! X[k + R s] = Σ Y[k, c] e^(−j2π c k / N) e^(−j2π c s / 16),       c = 0 … 15      (`rows`)
//! ```
//!
//! The columns' FFTs take no shuffles. The rows' FFTs are taken for a *group* of 16 consecutive k at a time, where one
//! transposition turns them into the same kind of work. A group gives 16 consecutive bins in each *sixteenth* s of the
//! spectrum.
//!
//! The caller supplies the first loads as an [`FftInput`] and the last stores as an [`FftOutput`]. So a window, a matched
//! filter or a derotation costs no pass over memory of its own.
//!
//! The twin is `shared/fft.wgsl`, which uses Stockham's algorithm instead.

mod butterflies;
mod columns;
mod matrix;
mod plan;
mod quads;
mod rows;

pub use butterflies::cis_turns;
pub use columns::FftInput;
pub use matrix::{Row, Workspace};
pub use plan::Fft;
pub use quads::{INTERLEAVING_ORDER, Quads};
pub use rows::FftOutput;
