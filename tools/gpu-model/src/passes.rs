//! Tells from the device's memory which passes of the table the bursts have taken.

use headwater_phy::params::passes::PASSES;
use naga::{Expression, Literal, Module, TypeInner};

/// Places in `bursts`, in words, as the shaders' own structs have them.
pub(crate) struct BurstLayout {
    stride: usize,
    stage: usize,
    round: usize,
    needed_facts: usize,
    /// The stage of a burst whose pass has come as far as demapping.
    equalized: u32,
}

/// Of the field that `path` leads to from a struct, or with no path, of the struct's end.
fn offset_words(module: &Module, name: &str, path: &[&str]) -> Option<usize> {
    let (_, found) = module.types.iter().find(|(_, found)| found.name.as_deref() == Some(name))?;
    let TypeInner::Struct { members, span } = &found.inner else { return None };
    let Some((field, rest)) = path.split_first() else { return Some(*span as usize / 4) };
    let member = members.iter().find(|member| member.name.as_deref() == Some(field))?;
    let within = if rest.is_empty() { 0 } else { offset_words(module, module.types[member.ty].name.as_ref()?, rest)? };
    Some(member.offset as usize / 4 + within)
}

impl BurstLayout {
    pub fn new(source: &str) -> Option<Self> {
        let module = naga::front::wgsl::parse_str(source).ok()?;
        let (_, equalized) = module.constants.iter().find(|(_, found)| found.name.as_deref() == Some("EQUALIZED"))?;
        let Expression::Literal(Literal::U32(equalized)) = module.global_expressions[equalized.init] else {
            return None;
        };
        Some(Self {
            stride: offset_words(&module, "Burst", &[])?,
            stage: offset_words(&module, "Burst", &["progress", "stage"])?,
            round: offset_words(&module, "Burst", &["progress", "current", "round"])?,
            needed_facts: offset_words(&module, "Burst", &["progress", "current", "needed_facts"])?,
            equalized,
        })
    }

    /// The names of the passes whose bursts wait to be demapped.
    pub fn passes(&self, bursts: &[u32]) -> impl Iterator<Item = &'static str> {
        let waiting = bursts.chunks_exact(self.stride).filter(|burst| burst[self.stage] == self.equalized);
        waiting.filter_map(|burst| {
            let pass =
                PASSES.iter().find(|pass| pass.round == burst[self.round] && pass.when == burst[self.needed_facts]);
            pass.map(|pass| pass.name)
        })
    }
}
