// The layout of a work queue, which the stages that fill it and those that read it share.

// One workgroup's work.
struct Entry {
    // An index into `jobs` or, on the queues of frames, into `frames`.
    item: u32,
    // Which of the item's pieces of work: a codeword, a candidate equalizer or an interval, for example.
    piece: u32,
}

struct QueueHeader {
    // The arguments of an indirect dispatch: workgroups along x (at most DISPATCH_WIDTH), y, and z (always 1).
    columns: u32,
    rows: u32,
    layers: u32,
    // How many entries the queue has.
    length: u32,
    // Where its entries start among those of all queues. The host sets it.
    first_entry: u32,
}

// `QueueHeader`, for a stage that adds entries.
struct OpenQueueHeader {
    columns: atomic<u32>,
    rows: atomic<u32>,
    layers: u32,
    length: atomic<u32>,
    first_entry: u32,
}
