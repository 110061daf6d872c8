// One workgroup's work: a job, or a frame, and which of its pieces.
struct Entry {
    item: u32,
    piece: u32,
}

// The first three fields are the arguments of an indirect dispatch.
struct QueueHeader {
    columns: u32,
    rows: u32,
    layers: u32,
    length: u32,
    first_entry: u32,
}

// The same, while entries are added.
struct OpenQueueHeader {
    columns: atomic<u32>,
    rows: atomic<u32>,
    layers: u32,
    length: atomic<u32>,
    first_entry: u32,
}
