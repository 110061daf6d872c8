//! Scalar operations, applied to all the lanes of a warp at once.

use crate::lanes::WarpWords;

/// A function of up to three words. It also runs on whatever the inactive lanes hold, so no input may make it panic.
pub type ScalarOp = fn([&WarpWords; 3]) -> WarpWords;

/// A scalar that a register's word can stand for.
pub trait Word {
    fn from_word(word: u32) -> Self;
    fn to_word(self) -> u32;
}

impl Word for u32 {
    #[inline]
    fn from_word(word: u32) -> Self {
        word
    }

    #[inline]
    fn to_word(self) -> u32 {
        self
    }
}

impl Word for i32 {
    #[inline]
    fn from_word(word: u32) -> Self {
        word.cast_signed()
    }

    #[inline]
    fn to_word(self) -> u32 {
        self.cast_unsigned()
    }
}

impl Word for bool {
    #[inline]
    fn from_word(word: u32) -> Self {
        word != 0
    }

    #[inline]
    fn to_word(self) -> u32 {
        self.into()
    }
}

// The fields of an `f32`.
pub const SIGN_BIT: u32 = 0x8000_0000;
pub const EXPONENT_BITS: u32 = 0x7f80_0000;

impl Word for f32 {
    #[inline]
    fn from_word(word: u32) -> Self {
        Self::from_bits(word)
    }

    /// A subnormal result is flushed to zero, as WGSL allows and most cards do.
    #[inline]
    fn to_word(self) -> u32 {
        let word = self.to_bits();
        if word & EXPONENT_BITS == 0 { word & SIGN_BIT } else { word }
    }
}

/// Makes a [`ScalarOp`] of a closure over [`Word`]s, such as `|a: f32, b: f32| a < b`.
macro_rules! scalar_op {
    (|$($name:ident: $scalar:ty),+| $body:expr) => {{
        let op: $crate::scalar_op::ScalarOp = |[$($name),+, ..]| {
            let mut output = [0; $crate::costs::WARP_LANES];
            for (lane, word) in output.iter_mut().enumerate() {
                $(let $name = <$scalar as $crate::scalar_op::Word>::from_word($name[lane]);)+
                *word = $crate::scalar_op::Word::to_word($body);
            }
            output
        };
        op
    }};
}

pub(crate) use scalar_op;
