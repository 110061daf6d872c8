//! The nearest point of a constellation.

use fearless_simd::f32x4;
use fearless_simd::prelude::*;
use headwater_phy::{Complex32, Constellation};

use crate::lanes::{Parts, Vector};

#[derive(Clone, Copy)]
pub struct Slicer {
    /// The outermost level.
    pub edge: f32,
    /// For a checkerboard, (I + Q) / 2 is this modulo 2 on the points in use.
    colour: Option<f32>,
}

impl Slicer {
    pub fn new(constellation: &Constellation) -> Self {
        let colour = constellation.checkerboard().map(|parity| f32::from(1 - parity));
        Self { edge: constellation.side() as f32 - 1.0, colour }
    }

    pub fn is_square(self) -> bool {
        self.colour.is_none()
    }

    #[inline(always)]
    fn level<S: Simd, V: Vector<S>>(self, values: V) -> V {
        (values * 0.5).floor().mul_add(2.0, 1.0).max(-self.edge).min(self.edge)
    }

    /// The step to the next nearest level.
    #[inline(always)]
    fn step<S: Simd, V: Vector<S>>(self, simd: S, values: V, level: V) -> V {
        let towards = V::splat(simd, 2.0).copysign(values - level);
        (level + towards).abs().simd_gt(self.edge).select(-towards, towards)
    }

    /// The nearest point of the whole grid, be it in use or not.
    #[inline(always)]
    pub fn decide_square<S: Simd, V: Vector<S>>(self, values: Parts<V>) -> Parts<V> {
        Parts { re: self.level(values.re), im: self.level(values.im) }
    }

    #[inline(always)]
    pub fn decide<S: Simd, V: Vector<S>>(self, simd: S, values: Parts<V>) -> Parts<V> {
        let square = self.decide_square(values);
        let Some(colour) = self.colour else { return square };
        let quarter = (square.re + square.im).mul_add(0.25, 0.5 * colour);
        let used = quarter.simd_eq(quarter.floor());
        let (across, up) = (self.step(simd, values.re, square.re), self.step(simd, values.im, square.im));
        let sideways = ((values.re - square.re) * across).simd_gt((values.im - square.im) * up);
        Parts {
            re: used.select(square.re, sideways.select(square.re + across, square.re)),
            im: used.select(square.im, sideways.select(square.im, square.im + up)),
        }
    }

    #[inline(always)]
    pub fn decide_one<S: Simd>(self, simd: S, value: Complex32) -> Complex32 {
        self.decide(simd, Parts::<f32x4<S>>::splat(simd, value)).lane(0)
    }

    /// How far a value is from being decided otherwise, from 0 to 1.
    #[inline(always)]
    pub fn margin(self, value: Complex32, decision: Complex32) -> f32 {
        let error = value - decision;
        if self.colour.is_some() {
            return (1.0 - 0.5 * error.l1_norm()).max(0.0);
        }
        let inwards = |value: f32, error: f32| if value.abs() > self.edge { 0.0 } else { error.abs() };
        1.0 - inwards(value.re, error.re).max(inwards(value.im, error.im))
    }
}
