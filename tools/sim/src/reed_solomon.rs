//! The Reed-Solomon encoder of 6.2.4.1.

use std::sync::OnceLock;

const MAX_T: usize = 16;

/// Up to 32 coefficients, the highest power in the top byte of the first half.
type Register = (u128, u128);

fn multiply(a: u8, b: u8) -> u8 {
    (0..8).rev().fold(0u8, |product, bit| (product << 1) ^ (0x1D * (product >> 7)) ^ (a * (b >> bit & 1)))
}

/// The generator polynomial, less its leading term, times each byte.
fn feedback_table(t: usize) -> Vec<Register> {
    let (mut generator, mut root) = (vec![1], 1);
    for _ in 0..2 * t {
        generator.push(0);
        for index in (1..generator.len()).rev() {
            generator[index] ^= multiply(generator[index - 1], root);
        }
        root = multiply(root, 2);
    }
    generator.resize(1 + 2 * MAX_T, 0);
    let half = |terms: &[u8], byte| terms.iter().fold(0, |half, &term| half << 8 | u128::from(multiply(term, byte)));
    (0..=255).map(|byte| (half(&generator[1..17], byte), half(&generator[17..], byte))).collect()
}

/// Appends the 2T parity bytes, for a `t` of at most 16.
pub fn append_parity(codeword: &mut Vec<u8>, t: usize) {
    static TABLES: [OnceLock<Vec<Register>>; MAX_T + 1] = [const { OnceLock::new() }; MAX_T + 1];
    let table = TABLES[t].get_or_init(|| feedback_table(t));
    let (high, low) = codeword.iter().fold((0, 0), |(high, low): Register, &byte| {
        let feedback = table[usize::from(byte ^ (high >> 120) as u8)];
        ((high << 8 | low >> 120) ^ feedback.0, low << 8 ^ feedback.1)
    });
    codeword.extend(high.to_be_bytes().into_iter().chain(low.to_be_bytes()).take(2 * t));
}
