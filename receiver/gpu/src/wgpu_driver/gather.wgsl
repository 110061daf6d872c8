// Copies from several staging buffers to the device's buffers, all at once. `gather.rs` says why, and binds them.
//
// Row y of the dispatch takes `copies[y]`, and its workgroups share that copy's words.

struct Copy {
    // Which of the staging buffers it reads.
    source: u32,
    source_at: u32,
    // The binding of the buffer that it writes.
    destination: u32,
    destination_at: u32,
    words: u32,
}

const THREADS: u32 = 256;

@group(0) @binding(0) var<storage, read_write> feeds: array<u32>;
@group(0) @binding(1) var<storage, read_write> jobs: array<u32>;
@group(0) @binding(2) var<storage, read_write> frames: array<u32>;
@group(0) @binding(3) var<storage, read> copies: array<Copy>;
@group(0) @binding(4) var<storage, read> staging0: array<u32>;
@group(0) @binding(5) var<storage, read> staging1: array<u32>;
@group(0) @binding(6) var<storage, read> staging2: array<u32>;
@group(0) @binding(7) var<storage, read> staging3: array<u32>;
@group(0) @binding(8) var<storage, read> staging4: array<u32>;
@group(0) @binding(9) var<storage, read> staging5: array<u32>;
@group(0) @binding(10) var<storage, read> staging6: array<u32>;
@group(0) @binding(11) var<storage, read> staging7: array<u32>;
@group(0) @binding(12) var<storage, read> staging8: array<u32>;
@group(0) @binding(13) var<storage, read> staging9: array<u32>;
@group(0) @binding(14) var<storage, read> staging10: array<u32>;
@group(0) @binding(15) var<storage, read> staging11: array<u32>;

// Four words at a time, so that the loads overlap.
fn load(source: u32, at: vec4u) -> vec4u {
    switch source {
        case 0: { return vec4u(staging0[at.x], staging0[at.y], staging0[at.z], staging0[at.w]); }
        case 1: { return vec4u(staging1[at.x], staging1[at.y], staging1[at.z], staging1[at.w]); }
        case 2: { return vec4u(staging2[at.x], staging2[at.y], staging2[at.z], staging2[at.w]); }
        case 3: { return vec4u(staging3[at.x], staging3[at.y], staging3[at.z], staging3[at.w]); }
        case 4: { return vec4u(staging4[at.x], staging4[at.y], staging4[at.z], staging4[at.w]); }
        case 5: { return vec4u(staging5[at.x], staging5[at.y], staging5[at.z], staging5[at.w]); }
        case 6: { return vec4u(staging6[at.x], staging6[at.y], staging6[at.z], staging6[at.w]); }
        case 7: { return vec4u(staging7[at.x], staging7[at.y], staging7[at.z], staging7[at.w]); }
        case 8: { return vec4u(staging8[at.x], staging8[at.y], staging8[at.z], staging8[at.w]); }
        case 9: { return vec4u(staging9[at.x], staging9[at.y], staging9[at.z], staging9[at.w]); }
        case 10: { return vec4u(staging10[at.x], staging10[at.y], staging10[at.z], staging10[at.w]); }
        default: { return vec4u(staging11[at.x], staging11[at.y], staging11[at.z], staging11[at.w]); }
    }
}

fn store(destination: u32, at: u32, word: u32) {
    switch destination {
        case 0: { feeds[at] = word; }
        case 1: { jobs[at] = word; }
        default: { frames[at] = word; }
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) size: vec3u, @builtin(local_invocation_index) lid: u32) {
    let copy = copies[id.y];
    for (var first = 4 * THREADS * id.x + lid; first < copy.words; first += 4 * THREADS * size.x) {
        // In place of a word that is past the end, the first is copied again.
        let wanted = first + THREADS * vec4u(0, 1, 2, 3);
        let indices = select(vec4u(first), wanted, wanted < vec4u(copy.words));
        let words = load(copy.source, copy.source_at + indices);
        store(copy.destination, copy.destination_at + indices.x, words.x);
        store(copy.destination, copy.destination_at + indices.y, words.y);
        store(copy.destination, copy.destination_at + indices.z, words.z);
        store(copy.destination, copy.destination_at + indices.w, words.w);
    }
}
