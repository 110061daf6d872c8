//! Products of vectors and matrices, and the builtin functions that are made of them.

use naga::{MathFunction, ScalarKind};

use super::formula::{Formula, Operand, Priced};
use crate::code::Register;
use crate::costs::{self, Cost};
use crate::kernel::kernel;

pub fn builtin(formula: &mut Formula, function: MathFunction, operands: &[Operand]) -> Option<Priced> {
    let first = &operands[0];
    Some(match function {
        MathFunction::Dot => {
            let sum = dot(formula, first.kind, &first.registers, &operands[1].registers);
            formula.priced_by_steps(vec![sum])
        }
        MathFunction::Length => (vec![length(formula, &first.registers)], costs::LENGTH),
        MathFunction::Distance => {
            let (difference, subtraction) = formula.map(kernel!(|a: f32, b: f32| a - b), operands, costs::ARITHMETIC);
            let cost = Cost {
                operations: subtraction.operations + costs::LENGTH.operations,
                latency_cycles: subtraction.latency_cycles + costs::LENGTH.latency_cycles,
            };
            (vec![length(formula, &difference)], cost)
        }
        MathFunction::Normalize => {
            let length = Operand { registers: vec![length(formula, &first.registers)], ..first.clone() };
            formula.map(kernel!(|a: f32, length: f32| a / length), &[first.clone(), length], costs::ARITHMETIC)
        }
        MathFunction::Cross => {
            let [a, b] = [&first.registers, &operands[1].registers];
            let minors =
                [(1, 2), (2, 0), (0, 1)].map(|(i, j)| determinant(formula, &[vec![a[i], a[j]], vec![b[i], b[j]]]));
            formula.priced_by_steps(minors.to_vec())
        }
        MathFunction::Determinant => {
            let determinant = determinant(formula, &first.columns());
            formula.priced_by_steps(vec![determinant])
        }
        _ => return None,
    })
}

/// Either side may be a vector.
pub fn matrix_product(formula: &mut Formula, left: &Operand, right: &Operand) -> Priced {
    let rows = left.rows();
    let mut results = Vec::new();
    for column in right.columns() {
        results.extend(rows.iter().map(|row| dot(formula, ScalarKind::Float, row, &column)));
    }
    let terms = rows[0].len();
    let operations_each = if left.matrix_rows.is_some() { terms - 1 } else { terms };
    let cost = costs::ARITHMETIC.times(results.len() * operations_each);
    (results, cost)
}

fn dot(formula: &mut Formula, kind: ScalarKind, left: &[Register], right: &[Register]) -> Register {
    let multiply_add = match kind {
        ScalarKind::Float => kernel!(|a: f32, b: f32, sum: f32| a * b + sum),
        _ => kernel!(|a: u32, b: u32, sum: u32| a.wrapping_mul(b).wrapping_add(sum)),
    };
    let zero = formula.constant(0);
    left.iter().zip(right).fold(zero, |sum, (&a, &b)| formula.step(multiply_add, &[a, b, sum]))
}

fn length(formula: &mut Formula, vector: &[Register]) -> Register {
    let square = dot(formula, ScalarKind::Float, vector, vector);
    formula.step(kernel!(|square: f32| square.sqrt()), &[square])
}

/// By Laplace expansion along the first column.
fn determinant(formula: &mut Formula, columns: &[Vec<Register>]) -> Register {
    if let [only] = columns {
        return only[0];
    }
    let mut sum = formula.constant(0);
    for (row, &entry) in columns[0].iter().enumerate() {
        let minor = Vec::from_iter(columns[1..].iter().map(|column| [&column[..row], &column[row + 1..]].concat()));
        let minor = determinant(formula, &minor);
        let accumulate = match row % 2 {
            0 => kernel!(|a: f32, b: f32, sum: f32| sum + a * b),
            _ => kernel!(|a: f32, b: f32, sum: f32| sum - a * b),
        };
        sum = formula.step(accumulate, &[entry, minor, sum]);
    }
    sum
}
