// Compacts work on the device: each later stage is dispatched only for the entries of its queue.
#import constants
#import queue_entry

struct OpenQueues {
    headers: array<OpenQueueHeader, QUEUES>,
    entries: array<Entry>,
}

@group(0) @binding(17) var<storage, read_write> queues: OpenQueues;

// Returns how many the queue's dispatch had before.
fn add_workgroups(queue: u32, count: u32) -> u32 {
    let before = atomicAdd(&queues.headers[queue].length, count);
    atomicMax(&queues.headers[queue].columns, min(before + count, GRID));
    atomicMax(&queues.headers[queue].rows, (before + count + GRID - 1) / GRID);
    return before;
}

// Adds an entry for each of an item's pieces. Returns the index of the first.
fn enqueue(queue: u32, item: u32, pieces: u32) -> u32 {
    let first = queues.headers[queue].first_entry + add_workgroups(queue, pieces);
    for (var piece = 0u; piece < pieces; piece++) {
        queues.entries[first + piece] = Entry(item, piece);
    }
    return first;
}
