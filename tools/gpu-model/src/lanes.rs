//! A workgroup's lanes, and sets of them.

use std::ops::{BitOr, BitOrAssign, Sub};

use crate::costs::WARP_LANES;

pub const MAX_WARPS: usize = 8;

/// One word for each lane of a warp.
pub type WarpWords = [u32; WARP_LANES];

/// Each lane's bit. Loops that look it up are vectorized, and those that shift by the lane are not.
const LANE_BITS: WarpWords = {
    let mut bits = [0; WARP_LANES];
    let mut lane = 0;
    while lane < WARP_LANES {
        bits[lane] = 1 << lane;
        lane += 1;
    }
    bits
};

/// The lanes of a warp whose bits are set, in rising order.
#[inline]
pub fn each_lane(mut lanes: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        if lanes == 0 {
            return None;
        }
        let lane = lanes.trailing_zeros() as usize;
        // This clears the lowest set bit.
        lanes &= lanes - 1;
        Some(lane)
    })
}

/// The bits of the lanes whose word passes a test.
#[inline]
pub fn lanes_where(words: &WarpWords, test: impl Fn(u32) -> bool) -> u32 {
    words.iter().zip(&LANE_BITS).fold(0, |lanes, (&word, &bit)| lanes | if test(word) { bit } else { 0 })
}

/// Changes the words of some lanes. `change` takes a lane and its word. It is called for the other lanes too, so that
/// the loop has no branch.
#[inline]
pub fn update_lanes(words: &mut WarpWords, lanes: u32, change: impl Fn(usize, u32) -> u32) {
    for (lane, word) in words.iter_mut().enumerate() {
        let changed = change(lane, *word);
        *word = if lanes & LANE_BITS[lane] != 0 { changed } else { *word };
    }
}

/// A set of a workgroup's lanes: one bit for each, in one word for each warp.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LaneMask([u32; MAX_WARPS]);

impl LaneMask {
    pub const NONE: Self = Self([0; MAX_WARPS]);

    pub fn whole_warps(count: usize) -> Self {
        Self(std::array::from_fn(|warp| if warp < count { u32::MAX } else { 0 }))
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self == Self::NONE
    }

    /// Keeps the lanes that `choose` returns. It is called for each warp that has any, with the warp and its lanes.
    #[inline]
    pub fn filter(mut self, mut choose: impl FnMut(usize, u32) -> u32) -> Self {
        for (warp, lanes) in self.0.iter_mut().enumerate() {
            if *lanes != 0 {
                *lanes &= choose(warp, *lanes);
            }
        }
        self
    }
}

impl BitOr for LaneMask {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(std::array::from_fn(|warp| self.0[warp] | other.0[warp]))
    }
}

impl BitOrAssign for LaneMask {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

impl Sub for LaneMask {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(std::array::from_fn(|warp| self.0[warp] & !other.0[warp]))
    }
}

/// The lanes that run an instruction, with their counts worked out once for all the instructions of a block.
#[derive(Clone, Copy, Debug)]
pub struct ActiveLanes {
    pub mask: LaneMask,
    pub lane_count: u64,
    pub warp_count: usize,
    /// The first `warp_count` entries are each active warp's index and lanes.
    warps: [(usize, u32); MAX_WARPS],
}

impl ActiveLanes {
    #[inline]
    pub fn new(mask: LaneMask) -> Self {
        let mut active = Self { mask, lane_count: 0, warp_count: 0, warps: [(0, 0); MAX_WARPS] };
        for (warp, &lanes) in mask.0.iter().enumerate() {
            if lanes != 0 {
                active.warps[active.warp_count] = (warp, lanes);
                active.warp_count += 1;
                active.lane_count += u64::from(lanes.count_ones());
            }
        }
        active
    }

    /// Each warp that has an active lane, and its lanes.
    #[inline]
    pub fn warps(&self) -> impl Iterator<Item = (usize, u32)> {
        self.warps[..self.warp_count].iter().copied()
    }

    /// The first active lane: its warp, and its index in that warp.
    pub fn first(&self) -> (usize, usize) {
        let (warp, lanes) = self.warps[0];
        (warp, lanes.trailing_zeros() as usize)
    }
}
