//! What a shader is compiled to: a tree of instructions on scalar registers, with every call inlined.

use std::sync::Arc;

use crate::costs::Cost;
use crate::faults::FaultKind;
use crate::kernel::Kernel;
use crate::source::LineNumber;

/// A register holds one word for each lane. A value takes one register for each of its scalar components.
pub type Register = usize;

pub type Block = Vec<Instruction>;

#[derive(Debug)]
pub struct Code {
    pub threads: usize,
    pub register_count: usize,
    /// The registers that no instruction writes.
    pub inputs: Vec<(Register, Input)>,
    /// The buffers and workgroup variables that the entry point uses.
    pub variables: Vec<Variable>,
    /// The entry point is the first.
    pub function_names: Vec<String>,
    pub body: Block,
    /// Where a store goes through a dynamic index into a vector or a matrix, in rising order.
    pub dynamic_vector_stores: Vec<LineNumber>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Input {
    Constant(u32),
    LocalIndex,
    SubgroupId,
    SubgroupLane,
    WorkgroupId {
        axis: usize,
    },
    WorkgroupCount {
        axis: usize,
    },
    /// Along x. Along the other axes it is the workgroup's id.
    GlobalId,
    ArrayLength {
        variable: usize,
    },
}

#[derive(Debug)]
pub struct Variable {
    pub name: String,
    pub space: Space,
}

#[derive(Clone, Copy, Debug)]
pub enum Space {
    Workgroup { size_words: usize },
    Buffer(BufferVariable),
}

#[derive(Clone, Copy, Debug)]
pub struct BufferVariable {
    pub binding: u32,
    /// It is declared `read_write`.
    pub writable: bool,
    /// The entry point has a store to it.
    pub written: bool,
    pub runtime_array: Option<RuntimeArray>,
}

/// The array that takes up the rest of a buffer.
#[derive(Clone, Copy, Debug)]
pub struct RuntimeArray {
    pub at_word: usize,
    pub stride_words: usize,
}

#[derive(Debug)]
pub enum Instruction {
    Compute(Computation),
    Check(Check),
    /// Defines values. What the inactive lanes get does not matter.
    Copy(Vec<Move>),
    /// Changes variables, in the active lanes alone.
    Assign(Vec<Move>),
    /// Reads from a value, through a dynamic index.
    Extract(Indexed),
    /// Reads from a variable in registers, through a dynamic index.
    Gather(Indexed),
    /// Writes to a variable in registers, through a dynamic index.
    Scatter(Indexed),
    Load(Access),
    Store(Access),
    UniformLoad(Access),
    Atomic(Atomic),
    Subgroup(Subgroup),
    Barrier(Barrier, LineNumber),
    Control(Control),
}

/// One kernel, applied to registers. Inputs that it does not take repeat the first.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub kernel: Kernel,
    pub inputs: [Register; 3],
    pub output: Register,
}

/// One arithmetic expression. The steps give its value, and the rest its cost.
#[derive(Debug)]
pub struct Computation {
    pub steps: Vec<Step>,
    pub operands: Vec<Register>,
    pub results: Vec<Register>,
    pub cost: Cost,
    pub is_integer_division: bool,
}

/// Reports a fault if the kernel is true in an active lane. It costs nothing.
#[derive(Debug)]
pub struct Check {
    pub is_faulty: Kernel,
    pub inputs: [Register; 3],
    pub kind: FaultKind,
    pub line: LineNumber,
}

#[derive(Clone, Copy, Debug)]
pub struct Move {
    pub to: Register,
    pub from: Register,
}

/// A place within a variable: a constant, plus a register if any index is dynamic. It counts words in memory, and
/// components in registers.
#[derive(Clone, Copy, Debug, Default)]
pub struct Offset {
    pub fixed: usize,
    pub dynamic: Option<Register>,
}

/// A part of `whole` that may start at another component in each lane.
#[derive(Debug)]
pub struct Indexed {
    pub whole: Arc<[Register]>,
    pub fixed_offset: usize,
    pub dynamic_offset: Register,
    pub part: Vec<Register>,
}

/// A load or a store in a buffer or in workgroup memory.
#[derive(Debug)]
pub struct Access {
    pub variable: usize,
    pub offset: Offset,
    /// In rising order, and never empty. Padding is left out.
    pub components: Vec<Component>,
    pub is_atomic: bool,
    pub line: LineNumber,
}

impl Access {
    /// From the first word to the last, with the padding between.
    pub fn extent_words(&self) -> usize {
        self.components.last().map_or(0, |last| last.at_word + 1)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Component {
    pub at_word: usize,
    pub is_float: bool,
    pub register: Register,
}

/// A function of two words, for operations that take the lanes in turn.
pub type Combine = fn(u32, u32) -> u32;

/// A read-modify-write. The access's one component gets the old value.
#[derive(Debug)]
pub struct Atomic {
    pub access: Access,
    /// Gives the new value from the old one and the operand.
    pub combine: Combine,
    pub operand: Register,
    pub comparison: Option<Comparison>,
    pub is_result_used: bool,
}

/// For a compare-and-exchange.
#[derive(Clone, Copy, Debug)]
pub struct Comparison {
    pub expected: Register,
    pub exchanged: Register,
}

#[derive(Debug)]
pub struct Subgroup {
    pub operation: SubgroupOperation,
    pub components: Vec<Move>,
}

#[derive(Clone, Copy, Debug)]
pub enum SubgroupOperation {
    Collective {
        form: naga::CollectiveOperation,
        combine: Combine,
        identity: u32,
    },
    /// `source_lane` takes a lane and its operand.
    Shuffle {
        source_lane: Combine,
        operand: Register,
    },
    BroadcastFirst,
    Ballot,
}

/// The memory that a barrier orders.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Barrier {
    Workgroup,
    Storage,
}

/// The instructions that may change which lanes are active.
#[derive(Debug)]
pub enum Control {
    If {
        condition: Register,
        accept: Block,
        reject: Block,
    },
    Switch {
        selector: Register,
        cases: Vec<Case>,
    },
    Loop(Loop),
    /// `function` is an index into the names.
    Call {
        function: usize,
        body: Block,
    },
    Break,
    Continue,
    Return,
}

#[derive(Debug)]
pub struct Case {
    /// `None` for the default.
    pub value: Option<u32>,
    pub body: Block,
    /// A case with several selectors is a run of empty cases that fall through.
    pub falls_through: bool,
}

#[derive(Debug)]
pub struct Loop {
    pub body: Block,
    pub continuing: Block,
    pub break_if: Option<Register>,
    pub line: LineNumber,
}
