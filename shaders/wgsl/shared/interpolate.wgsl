// Reads a band between its samples, with a polyphase filter of eight taps. The ring's samples are staged in workgroup
// memory once for each block. The importer sets READ_SYMBOLS, the longest block.
#import bindings
#import complex
#import rings
#import workgroup

// The equalizer and the notches together.
const SPAN: u32 = EQUALIZER_TAPS + PREDICTOR_TAPS;
const INPUT_LENGTH: u32 = READ_SYMBOLS + SPAN + 2;
// A band has under 2.8 samples a symbol, and a clock may be off by 1%.
const WINDOW_LENGTH: u32 = INPUT_LENGTH * 283 / 100 + 14;

// The pool holds the window of samples, and then the two inputs: on the symbols, and halfway after them. Once they are
// interpolated, the window's place is free for other uses.
const ON_SYMBOLS: u32 = WINDOW_LENGTH;
const BETWEEN_SYMBOLS: u32 = ON_SYMBOLS + INPUT_LENGTH;
const WORKGROUP_MEMORY_LENGTH: u32 = BETWEEN_SYMBOLS + INPUT_LENGTH;

var<workgroup> workgroup_memory: array<vec2f, WORKGROUP_MEMORY_LENGTH>;

// Where symbol 0 is due, and a symbol's length, in ring samples: 32 bits of fraction, and then the whole part.
struct BurstSource {
    ring: Ring,
    start: array<u32, 2>,
    step: array<u32, 2>,
}

fn source_of(job: Job) -> BurstSource {
    return BurstSource(job.ring, job.params.start, job.params.step);
}

fn plain_lock(offset: i32, time: f32) -> Lock {
    return Lock(offset, time, 0.0, 0.0, 0.0, 1.0, 0);
}

// The same lines, through the symbol that is `symbols` later.
fn lock_after(lock: Lock, symbols: i32) -> Lock {
    var later = lock;
    later.offset += symbols;
    later.time += lock.drift * f32(symbols);
    later.phase = (lock.phase + lock.omega * f32(symbols)) % TAU;
    return later;
}

// The upper 32 bits of a × b.
fn high_product(a: u32, b: u32) -> u32 {
    let low = (a & 0xFFFF) * (b & 0xFFFF);
    let middle = (a >> 16) * (b & 0xFFFF) + (low >> 16);
    let other = (a & 0xFFFF) * (b >> 16) + (middle & 0xFFFF);
    return (a >> 16) * (b >> 16) + (middle >> 16) + (other >> 16);
}

// The pool's signal at a time, in 1/INTERPOLATOR_PHASES of a sample after its fourth entry.
fn interpolate_staged(time: u32) -> vec2f {
    let at = time / INTERPOLATOR_PHASES;
    let taps_at = 2 * (time % INTERPOLATOR_PHASES);
    let early = tables.interpolator[taps_at];
    let late = tables.interpolator[taps_at + 1];
    return early.x * workgroup_memory[at] + early.y * workgroup_memory[at + 1] + early.z * workgroup_memory[at + 2] + early.w * workgroup_memory[at + 3]
        + late.x * workgroup_memory[at + 4] + late.y * workgroup_memory[at + 5] + late.z * workgroup_memory[at + 6] + late.w * workgroup_memory[at + 7];
}

fn stage_window(ring: Ring, first_sample: u32, length: u32) {
    for (var first = 2 * lid; first < length; first += 6 * THREADS) {
        let places = first + vec3u(0, 2 * THREADS, 4 * THREADS);
        let pairs = load_pairs(ring, first_sample + select(vec3u(first), places, places < vec3u(length)));
#unroll I 3
        if places[$I] < length {
            workgroup_memory[places[$I]] = pairs[$I].xy;
            workgroup_memory[places[$I] + 1] = pairs[$I].zw;
        }
#end
    }
}

// Where a run of symbols lies in the ring.
struct Window {
    first_sample: u32,
    samples: u32,
    // In 1/INTERPOLATOR_PHASES of a sample: the first symbol's time after the fourth sample, and a symbol's length.
    lead: f32,
    stride: f32,
    symbols: u32,
}

// For so many symbols along the lock's timing.
fn find_window(source: BurstSource, lock: Lock, length: u32) -> Window {
    // Whole symbols go in 64-bit fixed point; what is left is small enough for a float.
    let symbols = bitcast<u32>(lock.offset);
    let fraction = source.start[0] + symbols * source.step[0];
    let carry = u32(fraction < source.start[0]);
    let borrow = select(0u, source.step[0], lock.offset < 0);
    let whole = source.start[1] + symbols * source.step[1] + high_product(symbols, source.step[0]) - borrow + carry;
    let time = f32(fraction) * 0x1p-32f + lock.time * source.ring.samples_per_symbol;
    // The interpolator reads three samples back, and the window starts at an even sample.
    let first_sample = whole + bitcast<u32>(i32(floor(time))) - 3;
    let lead = time - floor(time) + f32(first_sample % 2);
    let stride = source.ring.samples_per_symbol * (1.0 + lock.drift);
    let samples = u32(lead + f32(length) * stride) + INTERPOLATOR_TAPS + 1;
    return Window(first_sample & ~1u, samples, lead * f32(INTERPOLATOR_PHASES), stride * f32(INTERPOLATOR_PHASES), length);
}

// Fills the input on the symbols and, if `both`, that between them.
fn interpolate_inputs(ring: Ring, window: Window, both: bool) {
    workgroupBarrier();
    stage_window(ring, window.first_sample, window.samples);
    workgroupBarrier();
    let first_time = window.lead + 0.5;
    for (var index = lid; index < window.symbols; index += THREADS) {
        workgroup_memory[ON_SYMBOLS + index] = interpolate_staged(u32(first_time + f32(index) * window.stride));
    }
    if both {
        let halfway = first_time + 0.5 * f32(INTERPOLATOR_PHASES) * ring.samples_per_symbol;
        for (var index = lid; index < window.symbols; index += THREADS) {
            workgroup_memory[BETWEEN_SYMBOLS + index] = interpolate_staged(u32(halfway + f32(index) * window.stride));
        }
    }
    workgroupBarrier();
}
