//! The S-CDMA framer (6.2.12), which interleaves a burst's symbols over codes and time.
//!
//! A frame is a grid with a row for each active code and a column for each spreading interval. A burst takes whole rows,
//! and may run on into the next frames. Its cells are numbered `row × intervals + interval`, from its own first row.
//!
//! - The preamble and then the trellis-coded bits fill row after row. Within a row, the interval advances by the
//!   interleaving step, modulo the row's length, and then past any interval that is already taken.
//! - The uncoded bits fill subframe after subframe, each column by column, and skip the preamble's cells.
//!
//! In: a burst's preamble symbols and scrambled bytes. Out: the symbol in each cell.

use headwater_phy::Codes;
use headwater_standards::docsis::{BurstDescriptor, ScdmaBurst};

use super::labels::all_labels;
use super::trellis::{LabelParts, trellis_encode};

/// The rows that one burst takes.
pub(super) struct BurstRows<'a> {
    pub codes: &'a Codes,
    pub settings: ScdmaBurst,
    /// The burst's first row, counted among the active rows of its frame.
    pub first_row: usize,
    pub row_count: usize,
}

impl BurstRows<'_> {
    /// The cells in the order in which the preamble and the coded bits fill them.
    fn row_order(&self) -> Vec<usize> {
        let intervals = usize::from(self.codes.intervals);
        let mut within_row = Vec::with_capacity(intervals);
        let mut interval = 0;
        for _ in 0..intervals {
            while within_row.contains(&interval) {
                interval = (interval + 1) % intervals;
            }
            within_row.push(interval);
            interval = (interval + usize::from(self.settings.interleaving_step)) % intervals;
        }
        (0..self.row_count).flat_map(|row| within_row.iter().map(move |interval| row * intervals + interval)).collect()
    }

    /// The cells in the order in which the uncoded bits fill them. A subframe ends early with its frame or its burst.
    fn subframe_order(&self) -> Vec<usize> {
        let intervals = usize::from(self.codes.intervals);
        let frame_rows = usize::from(self.codes.active);
        let mut cells = Vec::new();
        let mut start_row = 0;
        while start_row < self.row_count {
            let left_in_frame = frame_rows - (self.first_row + start_row) % frame_rows;
            let left_in_burst = self.row_count - start_row;
            let end_row = start_row + left_in_frame.min(left_in_burst).min(self.settings.codes_per_subframe.into());
            for interval in 0..intervals {
                cells.extend((start_row..end_row).map(|row| row * intervals + interval));
            }
            start_row = end_row;
        }
        cells
    }

    /// The symbol in each cell. Cells that `bytes` do not reach carry zero bits.
    pub fn fill(&self, descriptor: &BurstDescriptor, preamble: &[(i8, i8)], bytes: &[u8]) -> Vec<(i8, i8)> {
        let LabelParts { coded, uncoded } = if self.settings.trellis {
            trellis_encode(descriptor.modulation, bytes)
        } else {
            LabelParts { coded: Vec::new(), uncoded: all_labels(bytes, descriptor.modulation.bits()).collect() }
        };
        let row_order = self.row_order();
        let mut preamble_points = vec![None; row_order.len()];
        for (&cell, &point) in row_order.iter().zip(preamble) {
            preamble_points[cell] = Some(point);
        }
        let mut labels = vec![0; row_order.len()];
        for (&cell, bits) in row_order.iter().skip(preamble.len()).zip(coded) {
            labels[cell] = bits;
        }
        let data_cells = self.subframe_order().into_iter().filter(|&cell| preamble_points[cell].is_none());
        for (cell, bits) in data_cells.zip(uncoded) {
            labels[cell] |= bits;
        }
        let constellation = descriptor.points();
        let cells = preamble_points.into_iter().zip(labels);
        cells.map(|(preamble_point, label)| preamble_point.unwrap_or(constellation[usize::from(label)])).collect()
    }
}

#[cfg(test)]
mod tests {
    use headwater_standards::docsis::CODE_SEQUENCE;

    use super::*;

    #[test]
    fn a_subframe_fills_as_in_the_standards_example() {
        let codes = Codes { sequence: CODE_SEQUENCE, intervals: 9, active: 128, hops: Vec::new(), all_hop: true };
        let settings = ScdmaBurst { spreader: true, codes_per_subframe: 3, interleaving_step: 3, trellis: true };
        let rows = BurstRows { codes: &codes, settings, first_row: 0, row_count: 3 };
        let row_order = rows.row_order();
        assert_eq!(row_order[..12], [0, 3, 6, 1, 4, 7, 2, 5, 8, 9, 12, 15]);
        let preamble_cells = &row_order[..4];
        let uncoded: Vec<_> = rows.subframe_order().into_iter().filter(|cell| !preamble_cells.contains(cell)).collect();
        assert_eq!(uncoded[..10], [9, 18, 10, 19, 2, 11, 20, 12, 21, 4]);
    }
}
