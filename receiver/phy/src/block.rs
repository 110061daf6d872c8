//! Pooled memory for samples, which is handed from the socket to the backend by ownership.

use std::fmt;
use std::mem::take;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Weak};

use bytes::{Buf, Bytes, BytesMut};
use parking_lot::Mutex;

/// Blocks of one size, which are used again and again.
pub struct BlockPool {
    shared: Arc<PoolState>,
}

struct PoolState {
    block_bytes: usize,
    max_spare_blocks: usize,
    /// A stack, as the block that came back last is the likeliest to be in a cache.
    spare: Mutex<Vec<BytesMut>>,
}

impl BlockPool {
    /// A block that comes back while the pool has `max_spare_blocks` is freed.
    pub fn new(block_bytes: usize, max_spare_blocks: usize) -> Self {
        Self { shared: Arc::new(PoolState { block_bytes, max_spare_blocks, spare: Mutex::default() }) }
    }

    /// Makes all its spare blocks now, and has the system back them with memory.
    pub fn prepare(&self) {
        let blocks = Vec::from_iter((0..self.shared.max_spare_blocks).map(|_| self.take()));
        for mut block in blocks {
            std::hint::black_box(&mut *block).fill(0);
        }
    }

    /// A spare block, with its old contents, or else a new one. It never waits: the caller limits how many it holds.
    pub fn take(&self) -> SampleBlockMut {
        let spare = self.shared.spare.lock().pop();
        let bytes = spare.unwrap_or_else(|| page_aligned(self.shared.block_bytes));
        let loan = Loan { pool: Arc::downgrade(&self.shared), dropped_parts: Vec::new().into() };
        SampleBlockMut { bytes, loan: Some(Arc::new(loan)) }
    }
}

/// A zeroed block that starts on a page.
///
/// The kernel's copy into a block is six times slower on Zen 3 if the block lies 1 to 31 bytes further into its page than
/// the source does, as a large allocation usually does.
fn page_aligned(length_bytes: usize) -> BytesMut {
    const PAGE_BYTES: usize = 4096;
    let mut bytes = BytesMut::zeroed(length_bytes + PAGE_BYTES);
    let bytes_to_page_start = bytes.as_ptr().addr().wrapping_neg() % PAGE_BYTES;
    bytes.advance(bytes_to_page_start);
    // Splitting leaves it no spare capacity, which would keep its parts from being joined again.
    bytes.split_to(length_bytes)
}

/// The record of a block that is out of its pool, which all the block's parts share. When the last part is dropped, this
/// joins them and returns the block.
struct Loan {
    pool: Weak<PoolState>,
    dropped_parts: Mutex<Vec<BytesMut>>,
}

impl Drop for Loan {
    fn drop(&mut self) {
        let Some(pool) = self.pool.upgrade() else { return };
        let parts = self.dropped_parts.get_mut();
        parts.sort_unstable_by_key(|part| part.as_ptr());
        let mut block = BytesMut::new();
        for part in parts.drain(..) {
            block.unsplit(part);
        }
        let mut spare = pool.spare.lock();
        if spare.len() < pool.max_spare_blocks {
            spare.push(block);
        }
    }
}

/// A block, or a part of one, with a single owner who may write to it.
///
/// Parts are split off and joined again with no copy. So one thread can hand on what it has read so far, and keep the
/// rest of the block to read into.
#[derive(Default)]
pub struct SampleBlockMut {
    bytes: BytesMut,
    /// `None` if it belongs to no pool.
    loan: Option<Arc<Loan>>,
}

impl SampleBlockMut {
    /// Takes away the first `length_bytes`, or all if there are fewer.
    pub fn split_to(&mut self, length_bytes: usize) -> Self {
        Self { bytes: self.bytes.split_to(length_bytes.min(self.bytes.len())), loan: self.loan.clone() }
    }

    /// Adds `next` to the end, if that takes no copy: one of the two is empty, or `next` follows in the same block.
    /// Otherwise it gives `next` back.
    pub fn try_append(&mut self, mut next: Self) -> Result<(), Self> {
        let same_loan = self.loan.as_ref().map(Arc::as_ptr) == next.loan.as_ref().map(Arc::as_ptr);
        if self.is_empty() {
            *self = next;
        } else if same_loan && self.as_ptr_range().end == next.as_ptr() {
            self.bytes.unsplit(take(&mut next.bytes));
        } else if !next.is_empty() {
            return Err(next);
        }
        Ok(())
    }

    /// Makes it read-only, so that it can be shared.
    pub fn freeze(self) -> SampleBlock {
        SampleBlock(Arc::new(self))
    }
}

impl Drop for SampleBlockMut {
    fn drop(&mut self) {
        if let Some(loan) = &self.loan
            && !self.bytes.is_empty()
        {
            loan.dropped_parts.lock().push(take(&mut self.bytes));
        }
    }
}

/// Takes over the vector's memory, which belongs to no pool.
impl From<Vec<u8>> for SampleBlockMut {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes: Bytes::from(bytes).into(), loan: None }
    }
}

impl Deref for SampleBlockMut {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl DerefMut for SampleBlockMut {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }
}

impl fmt::Debug for SampleBlockMut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes at {:p}", self.len(), self.as_ptr())
    }
}

/// Read-only samples. Clones share the memory, which goes back to its pool when the last of them is dropped.
#[derive(Clone, Debug, Default)]
pub struct SampleBlock(Arc<SampleBlockMut>);

/// Takes over the vector's memory, which belongs to no pool.
impl From<Vec<u8>> for SampleBlock {
    fn from(bytes: Vec<u8>) -> Self {
        SampleBlockMut::from(bytes).freeze()
    }
}

impl Deref for SampleBlock {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled(pool: &BlockPool, value: u8) -> SampleBlockMut {
        let mut block = pool.take();
        block.fill(value);
        block
    }

    #[test]
    fn a_block_comes_back_as_it_was_when_its_last_holder_drops_it() {
        let pool = BlockPool::new(8, 4);
        let block = filled(&pool, 7).freeze();
        let clone = block.clone();
        let address = block.as_ptr();
        assert_eq!(clone.as_ptr(), address);
        drop(block);
        let other = pool.take();
        assert_eq!(*other, [0; 8]);
        drop(clone);
        let again = pool.take();
        assert_eq!((again.as_ptr(), &*again), (address, &[7; 8][..]));
    }

    #[test]
    fn a_block_comes_back_whole_in_whatever_order_its_parts_are_dropped() {
        let pool = BlockPool::new(6, 4);
        for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
            let mut block = pool.take();
            block.copy_from_slice(&[1, 2, 3, 4, 5, 6]);
            let address = block.as_ptr();
            let mut parts = [Some(block.split_to(1)), Some(block.split_to(3)), Some(block)];
            for index in order {
                assert!(pool.shared.spare.lock().is_empty());
                parts[index] = None;
            }
            let again = pool.take();
            assert_eq!((again.as_ptr(), &*again), (address, &[1, 2, 3, 4, 5, 6][..]));
        }
    }

    #[test]
    fn only_neighbouring_parts_are_joined() {
        let pool = BlockPool::new(9, 4);
        let mut block = pool.take();
        let address = block.as_ptr();
        let [first, second, third] = [3, 3, 100].map(|length| block.split_to(length));
        let mut joined = SampleBlockMut::default();
        joined.try_append(first).unwrap();
        let third = joined.try_append(third).unwrap_err();
        joined.try_append(pool.take()).unwrap_err();
        joined.try_append(SampleBlockMut::default()).unwrap();
        joined.try_append(second).unwrap();
        joined.try_append(third).unwrap();
        assert_eq!((joined.as_ptr(), joined.len()), (address, 9));
    }

    #[test]
    fn a_pool_keeps_no_more_than_its_limit_and_its_blocks_outlive_it() {
        let pool = BlockPool::new(4, 2);
        drop([1, 2, 3].map(|value| filled(&pool, value)));
        let blocks = [(); 3].map(|()| pool.take());
        drop(pool);
        assert_eq!(blocks.map(|block| block[0]), [2, 1, 0]);
    }

    #[test]
    fn a_vector_is_taken_over_where_it_lies() {
        let bytes = vec![1, 2, 3];
        let address = bytes.as_ptr();
        assert_eq!(SampleBlock::from(bytes).as_ptr(), address);
    }
}
