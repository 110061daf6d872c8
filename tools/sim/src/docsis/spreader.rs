//! The S-CDMA spreader (6.2.14): direct-sequence spreading with 128 orthogonal codes of 128 chips, and code hopping.
//!
//! ```text
//! chip n of an interval = Σ over rows r of  symbol(r) · code(r)[n]
//! ```
//!
//! Code 0 is all +1. Every other code is −1, followed by a rotation of one sequence of 127 chips. Without hopping, row r
//! of the 128 takes code r, and the active rows are the highest.
//!
//! In: the framer's symbols, row by row. Out: the chips of every frame that the burst touches.

use headwater_phy::{CODES, Codes};

/// The length of the sequence that codes 1 to 127 are rotations of.
const SEQUENCE_CHIPS: usize = CODES - 1;

/// The code that carries a row which hops `hop` codes down (6.2.14.1). Code 0 takes part only if all codes are active.
fn hopped_code(row: usize, hop: usize, active_codes: usize) -> usize {
    if active_codes == CODES {
        (CODES + row - hop) % CODES
    } else {
        (SEQUENCE_CHIPS + row - 1 - hop) % SEQUENCE_CHIPS + 1
    }
}

/// Spreads a burst that starts at `first_row` among the active rows of frame number `first_frame`.
pub(super) fn spread(codes: &Codes, first_frame: u8, first_row: usize, symbols: &[(i8, i8)]) -> Vec<(i16, i16)> {
    let intervals = usize::from(codes.intervals);
    let active_codes = usize::from(codes.active);
    // The sequence is written out twice, so that every rotation of it is one slice. A set bit stands for −1.
    let sequence: Vec<i16> = (0..2 * SEQUENCE_CHIPS)
        .map(|chip| if codes.sequence >> (chip % SEQUENCE_CHIPS) & 1 == 1 { -1 } else { 1 })
        .collect();
    let frames = (first_row + symbols.len() / intervals).div_ceil(active_codes);
    // For each spreading interval, the chips of I and those of Q.
    let mut interval_chips = vec![[[0i16; CODES]; 2]; frames * intervals];
    for (cell, &(i, q)) in symbols.iter().enumerate() {
        let rows_before = first_row + cell / intervals;
        let interval = cell % intervals;
        let frame = rows_before / active_codes;
        let row = CODES - active_codes + rows_before % active_codes;
        let code = match codes.frame_hops(u32::from(first_frame) + frame as u32).get(interval) {
            Some(&hop) => hopped_code(row, hop.into(), active_codes),
            None => row,
        };
        let first_sign = if code == 0 { 1 } else { -1 };
        let other_signs = if code == 0 { &[1; SEQUENCE_CHIPS][..] } else { &sequence[CODES - code..] };
        for (chips, level) in interval_chips[frame * intervals + interval].iter_mut().zip([i16::from(i), i16::from(q)])
        {
            chips[0] += first_sign * level;
            for (chip, sign) in chips[1..].iter_mut().zip(other_signs) {
                *chip += sign * level;
            }
        }
    }
    interval_chips.into_iter().flat_map(|[i, q]| i.into_iter().zip(q)).collect()
}
