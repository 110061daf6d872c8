//! The slicer: a hard decision for the constellation's nearest point.
//!
//! Points lie on the odd integers. On a square constellation each axis is decided alone:
//!
//! ```text
//! level = clamp(2 ⌊x / 2⌋ + 1, −edge, edge)
//! ```
//!
//! A checkerboard (double-square) constellation uses every other point of that square. Where the nearest is not in
//! use, the decision moves to the nearer of its horizontal and its vertical neighbour, both of which are in use.
//!
//! In: symbols in grid units. Out: points. The twin is `shared/slicer.wgsl`.

use fearless_simd::f32x4;
use fearless_simd::prelude::*;
use headwater_phy::{Complex32, Constellation};

use crate::lanes::{SplitComplex, Vector};

#[derive(Clone, Copy)]
pub struct Slicer {
    /// The outermost level of either axis.
    pub edge: f32,
    /// On a checkerboard's points, (I + Q) / 2 is this modulo 2. `None` for a square.
    checkerboard_parity: Option<f32>,
}

impl Slicer {
    pub fn new(constellation: &Constellation) -> Self {
        // The constellation gives the parity of column + row. With an even side, that of (I + Q) / 2 is the opposite.
        let checkerboard_parity = constellation.checkerboard().map(|cell_parity| f32::from(1 - cell_parity));
        Self { edge: constellation.side() as f32 - 1.0, checkerboard_parity }
    }

    pub fn is_square(self) -> bool {
        self.checkerboard_parity.is_none()
    }

    #[inline(always)]
    fn nearest_level<S: Simd, V: Vector<S>>(self, values: V) -> V {
        (values * 0.5).floor().mul_add(2.0, 1.0).max(-self.edge).min(self.edge)
    }

    /// The step of ±2 from the `nearest` level to the second nearest: towards the value, unless that leaves the grid.
    #[inline(always)]
    fn step_to_second_level<S: Simd, V: Vector<S>>(self, simd: S, values: V, nearest: V) -> V {
        let towards = V::splat(simd, 2.0).copysign(values - nearest);
        (nearest + towards).abs().simd_gt(self.edge).select(-towards, towards)
    }

    /// The nearest point of the whole square, whether or not a checkerboard uses it.
    #[inline(always)]
    pub fn decide_square<S: Simd, V: Vector<S>>(self, values: SplitComplex<V>) -> SplitComplex<V> {
        SplitComplex { re: self.nearest_level(values.re), im: self.nearest_level(values.im) }
    }

    /// The nearest point of the constellation.
    #[inline(always)]
    pub fn decide<S: Simd, V: Vector<S>>(self, simd: S, values: SplitComplex<V>) -> SplitComplex<V> {
        let square = self.decide_square(values);
        let Some(parity) = self.checkerboard_parity else { return square };
        // ((I + Q) / 2 + parity) / 2 is a whole number only on the points in use.
        let half_sum = (square.re + square.im).mul_add(0.25, 0.5 * parity);
        let is_in_use = half_sum.simd_eq(half_sum.floor());
        let step_re = self.step_to_second_level(simd, values.re, square.re);
        let step_im = self.step_to_second_level(simd, values.im, square.im);
        // The nearer neighbour is the one along whose step the error reaches further.
        let is_horizontal = ((values.re - square.re) * step_re).simd_gt((values.im - square.im) * step_im);
        SplitComplex {
            re: is_in_use.select(square.re, is_horizontal.select(square.re + step_re, square.re)),
            im: is_in_use.select(square.im, is_horizontal.select(square.im, square.im + step_im)),
        }
    }

    #[inline(always)]
    pub fn decide_one<S: Simd>(self, simd: S, value: Complex32) -> Complex32 {
        self.decide(simd, SplitComplex::<f32x4<S>>::splat(simd, value)).lane(0)
    }

    /// How far a value is from being decided otherwise: 1 at its `decision`, and 0 on the decision region's boundary.
    #[inline(always)]
    pub fn margin(self, value: Complex32, decision: Complex32) -> f32 {
        let error = value - decision;
        if !self.is_square() {
            // A checkerboard's decision regions are diamonds.
            return (1.0 - 0.5 * error.l1_norm()).max(0.0);
        }
        // There is no boundary beyond the outermost level, so an error that points outwards does not count.
        let inward_error = |value: f32, error: f32| if value.abs() > self.edge { 0.0 } else { error.abs() };
        1.0 - inward_error(value.re, error.re).max(inward_error(value.im, error.im))
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::tests::{grids, nearest_label, on_every_set, random_point};

    #[test]
    fn the_slicer_picks_the_nearest_point() {
        on_every_set!(|simd, random| for points in grids() {
            let slicer = Slicer::new(&Constellation::new(&points).unwrap());
            for _ in 0..500 {
                let value = random_point(random, slicer.edge + 3.0);
                let (i, q) = points[nearest_label(&points, value)];
                assert_eq!(slicer.decide_one(simd, value), Complex32::new(i.into(), q.into()), "{value}");
            }
        });
    }
}
