//! Names the key that mends an illegal UCD. The standard's checks know a field only by its name in the standard.

use headwater_standards::docsis::Ucd;
use headwater_standards::{IllegalValue, Standard};

/// How a field's name starts in an error, and the keys that set it.
const KEYS_OF_FIELDS: &[(&str, &str)] = &[
    ("the symbol rate", "`symbol_rate`"),
    ("the chip rate", "`symbol_rate`"),
    ("the minislot size", "`minislot_ticks`"),
    ("the preamble pattern's length", "`preamble`"),
    ("S-CDMA mode", "`standard`"),
    ("the message type", "`ucd_type`"),
    ("the number of spreading intervals", "`intervals_per_frame`"),
    ("the number of codes per minislot", "`codes_per_minislot`"),
    ("the number of active codes", "`active_codes`"),
    ("the product of codes per minislot", "`codes_per_minislot` or `intervals_per_frame`"),
    ("the number of burst descriptors", "`iuc`"),
    ("a burst descriptor's IUC", "`iuc`"),
    ("the descriptor's type", "`advanced`"),
    ("the modulation", "`modulation`"),
    ("the differential modulation", "`differential` or `modulation`"),
    ("differential encoding", "`differential`"),
    ("the preamble length", "`preamble_bits`"),
    ("the preamble offset", "`preamble_offset_bits`"),
    ("FEC T", "`fec_t`"),
    ("FEC k", "`fec_k`"),
    ("the guard time", "`guard_symbols`"),
    ("the interleaver depth", "`interleaver_depth`"),
    ("the interleaver block size", "`interleaver_block_bytes`"),
    ("the spreader", "`spreader`"),
    ("trellis coding", "`trellis`"),
    ("the number of codes per subframe", "`codes_per_subframe`"),
    ("the framer's interleaving step", "`interleaving_step`"),
];

/// The error's text, and what to change.
pub(super) fn with_advice(error: &IllegalValue, ucd: &Ucd, standard: Standard) -> String {
    let Some((_, keys)) = KEYS_OF_FIELDS.iter().find(|(field, _)| error.field.starts_with(field)) else {
        return error.to_string();
    };
    let mut text = format!("{error}; change {keys}");
    if ucd.scdma.is_none() && is_mended_by_advanced(error, ucd, standard) {
        text += ", or set `advanced = true` in that IUC's [[channel.burst]] table";
    }
    text
}

/// Whether the field would be legal in a type 5 descriptor.
fn is_mended_by_advanced(error: &IllegalValue, ucd: &Ucd, standard: Standard) -> bool {
    let mut changed = ucd.clone();
    changed.bursts.retain(|burst| error.field.ends_with(&format!(" of IUC {}", burst.iuc.get())));
    let [burst] = &mut changed.bursts[..] else { return false };
    burst.advanced = true;
    !changed.validate(standard).is_err_and(|remaining| remaining.field == error.field)
}
