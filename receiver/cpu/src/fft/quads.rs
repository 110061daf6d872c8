//! The FFT's shuffles. They treat a vector as *quads* of four floats, as shuffles within 128 bits are the cheap ones.

use fearless_simd::prelude::*;
use fearless_simd::{f32x4, f32x8, f32x16};

use crate::lanes::{LANES, SplitComplex, Vector};

/// The lanes in a quad.
pub const QUAD: usize = 4;

/// The sample that each lane must hold for [`Quads::store_interleaved`] to write the samples in order.
pub const INTERLEAVING_ORDER: [usize; LANES] = [0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15];

/// A vector of two or four quads.
pub trait Quads<S: Simd>: Vector<S> {
    /// Fills each quad from its own source, with that source's quad of this index. The loads do the shuffling.
    fn gather(simd: S, sources: [&[f32; LANES]; 4], quad: usize) -> Self;

    /// In each quad, turns a0 a1 a2 a3 and b0 b1 b2 b3 into a0 b0 a1 b1 and a2 b2 a3 b3.
    fn zip_quads(self, other: Self) -> [Self; 2];

    /// Writes each real part and then its imaginary part. The lanes must be in [`INTERLEAVING_ORDER`].
    fn store_interleaved(values: SplitComplex<Self>, out: &mut [f32]);

    /// Transposes each 4 × 4 matrix whose rows are the same quad of the four vectors.
    #[inline(always)]
    fn transpose_quads([row0, row1, row2, row3]: [Self; 4]) -> [Self; 4] {
        let [even_low, even_high] = row0.zip_quads(row2);
        let [odd_low, odd_high] = row1.zip_quads(row3);
        let [column0, column1] = even_low.zip_quads(odd_low);
        let [column2, column3] = even_high.zip_quads(odd_high);
        [column0, column1, column2, column3]
    }
}

impl<S: Simd> Quads<S> for f32x8<S> {
    #[inline(always)]
    fn gather(simd: S, [first, second, ..]: [&[f32; LANES]; 4], quad: usize) -> Self {
        let front = f32x4::load_array_ref(simd, &first.as_chunks().0[quad]);
        front.combine(f32x4::load_array_ref(simd, &second.as_chunks().0[quad]))
    }

    #[inline(always)]
    fn zip_quads(self, other: Self) -> [Self; 2] {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = self.simd.level().as_avx2() {
            let [low, high] = zip_avx2(avx2, self.to_array(), other.to_array());
            return [Self::load_array(self.simd, low), Self::load_array(self.simd, high)];
        }
        let (front, back) = self.split();
        let (other_front, other_back) = other.split();
        let (front_low, front_high) = front.interleave(other_front);
        let (back_low, back_high) = back.interleave(other_back);
        [front_low.combine(back_low), front_high.combine(back_high)]
    }

    #[inline(always)]
    fn store_interleaved(values: SplitComplex<Self>, out: &mut [f32]) {
        let [low, high] = values.re.zip_quads(values.im);
        low.store_slice(&mut out[..Self::LEN]);
        high.store_slice(&mut out[Self::LEN..]);
    }
}

impl<S: Simd> Quads<S> for f32x16<S> {
    #[inline(always)]
    fn gather(simd: S, sources @ [_, _, third, fourth]: [&[f32; LANES]; 4], quad: usize) -> Self {
        f32x8::gather(simd, sources, quad).combine(f32x8::gather(simd, [third, fourth, third, fourth], quad))
    }

    #[inline(always)]
    fn zip_quads(self, other: Self) -> [Self; 2] {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx512) = self.simd.level().as_avx512() {
            let [low, high] = zip_avx512(avx512, self.to_array(), other.to_array());
            return [Self::load_array(self.simd, low), Self::load_array(self.simd, high)];
        }
        let (front, back) = self.split();
        let (other_front, other_back) = other.split();
        let [front_low, front_high] = front.zip_quads(other_front);
        let [back_low, back_high] = back.zip_quads(other_back);
        [front_low.combine(back_low), front_high.combine(back_high)]
    }

    #[inline(always)]
    fn store_interleaved(values: SplitComplex<Self>, out: &mut [f32]) {
        let [low, high] = values.re.zip_quads(values.im);
        let (low_front, low_back) = low.split();
        let (high_front, high_back) = high.split();
        low_front.combine(high_front).store_slice(&mut out[..Self::LEN]);
        low_back.combine(high_back).store_slice(&mut out[Self::LEN..]);
    }
}

// `zip_quads` is two instructions on x86, but its portable form does not compile to them.
#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn zip_avx2(_avx2: Avx2, a: [f32; 8], b: [f32; 8]) -> [[f32; 8]; 2] {
        use std::arch::x86_64::{_mm256_unpackhi_ps, _mm256_unpacklo_ps};
        let a = bytemuck::must_cast(a);
        let b = bytemuck::must_cast(b);
        bytemuck::must_cast([_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b)])
    }
);

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn zip_avx512(_avx512: Avx512, a: [f32; 16], b: [f32; 16]) -> [[f32; 16]; 2] {
        use std::arch::x86_64::{__m512, _mm512_unpackhi_ps, _mm512_unpacklo_ps};
        let a: __m512 = bytemuck::must_cast(a);
        let b: __m512 = bytemuck::must_cast(b);
        bytemuck::must_cast([_mm512_unpacklo_ps(a, b), _mm512_unpackhi_ps(a, b)])
    }
);

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use headwater_phy::Complex32;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::fft::matrix::Row;
    use crate::instruction_set::InstructionSet;
    use crate::tests::on_every_set;

    #[test]
    fn both_widths_interleave_in_order() {
        on_every_set!(|simd, _| {
            // Sample n is 2n + j (2n + 1), so the output should count up from 0.
            let sample = |index: usize| Complex32::new((2 * index) as f32, (2 * index + 1) as f32);
            let row = Row::from_fn(|lane| sample(INTERLEAVING_ORDER[lane]));
            let [mut wide, mut narrow] = [[0.0; 2 * LANES]; 2];
            f32x16::store_interleaved(row.load(simd, 0), &mut wide);
            f32x8::store_interleaved(row.load(simd, 0), &mut narrow[..LANES]);
            f32x8::store_interleaved(row.load(simd, LANES / 2), &mut narrow[LANES..]);
            assert_eq!([wide, narrow], [std::array::from_fn(|index| index as f32); 2]);
        });
    }
}
