//! A sparse array, for what a dispatch records about the little that it touches of a large buffer.

const PAGE_ENTRIES: usize = 1024;

/// Every entry starts at its default. A page is allocated when one of its entries is first changed.
#[derive(Default)]
pub struct Pages<T>(Vec<Option<Box<[T; PAGE_ENTRIES]>>>);

impl<T: Copy + Default> Pages<T> {
    /// Returns `None` for an entry that is still at its default, unless its page exists.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        Some(&self.0.get(index / PAGE_ENTRIES)?.as_ref()?[index % PAGE_ENTRIES])
    }

    #[inline]
    pub fn get_mut(&mut self, index: usize) -> &mut T {
        let page = index / PAGE_ENTRIES;
        if page >= self.0.len() {
            self.extend_to(page);
        }
        &mut self.0[page].get_or_insert_with(Self::new_page)[index % PAGE_ENTRIES]
    }

    #[cold]
    fn extend_to(&mut self, page: usize) {
        self.0.resize_with(page + 1, || None);
    }

    #[cold]
    #[inline(never)]
    fn new_page() -> Box<[T; PAGE_ENTRIES]> {
        Box::new([T::default(); PAGE_ENTRIES])
    }
}
