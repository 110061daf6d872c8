//! Arithmetic in GF(256) with the field polynomial 0x11D: on single elements by logarithms, and on vectors by nibble
//! tables.
//!
//! Multiplication is linear, so c × v = c × (v's low nibble) XOR c × (v's high nibble). Each of the two has 16 values,
//! which one byte shuffle looks up for a whole vector.

use std::sync::LazyLock;

use fearless_simd::prelude::*;
use fearless_simd::{u8x16, u8x64};

/// α^n, over two periods so that a sum of two logarithms needs no reduction.
pub static EXP: [u8; 512] = headwater_phy::galois::EXP;
/// The logarithm to the base α of each element but 0.
static LOG: [u8; 256] = headwater_phy::galois::LOG;

/// The order of α: α^255 = 1.
const ORDER: usize = 255;

#[inline(always)]
pub fn multiply(a: u8, b: u8) -> u8 {
    if a == 0 || b == 0 { 0 } else { EXP[usize::from(LOG[usize::from(a)]) + usize::from(LOG[usize::from(b)])] }
}

/// a / b, where b is not 0.
#[inline(always)]
pub fn divide(a: u8, b: u8) -> u8 {
    multiply(a, EXP[ORDER - usize::from(LOG[usize::from(b)])])
}

/// Nibble tables of `N` bytes: a block of 16 for each of N / 16 factors.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub struct NibbleProducts<const N: usize> {
    /// The factor times 0x00, 0x01 … 0x0F.
    low: [u8; N],
    /// The factor times 0x00, 0x10 … 0xF0.
    high: [u8; N],
}

impl<const N: usize> NibbleProducts<N> {
    fn new(factor_of_block: impl Fn(usize) -> u8) -> Self {
        let table = |shift: u32| std::array::from_fn(|at| multiply(factor_of_block(at / 16), (at as u8 % 16) << shift));
        Self { low: table(0), high: table(4) }
    }
}

/// Nibble tables for some powers of four consecutive roots of the code's generator, with a block for each root.
#[repr(C)]
pub struct RootPowers {
    pub sixteenth: NibbleProducts<64>,
    pub eighth: NibbleProducts<64>,
    pub fourth: NibbleProducts<64>,
    pub second: NibbleProducts<64>,
    pub first: NibbleProducts<64>,
}

impl RootPowers {
    /// For the roots α^`first_root` to α^(`first_root` + 3).
    fn new(first_root: usize) -> Self {
        let raised_to = |power: usize| NibbleProducts::new(|block| EXP[(first_root + block) * power % ORDER]);
        Self {
            sixteenth: raised_to(16),
            eighth: raised_to(8),
            fourth: raised_to(4),
            second: raised_to(2),
            first: raised_to(1),
        }
    }
}

pub struct GaloisTables {
    /// The nibble tables of every element.
    by_factor: [NibbleProducts<16>; 256],
    /// The syndromes' tables, for the roots α^0 to α^31.
    pub root_powers: [RootPowers; 8],
    /// The Chien search's table: `inverse_powers[k][p]` is α^(−k p).
    pub inverse_powers: [[u8; 256]; 32],
}

pub static GALOIS_TABLES: LazyLock<GaloisTables> = LazyLock::new(|| GaloisTables {
    by_factor: std::array::from_fn(|factor| NibbleProducts::new(|_| factor as u8)),
    root_powers: std::array::from_fn(|group| RootPowers::new(4 * group)),
    inverse_powers: std::array::from_fn(|power| std::array::from_fn(|degree| EXP[ORDER - power * degree % ORDER])),
});

/// Nibble tables in registers, which multiply 64 bytes at once.
#[derive(Clone, Copy)]
pub struct Multiplier<S: Simd> {
    low: u8x64<S>,
    high: u8x64<S>,
}

impl<S: Simd> Multiplier<S> {
    /// Multiplies every lane by `factor`.
    #[inline(always)]
    pub fn uniform(simd: S, tables: &GaloisTables, factor: u8) -> Self {
        let NibbleProducts { low, high } = &tables.by_factor[usize::from(factor)];
        Self {
            low: u8x64::block_splat(u8x16::from_slice(simd, low)),
            high: u8x64::block_splat(u8x16::from_slice(simd, high)),
        }
    }

    /// Multiplies each block of 16 lanes by its own factor.
    #[inline(always)]
    pub fn by_block(simd: S, products: &NibbleProducts<64>) -> Self {
        Self { low: u8x64::from_slice(simd, &products.low), high: u8x64::from_slice(simd, &products.high) }
    }

    #[inline(always)]
    pub fn apply(self, values: u8x64<S>) -> u8x64<S> {
        self.low.swizzle_dyn_within_blocks(values & 0x0F) ^ self.high.swizzle_dyn_within_blocks(values >> 4)
    }
}
