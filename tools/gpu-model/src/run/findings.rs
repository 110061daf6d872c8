//! A dispatch's faults, before their lines are looked up.

use std::collections::{BTreeSet, btree_set};

use crate::faults::FaultKind;
use crate::source::LineNumber;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Finding {
    pub kind: FaultKind,
    pub variable: Option<usize>,
    pub line: LineNumber,
    pub earlier_line: Option<LineNumber>,
}

#[derive(Default)]
pub struct Findings(BTreeSet<Finding>);

impl Findings {
    #[cold]
    pub fn at_line(&mut self, kind: FaultKind, line: LineNumber) {
        self.0.insert(Finding { kind, variable: None, line, earlier_line: None });
    }

    #[cold]
    pub fn in_variable(
        &mut self,
        kind: FaultKind,
        variable: usize,
        line: LineNumber,
        earlier_line: Option<LineNumber>,
    ) {
        self.0.insert(Finding { kind, variable: Some(variable), line, earlier_line });
    }
}

impl IntoIterator for Findings {
    type Item = Finding;
    type IntoIter = btree_set::IntoIter<Finding>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
