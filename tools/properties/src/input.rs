//! Reads a fuzzer's bytes as a series of choices.

/// The bytes that are not read yet. Past their end, every choice is 0.
pub struct FuzzInput<'a> {
    rest: &'a [u8],
}

impl<'a> FuzzInput<'a> {
    pub fn new(data: &'a [u8]) -> Self {
        Self { rest: data }
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// All the bytes that are left, which stay unread.
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub fn byte(&mut self) -> u8 {
        self.rest.split_off_first().copied().unwrap_or(0)
    }

    pub fn array<const N: usize>(&mut self) -> [u8; N] {
        std::array::from_fn(|_| self.byte())
    }

    /// Two bytes, the higher first.
    pub fn word(&mut self) -> u16 {
        u16::from_be_bytes(self.array())
    }

    pub fn choose<T: Copy>(&mut self, options: &[T]) -> T {
        options[usize::from(self.byte()) % options.len()]
    }

    /// The next `count` bytes, or fewer if the input ends.
    pub fn bytes(&mut self, count: usize) -> &'a [u8] {
        self.rest.split_off(..count.min(self.rest.len())).unwrap_or_default()
    }

    /// A length, and then that many bytes, as [`with_length_prefix`] writes them.
    pub fn length_prefixed_bytes(&mut self) -> &'a [u8] {
        let length = self.word();
        self.bytes(length.into())
    }
}

/// Puts a length of two bytes before `bytes`, for use in a seed.
pub fn with_length_prefix(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u16).to_be_bytes(), bytes].concat()
}

/// Arbitrary bytes, as seeds for the checks that can read any input as a list of operations.
pub fn operation_seeds() -> Vec<Vec<u8>> {
    [1_u32, 7, 64, 101].map(|step| (0..200).map(|index| (index * index * step / 3) as u8).collect()).into()
}
