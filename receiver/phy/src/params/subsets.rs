//! The set partitioning of a trellis code's constellation, in the form that both Viterbi decoders slice by.
//!
//! A *class* is the points whose column and row are given modulo 4. It is numbered 4 × (column mod 4) + (row mod 4).

use crate::{Constellation, STATES};

const CLASSES: usize = 16;
/// Stands for a class that a subset lacks.
pub const NO_CLASS: u8 = CLASSES as u8;

/// The classes of points in each subset, of which there are at most two.
///
/// Returns `None` unless the labels' three lowest bits, which name the subset, divide the constellation that way.
pub fn subset_classes(constellation: &Constellation) -> Option<[[u8; 2]; STATES]> {
    let side = constellation.side();
    let mut class_subsets = [None; CLASSES];
    for (cell, label) in constellation.labels()[..side * side].iter().enumerate() {
        let column = cell / side;
        let row = cell % side;
        let is_point = constellation.checkerboard().is_none_or(|parity| (column + row) % 2 == parity.into());
        let class = column % 4 * 4 + row % 4;
        let subset = label % STATES as u8;
        if is_point && *class_subsets[class].get_or_insert(subset) != subset {
            return None;
        }
    }

    let mut classes = [[NO_CLASS; 2]; STATES];
    for (class, subset) in (0..).zip(class_subsets) {
        let Some(subset) = subset else { continue };
        let free_entry = classes[usize::from(subset)].iter_mut().find(|entry| **entry == NO_CLASS)?;
        *free_entry = class;
    }
    Some(classes)
}
