//! Complex numbers in vectors, on whatever instruction set the machine has.

use std::f32::consts::TAU;
use std::ops::{Add, Deref, DerefMut, Mul, Sub};

use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;
use fearless_simd::{ExtractToken, f32x16};
use headwater_phy::Complex32;

pub const LANES: usize = 16;

/// A vector of floats, of any width.
pub trait Vector<S: Simd>: SimdFloat<S, Element = f32> {}

impl<S: Simd, V: SimdFloat<S, Element = f32>> Vector<S> for V {}

/// Complex numbers, as a vector of each part.
#[derive(Clone, Copy)]
pub struct Parts<V> {
    pub re: V,
    pub im: V,
}

pub type Lanes<S> = Parts<f32x16<S>>;
/// As wide as one register. For kernels that hold so many values that sixteen lanes of each would spill.
pub type Native<S> = Parts<<S as Simd>::f32s>;

/// 0, 1, 2 and so on.
#[inline(always)]
pub fn ramp<S: Simd>(simd: S) -> f32x16<S> {
    Lanes::ramp(simd)
}

#[inline(always)]
pub fn splat<S: Simd>(simd: S, value: f32) -> f32x16<S> {
    f32x16::splat(simd, value)
}

#[inline(always)]
pub fn load<S: Simd>(simd: S, values: &[f32], at: usize) -> f32x16<S> {
    f32x16::from_slice(simd, &values[at..at + LANES])
}

/// Asks for so many cache lines from `ahead` items past the start of `items`, be they within it or not.
#[inline(always)]
#[allow(unsafe_code, unused_variables)]
pub fn prefetch<T>(items: &[T], ahead: usize, lines: usize) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..lines).map(|line| 64 * line) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 CPU has SSE, and a prefetch of any address neither faults nor reads for the program.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(items.as_ptr().wrapping_add(ahead).cast::<i8>().wrapping_add(offset)) };
    }
}

/// The first lane that holds the largest value, and that value.
#[inline(always)]
pub fn largest<S: Simd, V: Vector<S>>(values: V) -> (usize, f32) {
    let top = values.reduce_max();
    (values.simd_eq(top).to_bitmask().trailing_zeros() as usize % V::LEN, top)
}

impl<S: Simd, V: Vector<S> + ExtractToken<S = S>> Parts<V> {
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

    /// 0, 1, 2 and so on, as one part.
    #[inline(always)]
    pub fn ramp(simd: S) -> V {
        V::from_fn(simd, |lane| lane as f32)
    }

    /// e^(j × radians), to within 1e-6.
    #[inline(always)]
    pub fn phasors(simd: S, radians: V) -> Self {
        let turns = radians * (1.0 / TAU);
        // Series for a quarter of the angle, squared twice.
        let x = (turns - turns.round_ties_even()) * (TAU / 4.0);
        let square = x * x;
        let mut sine = V::splat(simd, 1.0 / 362880.0);
        for term in [-1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0] {
            sine = sine.mul_add(square, term);
        }
        let mut cosine = V::splat(simd, 1.0 / 40320.0);
        for term in [-1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0] {
            cosine = cosine.mul_add(square, term);
        }
        let quarter = Self { re: cosine, im: sine * x };
        let half = quarter * quarter;
        half * half
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self { re: self.re, im: -self.im }
    }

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

    /// The lanes of self and then `next`, from lane `SHIFT` on.
    #[inline(always)]
    pub fn slide<const SHIFT: usize>(self, next: Self) -> Self {
        Self { re: self.re.slide::<SHIFT>(next.re), im: self.im.slide::<SHIFT>(next.im) }
    }

    /// `next`, delayed by one lane, with the last of self before it.
    #[inline(always)]
    pub fn delayed(self, next: Self) -> Self {
        match V::LEN {
            4 => self.slide::<3>(next),
            8 => self.slide::<7>(next),
            _ => self.slide::<15>(next),
        }
    }

    /// Zeroes the lanes from `count` on.
    #[inline(always)]
    pub fn first(self, simd: S, count: usize) -> Self {
        let (keep, zero) = (Self::ramp(simd).simd_lt(count as f32), V::splat(simd, 0.0));
        Self { re: keep.select(self.re, zero), im: keep.select(self.im, zero) }
    }

    /// Zeroes the lanes before `count`.
    #[inline(always)]
    pub fn without_first(self, simd: S, count: usize) -> Self {
        let (drop, zero) = (Self::ramp(simd).simd_lt(count as f32), V::splat(simd, 0.0));
        Self { re: drop.select(zero, self.re), im: drop.select(zero, self.im) }
    }

    #[inline(always)]
    pub fn lane(self, lane: usize) -> Complex32 {
        Complex32::new(self.re[lane], self.im[lane])
    }

    #[inline(always)]
    pub fn sum(self) -> Complex32 {
        Complex32::new(self.re.reduce_sum(), self.im.reduce_sum())
    }
}

impl<V: Add<Output = V>> Add for Parts<V> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<V: Sub<Output = V>> Sub for Parts<V> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<S: Simd, V: Vector<S> + ExtractToken<S = S>> Mul for Parts<V> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let (re, im) = (self.im * other.im, self.im * other.re);
        Self { re: self.re.mul_sub(other.re, re), im: self.re.mul_add(other.im, im) }
    }
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([f32; LANES]);

/// Floats that start on a cache line. An unaligned store of a vector takes twice as long.
#[derive(Clone, Debug, Default)]
pub struct AlignedFloats(Vec<CacheLine>);

impl Deref for AlignedFloats {
    type Target = [f32];

    #[inline(always)]
    fn deref(&self) -> &[f32] {
        bytemuck::must_cast_slice(&self.0)
    }
}

impl DerefMut for AlignedFloats {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f32] {
        bytemuck::must_cast_slice_mut(&mut self.0)
    }
}

/// Complex values with their real and imaginary parts apart, and slack for whole vectors past the end.
#[derive(Clone, Debug, Default)]
pub struct Planar {
    pub re: AlignedFloats,
    pub im: AlignedFloats,
}

impl Planar {
    pub fn zeroed(count: usize) -> Self {
        let mut planar = Self::default();
        planar.grow_to(count);
        planar
    }

    pub fn grow_to(&mut self, count: usize) {
        let lines = count.div_ceil(LANES) + 5;
        if lines > self.re.0.len() {
            self.re.0.resize(lines, CacheLine::zeroed());
            self.im.0.resize(lines, CacheLine::zeroed());
        }
    }

    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S, at: usize) -> Lanes<S> {
        Lanes::from_slices(simd, &self.re, &self.im, at)
    }

    #[inline(always)]
    pub fn load_native<S: Simd>(&self, simd: S, at: usize) -> Native<S> {
        Parts::from_slices(simd, &self.re, &self.im, at)
    }

    #[inline(always)]
    pub fn store<S: Simd, V: Vector<S>>(&mut self, at: usize, values: Parts<V>) {
        values.store_slices(&mut self.re, &mut self.im, at);
    }

    #[inline(always)]
    pub fn get(&self, at: usize) -> Complex32 {
        Complex32::new(self.re[at], self.im[at])
    }

    #[inline(always)]
    pub fn set(&mut self, at: usize, value: Complex32) {
        (self.re[at], self.im[at]) = (value.re, value.im);
    }

    /// Σ |value|², over `count` values from `first` on.
    #[inline(always)]
    pub fn energy<S: Simd>(&self, simd: S, first: usize, count: usize) -> f32 {
        let whole = count / LANES * LANES;
        let mut energy = self.load(simd, first + whole).first(simd, count - whole).norm_sqr();
        for at in (first..first + whole).step_by(LANES) {
            energy += self.load(simd, at).norm_sqr();
        }
        energy.reduce_sum()
    }

    /// Copies `values` in, conjugated if `mirrored`.
    #[inline(always)]
    pub fn fill(&mut self, values: &[Complex32], mirrored: bool) {
        let sign = if mirrored { -1.0 } else { 1.0 };
        for ((re, im), value) in self.re.iter_mut().zip(&mut *self.im).zip(values) {
            (*re, *im) = (value.re, sign * value.im);
        }
    }
}
