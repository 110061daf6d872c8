// A set of a workgroup's 64 threads, with a bit for each. Work that must go in the threads' order can then pass over those
// that have none.
#import workgroup

const_assert THREADS == 64;

var<workgroup> thread_bits: array<atomic<u32>, 2>;

// The threads for which a condition holds. Every thread gets the same set, so a branch on it may hold a barrier.
fn threads_where(holds: bool) -> vec2u {
    if lid < 2 {
        atomicStore(&thread_bits[lid], 0u);
    }
    workgroupBarrier();
    if holds {
        atomicOr(&thread_bits[lid / 32], 1u << (lid % 32));
    }
    return vec2u(workgroupUniformLoad(&thread_bits[0]), workgroupUniformLoad(&thread_bits[1]));
}

fn has_threads(threads: vec2u) -> bool {
    return (threads.x | threads.y) != 0;
}

// The lowest thread of a set that is not empty.
fn first_thread(threads: vec2u) -> u32 {
    return select(32 + firstTrailingBit(threads.y), firstTrailingBit(threads.x), threads.x != 0);
}

fn without_first_thread(threads: vec2u) -> vec2u {
    // Subtracting 1 clears a word's lowest set bit.
    return threads & (threads - vec2u(1, u32(threads.x == 0)));
}
