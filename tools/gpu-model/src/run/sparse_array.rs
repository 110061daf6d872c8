//! A sparse array. A dispatch touches little of a large buffer, so its records of that buffer are kept in pages.

const PAGE_ENTRIES: usize = 1024;

/// Every entry starts at its default. A page is allocated when one of its entries is first changed.
#[derive(Default)]
pub struct SparseArray<T> {
    pages: Vec<Option<Box<[T; PAGE_ENTRIES]>>>,
}

impl<T: Copy + Default> SparseArray<T> {
    /// Returns `None` if the entry's page has not been allocated, in which case the entry is at its default.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        let page = self.pages.get(index / PAGE_ENTRIES)?.as_ref()?;
        Some(&page[index % PAGE_ENTRIES])
    }

    #[inline]
    pub fn get_mut(&mut self, index: usize) -> &mut T {
        let page = index / PAGE_ENTRIES;
        if page >= self.pages.len() {
            self.extend_to(page);
        }
        &mut self.pages[page].get_or_insert_with(Self::new_page)[index % PAGE_ENTRIES]
    }

    #[cold]
    fn extend_to(&mut self, page: usize) {
        self.pages.resize_with(page + 1, || None);
    }

    #[cold]
    #[inline(never)]
    fn new_page() -> Box<[T; PAGE_ENTRIES]> {
        Box::new([T::default(); PAGE_ENTRIES])
    }
}
