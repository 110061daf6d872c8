//! Vectors as blocks of four floats. Shuffles within such blocks are the cheap ones.

use fearless_simd::prelude::*;
use fearless_simd::{f32x4, f32x8, f32x16};

use crate::lanes::{LANES, Parts, Vector};

pub const BLOCK: usize = 4;

/// The item that each lane must hold for [`Blocks::store_interleaved`] to put the items in order.
pub const INTERLEAVING_ORDER: [usize; LANES] = [0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15];

pub trait Blocks<S: Simd>: Vector<S> {
    /// One block from each of the first sources. The loads do the shuffling.
    fn gather(simd: S, sources: [&[f32; LANES]; 4], block: usize) -> Self;

    /// Interleaves the low halves of each block, and then the high halves.
    fn zip_blocks(self, other: Self) -> [Self; 2];

    /// Writes each real part and then its imaginary part. The lanes are in [`INTERLEAVING_ORDER`].
    fn store_interleaved(values: Parts<Self>, out: &mut [f32]);

    /// Transposes the 4 × 4 matrices that the vectors' blocks make.
    #[inline(always)]
    fn transpose_blocks([first, second, third, fourth]: [Self; 4]) -> [Self; 4] {
        let [even_low, even_high] = first.zip_blocks(third);
        let [odd_low, odd_high] = second.zip_blocks(fourth);
        let [a, b] = even_low.zip_blocks(odd_low);
        let [c, d] = even_high.zip_blocks(odd_high);
        [a, b, c, d]
    }
}

impl<S: Simd> Blocks<S> for f32x8<S> {
    #[inline(always)]
    fn gather(simd: S, [low, high, ..]: [&[f32; LANES]; 4], block: usize) -> Self {
        let low = f32x4::load_array_ref(simd, &low.as_chunks().0[block]);
        low.combine(f32x4::load_array_ref(simd, &high.as_chunks().0[block]))
    }

    #[inline(always)]
    fn zip_blocks(self, other: Self) -> [Self; 2] {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = self.simd.level().as_avx2() {
            let [low, high] = zip_avx2(avx2, self.to_array(), other.to_array());
            return [Self::load_array(self.simd, low), Self::load_array(self.simd, high)];
        }
        let (first_low, first_high) = self.split().0.interleave(other.split().0);
        let (second_low, second_high) = self.split().1.interleave(other.split().1);
        [first_low.combine(second_low), first_high.combine(second_high)]
    }

    #[inline(always)]
    fn store_interleaved(values: Parts<Self>, out: &mut [f32]) {
        let [low, high] = values.re.zip_blocks(values.im);
        low.store_slice(&mut out[..Self::LEN]);
        high.store_slice(&mut out[Self::LEN..]);
    }
}

impl<S: Simd> Blocks<S> for f32x16<S> {
    #[inline(always)]
    fn gather(simd: S, sources @ [_, _, third, fourth]: [&[f32; LANES]; 4], block: usize) -> Self {
        f32x8::gather(simd, sources, block).combine(f32x8::gather(simd, [third, fourth, third, fourth], block))
    }

    #[inline(always)]
    fn zip_blocks(self, other: Self) -> [Self; 2] {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx512) = self.simd.level().as_avx512() {
            let [low, high] = zip_avx512(avx512, self.to_array(), other.to_array());
            return [Self::load_array(self.simd, low), Self::load_array(self.simd, high)];
        }
        let [first_low, first_high] = self.split().0.zip_blocks(other.split().0);
        let [second_low, second_high] = self.split().1.zip_blocks(other.split().1);
        [first_low.combine(second_low), first_high.combine(second_high)]
    }

    #[inline(always)]
    fn store_interleaved(values: Parts<Self>, out: &mut [f32]) {
        let [low, high] = values.re.zip_blocks(values.im);
        low.split().0.combine(high.split().0).store_slice(&mut out[..Self::LEN]);
        low.split().1.combine(high.split().1).store_slice(&mut out[Self::LEN..]);
    }
}

// The portable form does not compile to these two instructions.
#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn zip_avx2(_avx2: Avx2, a: [f32; 8], b: [f32; 8]) -> [[f32; 8]; 2] {
        use std::arch::x86_64::{_mm256_unpackhi_ps, _mm256_unpacklo_ps};
        let (a, b) = (bytemuck::must_cast(a), bytemuck::must_cast(b));
        bytemuck::must_cast([_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b)])
    }
);

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn zip_avx512(_avx512: Avx512, a: [f32; 16], b: [f32; 16]) -> [[f32; 16]; 2] {
        use std::arch::x86_64::{__m512, _mm512_unpackhi_ps, _mm512_unpacklo_ps};
        let (a, b): (__m512, __m512) = (bytemuck::must_cast(a), bytemuck::must_cast(b));
        bytemuck::must_cast([_mm512_unpacklo_ps(a, b), _mm512_unpackhi_ps(a, b)])
    }
);
