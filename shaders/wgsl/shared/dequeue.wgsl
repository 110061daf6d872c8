// The queues, as the stages that they dispatch see them.
#import queue_entry
#import workgroup

struct Queues {
    headers: array<QueueHeader, QUEUES>,
    entries: array<Entry>,
}

@group(0) @binding(17) var<storage, read> queues: Queues;

// This workgroup's entry, and that entry's index, which is also its trial's. The last row of a dispatch may be only
// partly used: the item is then NOWHERE.
struct Assignment {
    item: u32,
    piece: u32,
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

fn dequeue(queue: u32, group: vec3u) -> Assignment {
    return nth_entry(queue, workgroup_index(group));
}
