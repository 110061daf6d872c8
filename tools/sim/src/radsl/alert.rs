//! The alert with which a far end opens its start-up: RS0, and a trailer that asks for a symbol rate (5.6.4).
//!
//! Each bit takes 63 binary symbols. A 1 is a period of RS0's maximal-length sequence, and a 0 is −1 throughout.
//!
//! ```text
//! 60 ones, a start bit of 0, 64 data bits with the lowest first, odd parity, 2 stop bits of 1
//! ```
//!
//! In: the line's symbol rate. Out: the alert's symbols.

use headwater_phy::Complex32;
use headwater_standards::radsl::alert_symbols;

const SYMBOLS_PER_BIT: usize = 63;
const LEADING_ONES: usize = 60;
/// The trailer's data before the rate is filled in.
const BLANK_TRAILER: u64 = 0x0080_8080_8080_8080;
/// The lowest bit of the trailer's field for the symbol rate.
const RATE_FIELD_BIT: u32 = 32;

pub(super) fn alert_with_trailer(symbol_rate_hz: u32) -> Vec<Complex32> {
    // The field is 0 for 136 kBd, and 1, 2 or 4 for 68, 34 or 17 kBd.
    let rate_field = u64::from(136_000 / symbol_rate_hz / 2);
    let data = BLANK_TRAILER | rate_field << RATE_FIELD_BIT;
    let parity = data.count_ones().is_multiple_of(2);
    let mut bits = vec![true; LEADING_ONES];
    bits.push(false);
    bits.extend((0..u64::BITS).map(|bit| data >> bit & 1 == 1));
    bits.extend([parity, true, true]);
    let symbols_of =
        |bit: bool| alert_symbols().take(SYMBOLS_PER_BIT).map(move |symbol| if bit { symbol } else { -Complex32::ONE });
    bits.into_iter().flat_map(symbols_of).collect()
}
