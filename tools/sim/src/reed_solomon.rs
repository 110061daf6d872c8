//! The systematic Reed-Solomon encoder of DOCSIS (6.2.4.1) and DVB-RCC, as a table-driven shift register.
//!
//! ```text
//! g(x) = (x + α^0)(x + α^1) … (x + α^(2T−1)),  α = 2 in GF(256) modulo x^8 + x^4 + x^3 + x^2 + 1
//! parity(x) = x^(2T) · data(x) mod g(x)
//! ```
//!
//! In: a codeword's information bytes. Out: the same, followed by 2T parity bytes.

use std::sync::OnceLock;

/// The most byte errors that a code may correct.
const MAX_T: usize = 16;
/// The field's polynomial, without its x^8 term.
const FIELD_POLYNOMIAL: u8 = 0x1D;
const ALPHA: u8 = 2;

/// A shift register of 32 bytes. The coefficient of the highest power is the top byte of `high`.
#[derive(Clone, Copy, Default)]
struct ParityRegister {
    high: u128,
    low: u128,
}

/// The product in GF(256), by Horner's rule over the bits of `b`.
fn multiply(a: u8, b: u8) -> u8 {
    let mut product = 0u8;
    for bit in (0..8).rev() {
        let times_x = (product << 1) ^ (FIELD_POLYNOMIAL * (product >> 7));
        product = times_x ^ (a * (b >> bit & 1));
    }
    product
}

/// The coefficients of g(x), the highest power first.
fn generator_polynomial(t: usize) -> Vec<u8> {
    let mut generator = vec![1];
    let mut root = 1;
    for _ in 0..2 * t {
        generator.push(0);
        for index in (1..generator.len()).rev() {
            generator[index] ^= multiply(generator[index - 1], root);
        }
        root = multiply(root, ALPHA);
    }
    generator
}

/// What each value of the feedback byte adds to the register: that byte times g(x), less its leading term.
fn feedback_table(t: usize) -> Vec<ParityRegister> {
    let mut generator = generator_polynomial(t);
    generator.resize(1 + 2 * MAX_T, 0);
    let (high_terms, low_terms) = generator[1..].split_at(MAX_T);
    let packed_products =
        |terms: &[u8], byte| terms.iter().fold(0, |packed, &term| packed << 8 | u128::from(multiply(term, byte)));
    (0..=255)
        .map(|byte| ParityRegister { high: packed_products(high_terms, byte), low: packed_products(low_terms, byte) })
        .collect()
}

/// Appends the 2T parity bytes, for a `t` of at most 16.
pub fn append_parity(codeword: &mut Vec<u8>, t: usize) {
    static TABLES: [OnceLock<Vec<ParityRegister>>; MAX_T + 1] = [const { OnceLock::new() }; MAX_T + 1];
    let table = TABLES[t].get_or_init(|| feedback_table(t));
    let top_byte = |half: u128| (half >> 120) as u8;
    let mut register = ParityRegister::default();
    for &byte in codeword.iter() {
        let feedback = table[usize::from(byte ^ top_byte(register.high))];
        // Both halves shift up by one byte, as one register.
        register.high = (register.high << 8 | u128::from(top_byte(register.low))) ^ feedback.high;
        register.low = register.low << 8 ^ feedback.low;
    }
    codeword.extend(register.high.to_be_bytes().into_iter().chain(register.low.to_be_bytes()).take(2 * t));
}
