//! The FFT's data in memory: a matrix of 16 columns, stored row by row.

use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;
use headwater_phy::Complex32;

use crate::lanes::{LANES, SplitComplex, Vector};

/// Sixteen consecutive complex values, with a cache line for each part.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Row {
    pub re: [f32; LANES],
    pub im: [f32; LANES],
}

/// The 16 × 16 values of one group.
pub type Tile = [Row; LANES];

impl Row {
    pub const ZERO: Self = Self { re: [0.0; LANES], im: [0.0; LANES] };

    pub fn from_fn(value: impl Fn(usize) -> Complex32) -> Self {
        let values: [Complex32; LANES] = std::array::from_fn(value);
        Self { re: values.map(|value| value.re), im: values.map(|value| value.im) }
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> Complex32 {
        Complex32::new(self.re[lane], self.im[lane])
    }

    /// Loads one vector, from lane `first` on.
    #[inline(always)]
    pub fn load<S: Simd, V: Vector<S>>(&self, simd: S, first: usize) -> SplitComplex<V> {
        SplitComplex::from_slices(simd, &self.re, &self.im, first)
    }

    /// Stores one vector, from lane `first` on.
    #[inline(always)]
    pub fn store<S: Simd, V: Vector<S>>(&mut self, first: usize, values: SplitComplex<V>) {
        values.store_slices(&mut self.re, &mut self.im, first);
    }
}

/// Scratch for one FFT at a time. It grows to fit the longest.
pub struct Workspace {
    rows: Vec<Row>,
    tile: Tile,
}

impl Workspace {
    pub const fn new() -> Self {
        Self { rows: Vec::new(), tile: [Row::ZERO; _] }
    }

    /// Lends `row_count` rows for the columns' FFTs, and a tile for the rows' FFTs.
    pub fn rows_and_tile(&mut self, row_count: usize) -> (&mut [Row], &mut Tile) {
        self.rows.resize(self.rows.len().max(row_count), Row::ZERO);
        (&mut self.rows[..row_count], &mut self.tile)
    }

    pub fn tile(&mut self) -> &mut Tile {
        &mut self.tile
    }
}
