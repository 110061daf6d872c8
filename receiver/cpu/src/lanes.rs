//! Complex arithmetic on SIMD vectors, written once for every instruction set.
//!
//! Real and imaginary parts are kept apart (the split-complex layout), so a complex product needs no shuffle.
//!
//! | Type | Holds |
//! |---|---|
//! | [`SplitComplex`] | A complex number in each lane of a vector, of any width |
//! | [`Lanes`] | The same with 16 lanes, which may take several registers for each part |
//! | [`Native`] | The same with one register for each part: 4, 8 or 16 lanes |
//! | [`Planar`] | An array of complex numbers in memory |
//!
//! The scalar twin is `shared/complex.wgsl`.

use std::f32::consts::TAU;
use std::ops::{Add, Deref, DerefMut, Mul, Sub};

use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;
use fearless_simd::{ExtractToken, f32x16};
use headwater_phy::Complex32;

/// The lanes of the widest vector. Arrays are aligned and padded to this on every instruction set.
pub const LANES: usize = 16;
pub const CACHE_LINE_BYTES: usize = 64;

/// A vector of floats, of any width.
pub trait Vector<S: Simd>: SimdFloat<S, Element = f32> {}

impl<S: Simd, V: SimdFloat<S, Element = f32>> Vector<S> for V {}

/// Complex numbers, as a vector of their real parts and one of their imaginary parts.
#[derive(Clone, Copy)]
pub struct SplitComplex<V> {
    pub re: V,
    pub im: V,
}

/// Sixteen complex numbers.
pub type Lanes<S> = SplitComplex<f32x16<S>>;
/// As many complex numbers as a register has lanes. It is for kernels in which sixteen lanes of each value would spill.
pub type Native<S> = SplitComplex<<S as Simd>::f32s>;

/// Each lane's index: 0, 1, 2 and so on.
#[inline(always)]
pub fn ramp<S: Simd>(simd: S) -> f32x16<S> {
    Lanes::ramp(simd)
}

/// The same value in every lane.
#[inline(always)]
pub fn splat<S: Simd>(simd: S, value: f32) -> f32x16<S> {
    f32x16::splat(simd, value)
}

/// The sixteen values from index `at` on.
#[inline(always)]
pub fn load<S: Simd>(simd: S, values: &[f32], at: usize) -> f32x16<S> {
    f32x16::from_slice(simd, &values[at..at + LANES])
}

/// On x86-64, prefetches a number of cache `lines` from index `ahead` of `items` on, which may be past its end.
#[inline(always)]
#[allow(unsafe_code, unused_variables)]
pub fn prefetch<T>(items: &[T], ahead: usize, lines: usize) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..lines).map(|line| CACHE_LINE_BYTES * line) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 CPU has SSE, and a prefetch of any address neither faults nor reads for the program.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(items.as_ptr().wrapping_add(ahead).cast::<i8>().wrapping_add(offset)) };
    }
}

/// The first lane that holds the largest value, and that value.
#[inline(always)]
pub fn largest<S: Simd, V: Vector<S>>(values: V) -> (usize, f32) {
    let maximum = values.reduce_max();
    // With a NaN no lane may be equal to it. The remainder then gives lane 0.
    let lane = values.simd_eq(maximum).to_bitmask().trailing_zeros() as usize % V::LEN;
    (lane, maximum)
}

impl<S: Simd, V: Vector<S> + ExtractToken<S = S>> SplitComplex<V> {
    #[inline(always)]
    pub fn splat(simd: S, value: Complex32) -> Self {
        Self { re: V::splat(simd, value.re), im: V::splat(simd, value.im) }
    }

    #[inline(always)]
    pub fn from_slices(simd: S, re: &[f32], im: &[f32], at: usize) -> Self {
        Self { re: V::from_slice(simd, &re[at..at + V::LEN]), im: V::from_slice(simd, &im[at..at + V::LEN]) }
    }

    #[inline(always)]
    pub fn store_slices(self, re: &mut [f32], im: &mut [f32], at: usize) {
        self.re.store_slice(&mut re[at..at + V::LEN]);
        self.im.store_slice(&mut im[at..at + V::LEN]);
    }

    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self::splat(simd, Complex32::ZERO)
    }

    /// Each lane's index, as a real vector of this width.
    #[inline(always)]
    pub fn ramp(simd: S) -> V {
        V::from_fn(simd, |lane| lane as f32)
    }

    /// e^(j × radians), to within 1e-6.
    #[inline(always)]
    pub fn phasors(simd: S, radians: V) -> Self {
        let turns = radians * (1.0 / TAU);
        // x is a quarter of the angle, and within ±π/4, where short Taylor series suffice. Then e^(j4x) = ((e^(jx))²)².
        let x = (turns - turns.round_ties_even()) * (TAU / 4.0);
        let square = x * x;
        let mut sine_over_x = V::splat(simd, 1.0 / 362880.0);
        for term in [-1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0] {
            sine_over_x = sine_over_x.mul_add(square, term);
        }
        let mut cosine = V::splat(simd, 1.0 / 40320.0);
        for term in [-1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0] {
            cosine = cosine.mul_add(square, term);
        }
        let quarter = Self { re: cosine, im: sine_over_x * x };
        let half = quarter * quarter;
        half * half
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self { re: self.re, im: -self.im }
    }

    /// Multiplies by a real factor.
    #[inline(always)]
    pub fn scale(self, factor: V) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    /// self × factor + sum.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, sum: Self) -> Self {
        Self {
            re: (-self.im).mul_add(factor.im, self.re.mul_add(factor.re, sum.re)),
            im: self.im.mul_add(factor.re, self.re.mul_add(factor.im, sum.im)),
        }
    }

    /// The real part of self × conj(other), plus sum.
    #[inline(always)]
    pub fn dot_add(self, other: Self, sum: V) -> V {
        self.im.mul_add(other.im, self.re.mul_add(other.re, sum))
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> V {
        self.im.mul_add(self.im, self.re * self.re)
    }

    /// One vector from lane `SHIFT` on, out of the lanes of self followed by those of `next`.
    #[inline(always)]
    pub fn slide<const SHIFT: usize>(self, next: Self) -> Self {
        Self { re: self.re.slide::<SHIFT>(next.re), im: self.im.slide::<SHIFT>(next.im) }
    }

    /// `next`, delayed by one lane. Lane 0 gets self's last lane.
    #[inline(always)]
    pub fn delayed(self, next: Self) -> Self {
        match V::LEN {
            4 => self.slide::<3>(next),
            8 => self.slide::<7>(next),
            _ => self.slide::<15>(next),
        }
    }

    /// Keeps the first `count` lanes, and zeroes the others.
    #[inline(always)]
    pub fn first(self, simd: S, count: usize) -> Self {
        let is_kept = Self::ramp(simd).simd_lt(count as f32);
        let zero = V::splat(simd, 0.0);
        Self { re: is_kept.select(self.re, zero), im: is_kept.select(self.im, zero) }
    }

    /// Zeroes the first `count` lanes, and keeps the others.
    #[inline(always)]
    pub fn without_first(self, simd: S, count: usize) -> Self {
        let is_zeroed = Self::ramp(simd).simd_lt(count as f32);
        let zero = V::splat(simd, 0.0);
        Self { re: is_zeroed.select(zero, self.re), im: is_zeroed.select(zero, self.im) }
    }

    #[inline(always)]
    pub fn lane(self, lane: usize) -> Complex32 {
        Complex32::new(self.re[lane], self.im[lane])
    }

    /// The sum over the lanes.
    #[inline(always)]
    pub fn sum(self) -> Complex32 {
        Complex32::new(self.re.reduce_sum(), self.im.reduce_sum())
    }
}

impl<S: Simd> Lanes<S> {
    /// The first [`LANES`] of `values`.
    #[inline(always)]
    pub fn from_interleaved(simd: S, values: &[Complex32]) -> Self {
        let floats: &[f32] = bytemuck::must_cast_slice(&values[..LANES]);
        let (re, im) = load(simd, floats, 0).deinterleave(load(simd, floats, LANES));
        Self { re, im }
    }

    /// Overwrites the first [`LANES`] of `values`.
    #[inline(always)]
    pub fn store_interleaved(self, values: &mut [Complex32]) {
        let floats: &mut [f32] = bytemuck::must_cast_slice_mut(&mut values[..LANES]);
        let (early, late) = self.re.interleave(self.im);
        early.store_slice(&mut floats[..LANES]);
        late.store_slice(&mut floats[LANES..]);
    }
}

impl<V: Add<Output = V>> Add for SplitComplex<V> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<V: Sub<Output = V>> Sub for SplitComplex<V> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<S: Simd, V: Vector<S> + ExtractToken<S = S>> Mul for SplitComplex<V> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let im_times_im = self.im * other.im;
        let im_times_re = self.im * other.re;
        Self { re: self.re.mul_sub(other.re, im_times_im), im: self.re.mul_add(other.im, im_times_re) }
    }
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([f32; LANES]);

/// Floats that start on a cache line. An unaligned store of a vector takes twice as long.
#[derive(Clone, Debug, Default)]
pub struct AlignedFloats {
    lines: Vec<CacheLine>,
}

impl Deref for AlignedFloats {
    type Target = [f32];

    #[inline(always)]
    fn deref(&self) -> &[f32] {
        bytemuck::must_cast_slice(&self.lines)
    }
}

impl DerefMut for AlignedFloats {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f32] {
        bytemuck::must_cast_slice_mut(&mut self.lines)
    }
}

/// An array of complex values, with their real and imaginary parts apart.
#[derive(Clone, Debug, Default)]
pub struct Planar {
    pub re: AlignedFloats,
    pub im: AlignedFloats,
}

impl Planar {
    /// The vectors of padding after the last value. Kernels load and store several whole vectors at a time, and so may run
    /// past the end.
    const PADDING_VECTORS: usize = 5;

    pub fn zeroed(count: usize) -> Self {
        let mut planar = Self::default();
        planar.grow_to(count);
        planar
    }

    /// Makes space for at least `count` values, and keeps those that it has.
    pub fn grow_to(&mut self, count: usize) {
        let lines = count.div_ceil(LANES) + Self::PADDING_VECTORS;
        if lines > self.re.lines.len() {
            self.re.lines.resize(lines, CacheLine::zeroed());
            self.im.lines.resize(lines, CacheLine::zeroed());
        }
    }

    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S, at: usize) -> Lanes<S> {
        Lanes::from_slices(simd, &self.re, &self.im, at)
    }

    #[inline(always)]
    pub fn load_native<S: Simd>(&self, simd: S, at: usize) -> Native<S> {
        SplitComplex::from_slices(simd, &self.re, &self.im, at)
    }

    #[inline(always)]
    pub fn store<S: Simd, V: Vector<S>>(&mut self, at: usize, values: SplitComplex<V>) {
        values.store_slices(&mut self.re, &mut self.im, at);
    }

    #[inline(always)]
    pub fn get(&self, at: usize) -> Complex32 {
        Complex32::new(self.re[at], self.im[at])
    }

    #[inline(always)]
    pub fn set(&mut self, at: usize, value: Complex32) {
        self.re[at] = value.re;
        self.im[at] = value.im;
    }

    /// Σ |value|², over `count` values from `first` on.
    #[inline(always)]
    pub fn energy<S: Simd>(&self, simd: S, first: usize, count: usize) -> f32 {
        let in_whole_vectors = count / LANES * LANES;
        let remainder = self.load(simd, first + in_whole_vectors).first(simd, count - in_whole_vectors);
        let mut energy = remainder.norm_sqr();
        for at in (first..first + in_whole_vectors).step_by(LANES) {
            energy += self.load(simd, at).norm_sqr();
        }
        energy.reduce_sum()
    }

    /// Copies `values` to the start, conjugated if `conjugate`.
    #[inline(always)]
    pub fn fill(&mut self, values: &[Complex32], conjugate: bool) {
        let sign = if conjugate { -1.0 } else { 1.0 };
        for ((re, im), value) in self.re.iter_mut().zip(&mut *self.im).zip(values) {
            *re = value.re;
            *im = sign * value.im;
        }
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::tests::on_every_set;

    #[test]
    fn phasors_match_the_library() {
        on_every_set!(|simd, _| for first in -40..40 {
            let angles = ramp(simd).mul_add(0.037, first as f32 * 0.3);
            for lane in 0..LANES {
                assert!((Lanes::phasors(simd, angles).lane(lane) - Complex32::cis(angles[lane])).norm() < 3e-6);
            }
        });
    }
}
