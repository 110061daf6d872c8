//! A dispatch's faults, by variable index and line number. Their names and text are looked up afterwards.

use std::collections::{BTreeSet, btree_set};

use crate::faults::FaultKind;
use crate::source::LineNumber;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FaultSite {
    pub kind: FaultKind,
    pub variable: Option<usize>,
    pub line: LineNumber,
    pub earlier_line: Option<LineNumber>,
}

#[derive(Default)]
pub struct FaultSites(BTreeSet<FaultSite>);

impl FaultSites {
    #[cold]
    pub fn at_line(&mut self, kind: FaultKind, line: LineNumber) {
        self.0.insert(FaultSite { kind, variable: None, line, earlier_line: None });
    }

    #[cold]
    pub fn in_variable(
        &mut self,
        kind: FaultKind,
        variable: usize,
        line: LineNumber,
        earlier_line: Option<LineNumber>,
    ) {
        self.0.insert(FaultSite { kind, variable: Some(variable), line, earlier_line });
    }
}

impl IntoIterator for FaultSites {
    type Item = FaultSite;
    type IntoIter = btree_set::IntoIter<FaultSite>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
