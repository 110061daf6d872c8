//! The cost of every operation. Recorded figures are comparable only while these costs stay as they are.
//!
//! A workgroup has one clock. Each operation advances it by one issue slot, and does not wait for its operands: its
//! result is ready a latency after the clock or its last operand, whichever is later. The clock waits only:
//!
//! - at a branch, for the condition (a `switch` only takes one operation for each selector);
//! - at the end of each loop iteration, for every result so far;
//! - at a barrier, and at the end of the shader, for the operands of every store so far.
//!
//! What a compiler would keep in registers is free: variables in function and private space, calls, constant indices,
//! constructors, swizzles, transposes and bitcasts.

/// Operations to issue, and cycles from the last of them to the result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cost {
    pub operations: u64,
    pub latency_cycles: u64,
}

impl Cost {
    /// The cost of `count` such components. Their operations add up, and their latencies overlap.
    pub(crate) const fn times(self, count: usize) -> Self {
        Self { operations: self.operations * count as u64, ..self }
    }
}

/// Lanes in a warp, which is also the subgroup.
pub const WARP_LANES: usize = 32;
/// The warps that issue in one cycle: a multiprocessor has four warp schedulers.
pub const SCHEDULERS: u64 = 4;

/// The cost for each component of every operation that is not named below. That includes `exp`, `log`, `log2`,
/// `normalize`, a dynamic index, and an integer division by a constant or a splat. Some operations take several:
///
/// - a dot product takes one for each term;
/// - a matrix times a vector or a matrix takes, for each component, one less than a dot product;
/// - packing or unpacking takes two for each field;
/// - `cross`, `determinant`, `modf` and `frexp` take one for each product or part.
pub const ARITHMETIC: Cost = Cost { operations: 1, latency_cycles: 4 };
/// An operation that becomes part of another: a negation, a complement, or a float add or subtract after a multiply.
pub const FUSED: Cost = Cost { operations: 0, latency_cycles: 0 };
/// A conversion that changes no bits, such as `i32` to `u32`.
pub const REINTERPRETATION: Cost = Cost { operations: 0, latency_cycles: 4 };
/// A float division by a variable takes this for each component of the divisor, and again for each of the quotient.
pub const FLOAT_DIVISION: Cost = Cost { operations: 1, latency_cycles: 25 };
pub const FLOAT_REMAINDER: Cost = Cost { operations: 3, latency_cycles: 4 };
/// An integer division or remainder by a variable.
pub const INTEGER_DIVISION: Cost = Cost { operations: 6, latency_cycles: 30 };
/// `sqrt`, `exp2`, `pow`, and the trigonometric and hyperbolic functions.
pub const TRANSCENDENTAL: Cost = Cost { operations: 1, latency_cycles: 25 };
pub const INVERSE_SQRT: Cost = Cost { operations: 1, latency_cycles: 20 };
pub const ATAN2: Cost = Cost { operations: 20, latency_cycles: 80 };
/// `smoothstep` takes two subtractions, a division of two operations, and three for the cubic.
pub const SMOOTHSTEP: Cost = Cost { operations: 7, latency_cycles: 25 };
/// The length of a whole vector.
pub const LENGTH: Cost = Cost { operations: 3, latency_cycles: 30 };

/// One component of a subgroup reduction or scan: five shuffles and five adds.
pub const SUBGROUP_REDUCTION: Cost = Cost { operations: 10, latency_cycles: 150 };
/// One component of a shuffle or a broadcast, or a ballot.
pub const SUBGROUP_SHUFFLE: Cost = Cost { operations: 1, latency_cycles: 30 };

/// What a branch takes once its condition is ready, in addition to its one operation.
pub const BRANCH_CYCLES: u64 = 4;
/// The last cycles of an arithmetic result overlap the next iteration of a loop. Those of a load do not.
pub const LOOP_OVERLAP_CYCLES: u64 = 8;
/// What any barrier takes. `workgroupUniformLoad` counts as two barriers.
pub const BARRIER_CYCLES: u64 = 25;
/// What a storage barrier takes in addition: a round trip to device memory for the stores, and one for the loads.
pub const STORAGE_BARRIER_CYCLES: u64 = 2 * DEVICE_CYCLES;

/// A load or a store takes one operation for each 16 bytes.
pub const WORDS_PER_ACCESS: usize = 4;
/// Device memory moves in sectors of 32 bytes.
pub const SECTOR_WORDS: usize = 8;
pub const SECTOR_BYTES: u64 = 4 * SECTOR_WORDS as u64;
/// The banks of workgroup memory. It serves a warp in steps, called wavefronts, of at most one word from each bank.
pub const BANKS: usize = 32;
/// A load from workgroup memory takes this, plus one cycle for each wavefront of the warp that needs the most.
pub const WORKGROUP_MEMORY_CYCLES: u64 = 30;
/// An atomic read-modify-write. On storage, a result that is used takes [`DEVICE_CYCLES`] instead.
pub const ATOMIC_CYCLES: u64 = 40;

// The latency of a load for each kind of `Latency`.
pub const UNIFORM_CYCLES: u64 = 0;
pub const CACHED_CYCLES: u64 = 35;
pub const TABLE_CYCLES: u64 = 60;
pub const DEVICE_CYCLES: u64 = 200;

/// How long a load from a binding takes. The model has no caches, so the caller says what they would hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Latency {
    /// A uniform buffer. Its loads are not counted as traffic.
    Uniform,
    /// Small descriptors that a whole workgroup reads, and so finds in the first-level cache.
    Cached,
    /// Constant tables, which are mostly in a cache.
    Table,
    /// Everything else.
    Device,
}

impl Latency {
    pub const fn cycles(self) -> u64 {
        match self {
            Self::Uniform => UNIFORM_CYCLES,
            Self::Cached => CACHED_CYCLES,
            Self::Table => TABLE_CYCLES,
            Self::Device => DEVICE_CYCLES,
        }
    }
}
