//! What a shader is compiled to: a tree of instructions on scalar registers, with every call inlined.

use std::sync::Arc;

use crate::costs::Cost;
use crate::faults::FaultKind;
use crate::scalar_op::ScalarOp;
use crate::source::LineNumber;

/// A register holds one word for each lane. A value takes one register for each of its scalar components.
pub type Register = usize;

pub type Block = Vec<Instruction>;

#[derive(Debug)]
pub struct CompiledShader {
    pub threads: usize,
    pub register_count: usize,
    /// The registers that are set before a workgroup starts, and that no instruction writes.
    pub inputs: Vec<(Register, RegisterInput)>,
    /// The buffers and workgroup variables that the entry point uses.
    pub variables: Vec<Variable>,
    /// The names of the inlined functions, with the entry point's first.
    pub function_names: Vec<String>,
    pub body: Block,
    /// The lines on which a store goes through a dynamic index into a vector or a matrix, in rising order.
    pub dynamic_vector_stores: Vec<LineNumber>,
}

/// A constant, or a builtin value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RegisterInput {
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
    /// The global invocation ID along x. Along the other axes it equals the workgroup's ID.
    GlobalId,
    ArrayLength {
        variable: usize,
    },
}

#[derive(Debug)]
pub struct Variable {
    pub name: String,
    pub space: VariableSpace,
}

#[derive(Clone, Copy, Debug)]
pub enum VariableSpace {
    Workgroup { size_words: usize },
    Buffer(BufferVariable),
}

#[derive(Clone, Copy, Debug)]
pub struct BufferVariable {
    pub binding: u32,
    /// Whether it is declared `read_write`.
    pub is_writable: bool,
    /// Whether the entry point can reach a store to it.
    pub has_store: bool,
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
    Check(FaultCheck),
    /// Defines new values. It may also overwrite inactive lanes, which never read them.
    Copy(Vec<Move>),
    /// Changes variables, in the active lanes alone.
    Assign(Vec<Move>),
    /// Reads from a value, through a dynamic index.
    Extract(IndexedMove),
    /// Reads from a variable in registers, through a dynamic index.
    Gather(IndexedMove),
    /// Writes to a variable in registers, through a dynamic index.
    Scatter(IndexedMove),
    Load(MemoryAccess),
    Store(MemoryAccess),
    UniformLoad(MemoryAccess),
    Atomic(AtomicUpdate),
    Subgroup(SubgroupInstruction),
    Barrier(Barrier, LineNumber),
    Control(Control),
}

/// One scalar operation, applied to registers. If it takes fewer than three inputs, the rest repeat the first.
#[derive(Clone, Copy, Debug)]
pub struct ScalarStep {
    pub op: ScalarOp,
    pub inputs: [Register; 3],
    pub output: Register,
}

/// One arithmetic expression. The steps give its value. The other fields give its cost and its dependencies.
#[derive(Debug)]
pub struct Computation {
    pub steps: Vec<ScalarStep>,
    pub operands: Vec<Register>,
    pub results: Vec<Register>,
    pub cost: Cost,
    pub is_integer_division: bool,
}

/// Reports a fault if `is_faulty` is true in an active lane. It costs nothing.
#[derive(Debug)]
pub struct FaultCheck {
    pub is_faulty: ScalarOp,
    pub inputs: [Register; 3],
    pub kind: FaultKind,
    pub line: LineNumber,
}

#[derive(Clone, Copy, Debug)]
pub struct Move {
    pub to: Register,
    pub from: Register,
}

/// Pairs destinations with sources, as far as the shorter list goes.
pub fn moves(to: &[Register], from: &[Register]) -> Vec<Move> {
    to.iter().zip(from).map(|(&to, &from)| Move { to, from }).collect()
}

/// An offset within a variable: a constant, plus a register if any index is dynamic. It counts words if the variable is
/// in memory, and components if it is in registers.
#[derive(Clone, Copy, Debug, Default)]
pub struct VariableOffset {
    pub fixed: usize,
    pub dynamic: Option<Register>,
}

/// A move between `part` and some registers of `whole`. In each lane, those start at the sum of the two offsets.
#[derive(Debug)]
pub struct IndexedMove {
    pub whole: Arc<[Register]>,
    pub fixed_offset: usize,
    pub dynamic_offset: Register,
    pub part: Vec<Register>,
}

/// A load or a store in a buffer or in workgroup memory.
#[derive(Debug)]
pub struct MemoryAccess {
    pub variable: usize,
    pub offset: VariableOffset,
    /// The value's scalars, in the order of their addresses. There is at least one. Padding is left out.
    pub components: Vec<AccessComponent>,
    pub is_atomic: bool,
    pub line: LineNumber,
}

impl MemoryAccess {
    /// The length from the first word to the last, including any padding between them.
    pub fn extent_words(&self) -> usize {
        self.components.last().map_or(0, |last| last.at_word + 1)
    }
}

/// One scalar of a value in memory, and the register that it is loaded to or stored from.
#[derive(Clone, Copy, Debug)]
pub struct AccessComponent {
    pub at_word: usize,
    pub is_float: bool,
    pub register: Register,
}

/// A function of two words, for operations that take the lanes in turn.
pub type Combine = fn(u32, u32) -> u32;

/// A read-modify-write. The access's one component gets the old value.
#[derive(Debug)]
pub struct AtomicUpdate {
    pub access: MemoryAccess,
    /// Gives the new value from the old one and the operand.
    pub combine: Combine,
    pub operand: Register,
    pub comparison: Option<CompareExchange>,
    pub is_result_used: bool,
}

/// The extra registers of a compare-and-exchange: the value that it expects, and whether it has exchanged it.
#[derive(Clone, Copy, Debug)]
pub struct CompareExchange {
    pub expected: Register,
    pub exchanged: Register,
}

#[derive(Debug)]
pub struct SubgroupInstruction {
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
    /// Each lane reads from lane `source_lane(its own lane, its operand)`.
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
        cases: Vec<SwitchArm>,
    },
    Loop(Loop),
    /// An inlined call. `function` is an index into [`CompiledShader::function_names`].
    Call {
        function: usize,
        body: Block,
    },
    Break,
    Continue,
    Return,
}

#[derive(Debug)]
pub struct SwitchArm {
    /// The selector's value, or `None` for the default case.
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
