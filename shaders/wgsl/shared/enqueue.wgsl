// The work queues, for the stages that fill them. A later stage is dispatched only for the entries of its queue.
#import constants
#import queue_entry

struct WritableQueues {
    headers: array<OpenQueueHeader, QUEUE_COUNT>,
    // All queues' entries, queue after queue.
    entries: array<Entry>,
}

@group(0) @binding(17) var<storage, read_write> queues: WritableQueues;

// Enlarges a queue's dispatch by `count` workgroups, and returns how many it had before.
fn add_workgroups(queue: u32, count: u32) -> u32 {
    let before = atomicAdd(&queues.headers[queue].length, count);
    atomicMax(&queues.headers[queue].columns, min(before + count, DISPATCH_WIDTH));
    atomicMax(&queues.headers[queue].rows, (before + count + DISPATCH_WIDTH - 1) / DISPATCH_WIDTH);
    return before;
}

// Adds an entry for each of an item's pieces, and returns the index of the first.
fn enqueue(queue: u32, item: u32, pieces: u32) -> u32 {
    let first = queues.headers[queue].first_entry + add_workgroups(queue, pieces);
    for (var piece = 0u; piece < pieces; piece++) {
        queues.entries[first + piece] = Entry(item, piece);
    }
    return first;
}
