//! Device buffers, and which of their words have been written.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::costs::Latency;

/// The buffer behind a binding.
#[derive(Clone, Copy, Debug)]
pub struct BoundBuffer {
    /// The buffer's index in [`DeviceMemory`].
    pub index: usize,
    pub latency: Latency,
}

/// The buffer for each binding number.
pub type BufferMap = BTreeMap<u32, BoundBuffer>;

/// The device's buffers, by index. Lengths and offsets are in 32-bit words.
///
/// A word is unwritten until the host or a shader writes it, and a shader that reads it then is at fault. Every method
/// panics on a buffer that does not exist, or a range beyond its end.
#[derive(Debug, Default)]
pub struct DeviceMemory {
    pub(crate) buffers: Vec<TrackedBuffer>,
}

impl DeviceMemory {
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a buffer of unwritten zeros, and returns its index. Indices count up from 0.
    pub fn create(&mut self, length_words: usize) -> usize {
        self.buffers.push(TrackedBuffer::new(length_words));
        self.buffers.len() - 1
    }

    pub fn length_words(&self, buffer: usize) -> usize {
        self.buffers[buffer].words.len()
    }

    /// Makes a buffer at least this long, and keeps its contents. The new words are unwritten.
    pub fn grow(&mut self, buffer: usize, length_words: usize) {
        if length_words > self.length_words(buffer) {
            self.buffers[buffer] = self.buffers[buffer].grown(length_words);
        }
    }

    pub fn write(&mut self, buffer: usize, at_word: usize, words: &[u32]) {
        let range = at_word..at_word + words.len();
        self.buffers[buffer].words[range.clone()].copy_from_slice(words);
        self.buffers[buffer].mark(range, true);
    }

    /// Writes zeros, which count as written.
    pub fn clear(&mut self, buffer: usize, range: Range<usize>) {
        self.buffers[buffer].words[range.clone()].fill(0);
        self.buffers[buffer].mark(range, true);
    }

    /// Reads words for the host, which may read unwritten ones too.
    pub fn read(&self, buffer: usize, range: Range<usize>) -> &[u32] {
        &self.buffers[buffer].words[range]
    }

    /// Marks words as unwritten, as when scratch is put to a new use. They keep their values, as on a card.
    pub fn forget(&mut self, buffer: usize, range: Range<usize>) {
        self.buffers[buffer].mark(range, false);
    }
}

/// A device buffer, or one variable in workgroup memory.
#[derive(Debug)]
pub(crate) struct TrackedBuffer {
    words: Vec<u32>,
    /// One bit for each word, which is set once the word is written.
    written: Vec<u64>,
}

impl TrackedBuffer {
    /// This limit keeps a word's index within a `u32`, even with a constant offset added.
    pub const MAX_WORDS: usize = 1 << 30;

    /// The operating system gives zeroed memory only as it is touched, so a large buffer is cheap until it is used.
    pub fn new(length_words: usize) -> Self {
        assert!(length_words <= Self::MAX_WORDS, "a buffer of {length_words} words is larger than 4 GiB");
        Self { words: vec![0; length_words], written: vec![0; length_words.div_ceil(64)] }
    }

    fn grown(&self, length_words: usize) -> Self {
        const PAGE_WORDS: usize = 1024;
        let mut grown = Self::new(length_words);
        grown.written[..self.written.len()].copy_from_slice(&self.written);
        for (new, old) in grown.words.chunks_mut(PAGE_WORDS).zip(self.words.chunks(PAGE_WORDS)) {
            // A page of zeros is not copied, so that the operating system need not provide it.
            if *old != [0; PAGE_WORDS] {
                new[..old.len()].copy_from_slice(old);
            }
        }
        grown
    }

    fn mark(&mut self, range: Range<usize>, is_written: bool) {
        assert!(range.end <= self.words.len(), "{range:?} is beyond a buffer of {} words", self.words.len());
        let mut at = range.start;
        while at < range.end {
            // Each step takes the range's bits in one entry of the bitmap: `count` of them, from bit `at % 64` up.
            let count = (64 - at % 64).min(range.end - at);
            let bits = (u64::MAX >> (64 - count)) << (at % 64);
            if is_written {
                self.written[at / 64] |= bits;
            } else {
                self.written[at / 64] &= !bits;
            }
            at += count;
        }
    }

    /// Makes every word an unwritten zero.
    pub fn reset(&mut self) {
        self.words.fill(0);
        self.written.fill(0);
    }

    pub fn length_words(&self) -> usize {
        self.words.len()
    }

    #[inline]
    pub fn is_written(&self, at: usize) -> bool {
        (self.written[at / 64] >> (at % 64)) & 1 != 0
    }

    #[inline]
    pub fn get(&self, at: usize) -> u32 {
        self.words[at]
    }

    #[inline]
    pub fn set(&mut self, at: usize, word: u32) {
        self.words[at] = word;
        self.written[at / 64] |= 1 << (at % 64);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_range_marks_its_own_words_and_growing_keeps_them() {
        for start in 0..130 {
            for end in start..=130 {
                let mut memory = DeviceMemory::new();
                let written = memory.create(130);
                let forgotten = memory.create(130);
                memory.write(written, start, &vec![7; end - start]);
                memory.grow(written, 200);
                memory.clear(forgotten, 0..130);
                memory.forget(forgotten, start..end);
                for at in 0..130 {
                    let is_inside = (start..end).contains(&at);
                    assert_eq!(memory.read(written, at..at + 1), [if is_inside { 7 } else { 0 }]);
                    assert_eq!(memory.buffers[written].is_written(at), is_inside);
                    assert_eq!(memory.buffers[forgotten].is_written(at), !is_inside);
                }
                assert!(!(130..200).any(|at| memory.buffers[written].is_written(at)));
            }
        }
    }
}
