//! GF(256) with the polynomial 0x11D, one element at a time and 16 to a table lookup.

use std::sync::LazyLock;

use fearless_simd::prelude::*;
use fearless_simd::{u8x16, u8x64};

pub static EXP: [u8; 512] = headwater_phy::galois::EXP;
pub static LOG: [u8; 256] = headwater_phy::galois::LOG;

#[inline(always)]
pub fn multiply(a: u8, b: u8) -> u8 {
    if a == 0 || b == 0 { 0 } else { EXP[usize::from(LOG[usize::from(a)]) + usize::from(LOG[usize::from(b)])] }
}

/// a / b, where b is not 0.
#[inline(always)]
pub fn divide(a: u8, b: u8) -> u8 {
    multiply(a, EXP[255 - usize::from(LOG[usize::from(b)])])
}

/// The products of a factor with every low nibble and with every high nibble.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct Products<const N: usize>([[u8; N]; 2]);

impl<const N: usize> Products<N> {
    /// Each 16 bytes multiply by their own factor.
    fn new(factor: impl Fn(usize) -> u8) -> Self {
        Self([0, 4].map(|shift| std::array::from_fn(|at| multiply(factor(at / 16), (at as u8 % 16) << shift))))
    }
}

pub struct Tables {
    by_factor: [Products<16>; 256],
    /// For each four roots, their 16th, 8th, 4th, 2nd and 1st powers.
    pub root_powers: [[Products<64>; 5]; 8],
    /// α^(−degree × position).
    pub inverse_powers: [[u8; 256]; 32],
}

pub static TABLES: LazyLock<Tables> = LazyLock::new(|| Tables {
    by_factor: std::array::from_fn(|factor| Products::new(|_| factor as u8)),
    root_powers: std::array::from_fn(|four| {
        [16, 8, 4, 2, 1].map(|power| Products::new(|root| EXP[(4 * four + root) * power % 255]))
    }),
    inverse_powers: std::array::from_fn(|degree| std::array::from_fn(|position| EXP[255 - degree * position % 255])),
});

/// A multiplication that is ready to apply to 64 bytes.
#[derive(Clone, Copy)]
pub struct Multiplier<S: Simd>(u8x64<S>, u8x64<S>);

impl<S: Simd> Multiplier<S> {
    #[inline(always)]
    pub fn uniform(simd: S, tables: &Tables, factor: u8) -> Self {
        let [low, high] = &tables.by_factor[usize::from(factor)].0;
        Self(u8x64::block_splat(u8x16::from_slice(simd, low)), u8x64::block_splat(u8x16::from_slice(simd, high)))
    }

    #[inline(always)]
    pub fn by_block(simd: S, products: &Products<64>) -> Self {
        Self(u8x64::from_slice(simd, &products.0[0]), u8x64::from_slice(simd, &products.0[1]))
    }

    #[inline(always)]
    pub fn apply(self, values: u8x64<S>) -> u8x64<S> {
        self.0.swizzle_dyn_within_blocks(values & 0x0F) ^ self.1.swizzle_dyn_within_blocks(values >> 4)
    }
}
