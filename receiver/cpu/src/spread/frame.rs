//! A despread frame, and a burst's view of the frames that it lies in.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::BurstParams;
use headwater_phy::params::spread::{FrameParams, Part, parts};
use headwater_phy::{BurstJob, CODES, Spread};

use crate::lanes::{LANES, Planar, splat};

pub struct Frame {
    pub params: FrameParams,
    /// Its first burst's params, with the frame's own start. The interpolator reads the chips by these.
    pub read_params: BurstParams,
    /// The despread symbols. That of an interval and a row is at interval × [`CODES`] + row.
    pub rows: Planar,
    /// The highest mean power of any row.
    pub strongest_row_power: f32,
    /// The band's carriers were excised from its chips.
    pub is_excised: bool,
}

impl Frame {
    /// Must follow each change of the rows.
    pub fn update_strongest_row_power<S: Simd>(&mut self, simd: S) {
        self.strongest_row_power = strongest_row_power(simd, &self.rows, self.params.codes.intervals.into());
    }
}

#[simd]
fn strongest_row_power<S: Simd>(simd: S, rows: &Planar, intervals: usize) -> f32 {
    let mut row_energies = [splat(simd, 0.0); CODES / LANES];
    for interval in 0..intervals {
        for (vector, energies) in row_energies.iter_mut().enumerate() {
            let values = rows.load(simd, interval * CODES + vector * LANES);
            *energies = values.dot_add(values, *energies);
        }
    }
    let mut highest = splat(simd, 0.0);
    for energies in row_energies {
        highest = highest.max(energies);
    }
    highest.reduce_max() / intervals as f32
}

/// A spread burst with its frames.
#[derive(Clone, Copy)]
pub struct BurstRows<'a> {
    pub job: &'a BurstJob,
    pub params: &'a BurstParams,
    pub spread: &'a Spread,
    /// The band's frames, from the burst's first on.
    pub frames: &'a [Frame],
}

impl BurstRows<'_> {
    /// The spreading intervals in a frame.
    pub fn intervals(&self) -> usize {
        self.spread.framer.codes.intervals.into()
    }

    pub fn parts(&self) -> impl Iterator<Item = Part> + use<> {
        parts(self.spread, self.job.spec.symbols())
    }
}
