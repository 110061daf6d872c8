// The bands' rings, for reading. They may take more memory than one binding can reach, so they lie in several banks.
#import tasks

// Two samples in each entry.
#unroll BANK RING_BANKS
@group(0) @binding(FIRST_RING_BINDING + $BANK) var<storage, read> ring_bank$BANK: array<vec4f>;
#end

// Three pairs of samples, each from an even sample on.
fn load_pairs(ring: Ring, samples: vec3u) -> mat3x4f {
    let at = (ring.at + (samples & vec3u(ring.mask))) / 2;
#unroll BANK RING_BANKS
    if ring.bank == $BANK {
        return mat3x4f(ring_bank$BANK[at.x], ring_bank$BANK[at.y], ring_bank$BANK[at.z]);
    }
#end
    return mat3x4f();
}
