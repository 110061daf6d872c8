// The bands' *rings*, for reading. Each is a circular buffer of a band's recent baseband samples, which `extract.wgsl`
// writes. The twin is `ring.rs`.
//
// All rings together may take more memory than one binding can reach, so they lie in several buffers, called *banks*.
#import tasks

// Each entry is a pair of samples, of which the first is even.
#unroll BANK RING_BANKS
@group(0) @binding(FIRST_RING_BINDING + $BANK) var<storage, read> ring_bank$BANK: array<vec4f>;
#end

// The pairs that start at three even `samples`. Loading three at once shares the branch on the bank among them.
fn load_pairs(ring: Ring, samples: vec3u) -> mat3x4f {
    let at = (ring.at + (samples & vec3u(ring.mask))) / 2;
#unroll BANK RING_BANKS
    if ring.bank == $BANK {
        return mat3x4f(ring_bank$BANK[at.x], ring_bank$BANK[at.y], ring_bank$BANK[at.z]);
    }
#end
    return mat3x4f();
}
