//! Products of vectors and matrices, and the builtin functions that are made of them.

use naga::{MathFunction, ScalarKind};

use super::computation::{ComputationBuilder, CostedValue, Operand};
use crate::code::Register;
use crate::costs::{self, Cost};
use crate::scalar_op::scalar_op;

/// Returns `None` if the function is not one of this file's.
pub fn builtin(builder: &mut ComputationBuilder, function: MathFunction, operands: &[Operand]) -> Option<CostedValue> {
    let first = &operands[0];
    Some(match function {
        MathFunction::Dot => {
            let sum = dot(builder, first.kind, &first.registers, &operands[1].registers);
            builder.costed_by_steps(vec![sum])
        }
        MathFunction::Length => CostedValue { results: vec![length(builder, &first.registers)], cost: costs::LENGTH },
        MathFunction::Distance => {
            let difference = builder.map(scalar_op!(|a: f32, b: f32| a - b), operands, costs::ARITHMETIC);
            let cost = Cost {
                operations: difference.cost.operations + costs::LENGTH.operations,
                latency_cycles: difference.cost.latency_cycles + costs::LENGTH.latency_cycles,
            };
            CostedValue { results: vec![length(builder, &difference.results)], cost }
        }
        MathFunction::Normalize => {
            let length = Operand { registers: vec![length(builder, &first.registers)], ..first.clone() };
            builder.map(scalar_op!(|a: f32, length: f32| a / length), &[first.clone(), length], costs::ARITHMETIC)
        }
        MathFunction::Cross => {
            let a = &first.registers;
            let b = &operands[1].registers;
            // Each component is a[i] · b[j] − a[j] · b[i].
            let minors =
                [(1, 2), (2, 0), (0, 1)].map(|(i, j)| determinant(builder, &[vec![a[i], a[j]], vec![b[i], b[j]]]));
            builder.costed_by_steps(minors.to_vec())
        }
        MathFunction::Determinant => {
            let determinant = determinant(builder, &first.columns());
            builder.costed_by_steps(vec![determinant])
        }
        _ => return None,
    })
}

/// The product of two matrices, or of a matrix and a vector in either order.
pub fn matrix_product(builder: &mut ComputationBuilder, left: &Operand, right: &Operand) -> CostedValue {
    let rows = left.rows();
    let mut results = Vec::new();
    for column in right.columns() {
        results.extend(rows.iter().map(|row| dot(builder, ScalarKind::Float, row, &column)));
    }
    let terms = rows[0].len();
    let operations_each = if left.matrix_rows.is_some() { terms - 1 } else { terms };
    let cost = costs::ARITHMETIC.times(results.len() * operations_each);
    CostedValue { results, cost }
}

fn dot(builder: &mut ComputationBuilder, kind: ScalarKind, left: &[Register], right: &[Register]) -> Register {
    let multiply_add = match kind {
        ScalarKind::Float => scalar_op!(|a: f32, b: f32, sum: f32| a * b + sum),
        _ => scalar_op!(|a: u32, b: u32, sum: u32| a.wrapping_mul(b).wrapping_add(sum)),
    };
    let mut sum = builder.constant(0);
    for (&a, &b) in left.iter().zip(right) {
        sum = builder.step(multiply_add, &[a, b, sum]);
    }
    sum
}

fn length(builder: &mut ComputationBuilder, vector: &[Register]) -> Register {
    let square = dot(builder, ScalarKind::Float, vector, vector);
    builder.step(scalar_op!(|square: f32| square.sqrt()), &[square])
}

/// The determinant, by Laplace expansion along the first column.
fn determinant(builder: &mut ComputationBuilder, columns: &[Vec<Register>]) -> Register {
    if let [only] = columns {
        return only[0];
    }
    let mut sum = builder.constant(0);
    for (row, &entry) in columns[0].iter().enumerate() {
        let without_row = |column: &Vec<Register>| [&column[..row], &column[row + 1..]].concat();
        let submatrix = Vec::from_iter(columns[1..].iter().map(without_row));
        let minor = determinant(builder, &submatrix);
        let accumulate = match row % 2 {
            0 => scalar_op!(|a: f32, b: f32, sum: f32| sum + a * b),
            _ => scalar_op!(|a: f32, b: f32, sum: f32| sum - a * b),
        };
        sum = builder.step(accumulate, &[entry, minor, sum]);
    }
    sum
}
