//! What one warp's load or store asks of the memory system.

use super::sparse_array::SparseArray;
use crate::code::MemoryAccess;
use crate::costs::{BANKS, SECTOR_WORDS, WARP_LANES, WORDS_PER_ACCESS};
use crate::lanes::{WarpWords, each_lane};

/// The number of operations that an access takes to issue.
pub fn operations(access: &MemoryAccess) -> u64 {
    access.extent_words().div_ceil(WORDS_PER_ACCESS) as u64
}

/// The words at which a warp's active lanes start an access, in rising order. Lanes with the same address
/// are served together.
pub struct StartAddresses {
    words: [usize; WARP_LANES],
    count: usize,
}

impl StartAddresses {
    pub fn new(fixed_words: usize, dynamic_words: &WarpWords, lanes: u32) -> Self {
        let mut words = [0; WARP_LANES];
        let mut count = 0;
        for lane in each_lane(lanes) {
            words[count] = fixed_words + dynamic_words[lane] as usize;
            count += 1;
        }
        if !words[..count].is_sorted() {
            words[..count].sort_unstable();
        }
        Self { words, count }
    }

    fn distinct(&self) -> impl Iterator<Item = usize> {
        self.words[..self.count].chunk_by(|a, b| a == b).map(|equal| equal[0])
    }

    /// The steps that an access to workgroup memory takes: one for each word that it asks of the busiest bank, and at
    /// least one for each operation.
    pub fn wavefronts(&self, access: &MemoryAccess) -> u64 {
        let mut words_in_bank = [0_u32; BANKS];
        for start in self.distinct() {
            for component in &access.components {
                words_in_bank[(start + component.at_word) % BANKS] += 1;
            }
        }
        let busiest_bank_words = words_in_bank.into_iter().max().unwrap_or(0);
        operations(access).max(busiest_bank_words.into())
    }

    /// The sectors that an access to device memory asks for: for each sector in which a lane starts, as many as the
    /// value would fill.
    pub fn sectors(&self, access: &MemoryAccess) -> u64 {
        let first_sectors = self.words[..self.count].chunk_by(|a, b| a / SECTOR_WORDS == b / SECTOR_WORDS).count();
        (first_sectors * access.extent_words().div_ceil(SECTOR_WORDS)) as u64
    }
}

/// The sectors of a buffer that a dispatch has touched.
#[derive(Default)]
pub struct SectorSet {
    is_touched: SparseArray<bool>,
    count: u64,
}

impl SectorSet {
    pub fn insert(&mut self, starts: &StartAddresses, access: &MemoryAccess) {
        let extent_words = access.extent_words();
        // The starts rise, so the sectors before this one have already been inserted.
        let mut next_sector = 0;
        for start in starts.distinct() {
            let end_sector = (start + extent_words).div_ceil(SECTOR_WORDS);
            for sector in next_sector.max(start / SECTOR_WORDS)..end_sector {
                let was_touched = std::mem::replace(self.is_touched.get_mut(sector), true);
                self.count += u64::from(!was_touched);
            }
            next_sector = end_sector;
        }
    }

    pub fn count(&self) -> u64 {
        self.count
    }
}
