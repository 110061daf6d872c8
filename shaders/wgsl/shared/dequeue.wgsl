// The work queues, for the stages that read them. Such a stage has a workgroup for each entry of its queue.
#import queue_entry
#import workgroup

struct Queues {
    headers: array<QueueHeader, QUEUE_COUNT>,
    // All queues' entries, queue after queue.
    entries: array<Entry>,
}

@group(0) @binding(17) var<storage, read> queues: Queues;

// A workgroup's entry of its queue.
struct Assignment {
    // An index into `jobs` or `frames`. It is NOWHERE past the queue's end, where a dispatch's last row may reach.
    item: u32,
    // Which of the item's pieces of work.
    piece: u32,
    // The entry's index among those of all queues, which is also the index of its result in `trials`.
    trial: u32,
}

fn nth_entry(queue: u32, nth: u32) -> Assignment {
    let header = queues.headers[queue];
    if nth >= header.length {
        return Assignment(NOWHERE, 0, 0);
    }
    let entry = queues.entries[header.first_entry + nth];
    return Assignment(entry.item, entry.piece, header.first_entry + nth);
}

fn dequeue(queue: u32, workgroup_id: vec3u) -> Assignment {
    return nth_entry(queue, workgroup_index(workgroup_id));
}
