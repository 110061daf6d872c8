//! Reads from the device's memory which of the receiver's passes (`PASSES`) its bursts have taken.

use headwater_phy::params::passes::PASSES;
use naga::{Expression, Literal, Module, TypeInner};

/// Where some fields lie in each entry of the buffer `bursts`. It is read from the shaders' own structs.
pub(crate) struct BurstLayout {
    stride_words: usize,
    pass_state_word: usize,
    round_word: usize,
    needed_facts_word: usize,
    /// The value of the field `pass_state` in a burst that waits to be demapped, and in one that was separated and so needs
    /// no demapping.
    final_states: [u32; 2],
}

/// The offset of the nested field that `path` leads to from the named struct. An empty path gives the struct's size.
fn offset_words(module: &Module, struct_name: &str, path: &[&str]) -> Option<usize> {
    let (_, ty) = module.types.iter().find(|(_, ty)| ty.name.as_deref() == Some(struct_name))?;
    let TypeInner::Struct { members, span } = &ty.inner else { return None };
    let Some((field, rest)) = path.split_first() else { return Some(*span as usize / 4) };
    let member = members.iter().find(|member| member.name.as_deref() == Some(field))?;
    let member_word = member.offset as usize / 4;
    if rest.is_empty() {
        return Some(member_word);
    }
    let member_struct_name = module.types[member.ty].name.as_ref()?;
    Some(member_word + offset_words(module, member_struct_name, rest)?)
}

fn u32_constant(module: &Module, name: &str) -> Option<u32> {
    let (_, constant) = module.constants.iter().find(|(_, constant)| constant.name.as_deref() == Some(name))?;
    match module.global_expressions[constant.init] {
        Expression::Literal(Literal::U32(value)) => Some(value),
        _ => None,
    }
}

impl BurstLayout {
    /// Returns `None` if the shader lacks one of the fields.
    pub fn new(source: &str) -> Option<Self> {
        let module = naga::front::wgsl::parse_str(source).ok()?;
        Some(Self {
            stride_words: offset_words(&module, "Burst", &[])?,
            pass_state_word: offset_words(&module, "Burst", &["progress", "pass_state"])?,
            round_word: offset_words(&module, "Burst", &["progress", "current", "round"])?,
            needed_facts_word: offset_words(&module, "Burst", &["progress", "current", "needed_facts"])?,
            final_states: [u32_constant(&module, "EQUALIZED")?, u32_constant(&module, "DEMAPPED")?],
        })
    }

    /// The names of the passes whose bursts have come as far as demapping.
    pub fn passes_awaiting_demap(&self, bursts: &[u32]) -> impl Iterator<Item = &'static str> {
        let waiting = bursts
            .chunks_exact(self.stride_words)
            .filter(|burst| self.final_states.contains(&burst[self.pass_state_word]));
        waiting.filter_map(|burst| {
            let pass = PASSES
                .iter()
                .find(|pass| pass.round == burst[self.round_word] && pass.when == burst[self.needed_facts_word]);
            pass.map(|pass| pass.name)
        })
    }
}
