//! Cancel ingress in a burst: by the prediction-error filter alone, or by noise-predictive decision feedback.
//!
//! With the equalizer's output y, the decisions d and the filter's taps a after its leading 1:
//!
//! - the notched signal is y[n] + Σ a[k] y[n − k], which also smears each symbol into the next 32;
//! - with feedback it is y[n] + Σ a[k] (y − d)[n − k], which has no such postcursor.

use fearless_simd::{f32x4, f32x8, f64x2, prelude::*};
use fearless_simd_macros::simd;

use super::filter::{Lock, Source, Unfiltered, convolve, read};
use super::lanes::{LANES, Lanes, Parts, Planar, ramp};
use super::slicer::Slicer;
use crate::Complex32;
use crate::plan::tuning::{DOUBTFUL_ERROR, MAX_BLOCK, PREDICTOR_TAPS};

/// The taps of a prediction-error filter after its leading 1.
pub type Notch = [Complex32; PREDICTOR_TAPS];

/// Complex numbers in a vector of the feedback loop, and the vectors that one symbol's error reaches.
const GROUP: usize = 4;
const GROUPS: usize = PREDICTOR_TAPS / GROUP + 1;

/// Working memory for reading a burst.
pub struct Reader {
    pub unfiltered: Unfiltered,
    /// y and y − d: over the symbols before a block that the taps reach, and then over the block.
    heard: Planar,
    errors: Planar,
    /// The feedback loop's input, output and errors.
    interleaved: [[Complex32; MAX_BLOCK]; 3],
}

impl Default for Reader {
    fn default() -> Self {
        Self {
            unfiltered: Unfiltered::default(),
            heard: Planar::with_room(PREDICTOR_TAPS + MAX_BLOCK),
            errors: Planar::with_room(PREDICTOR_TAPS + MAX_BLOCK),
            interleaved: [[Complex32::ZERO; _]; _],
        }
    }
}

/// The taps for symbols that have been turned back by `omega` radians each.
#[inline(always)]
fn turned<S: Simd>(simd: S, notch: &Notch, omega: f32) -> Notch {
    let mut taps = *notch;
    if omega != 0.0 {
        for (first, taps) in (1..).step_by(LANES).zip(taps.chunks_exact_mut(LANES)) {
            let turns = Lanes::phasors(simd, (ramp(simd) + first as f32) * -omega);
            for (lane, tap) in taps.iter_mut().enumerate() {
                *tap *= turns.lane(lane);
            }
        }
    }
    taps
}

/// Writes heard[n] + Σ a[k] errors[n − k] to `out` from `at` on. Both inputs start with what the taps reach.
#[inline(always)]
fn add_prediction<S: Simd>(
    simd: S,
    taps: &Notch,
    [heard, errors]: [&Planar; 2],
    count: usize,
    out: &mut Planar,
    at: usize,
) {
    let width = S::f32s::LEN;
    for first in (0..count).step_by(4 * width) {
        let oldest_first = taps.iter().rev().copied().enumerate();
        let sums = convolve(simd, oldest_first, &errors.re[first..], &errors.im[first..]);
        for (vector, sum) in sums.into_iter().enumerate() {
            let place = first + vector * width;
            out.store(at + place, heard.load_native(simd, PREDICTOR_TAPS + place) + sum);
        }
    }
}

/// As [`read`], to the start of `out`, and through the source's notch if it has one.
#[simd]
pub fn read_notched<S: Simd>(
    simd: S,
    source: Source<'_>,
    lock: Lock,
    count: usize,
    reader: &mut Reader,
    out: &mut Planar,
) {
    let Some(notch) = source.notch else { return read(simd, source, lock, count, &mut reader.unfiltered, out, 0) };
    let taps = turned(simd, notch, lock.omega);
    for done in (0..count).step_by(MAX_BLOCK) {
        let length = MAX_BLOCK.min(count - done);
        let earlier = lock.after(done as i32 - PREDICTOR_TAPS as i32);
        read(simd, source, earlier, PREDICTOR_TAPS + length, &mut reader.unfiltered, &mut reader.heard, 0);
        add_prediction(simd, &taps, [&reader.heard; 2], length, out, done);
    }
}

/// Decision feedback over one burst.
pub struct Feedback<'a> {
    source: Source<'a>,
    notch: &'a Notch,
    slicer: Slicer,
    /// The last that were fed back, oldest first.
    decisions: [Complex32; PREDICTOR_TAPS],
}

impl<'a> Feedback<'a> {
    /// `None` if the source has no notch.
    #[inline(always)]
    pub fn new(source: Source<'a>, slicer: Slicer) -> Option<Self> {
        Some(Self { source, notch: source.notch?, slicer, decisions: [Complex32::ZERO; _] })
    }
}

/// Writes the `block` of `out`, whose first symbol `lock` passes through. Its symbols are decided unless `known`.
///
/// The symbols before it are read again along this lock: a strong carrier would turn the lock's last step into an error.
#[simd]
pub fn read_with_feedback<S: Simd>(
    simd: S,
    feedback: &mut Feedback<'_>,
    (lock, block): (Lock, std::ops::Range<usize>),
    known: Option<&Planar>,
    reader: &mut Reader,
    out: &mut Planar,
) {
    let Reader { unfiltered, heard, errors, interleaved } = reader;
    let count = block.len();
    read(simd, feedback.source, lock.after(-(PREDICTOR_TAPS as i32)), PREDICTOR_TAPS + count, unfiltered, heard, 0);
    let taps = turned(simd, feedback.notch, lock.omega);
    errors.fill(&feedback.decisions, false);
    for at in (0..PREDICTOR_TAPS).step_by(LANES) {
        errors.store(at, heard.load(simd, at) - errors.load(simd, at));
    }
    if let Some(preamble) = known {
        for at in (0..count).step_by(LANES) {
            let place = PREDICTOR_TAPS + at;
            errors.store(place, heard.load(simd, place) - preamble.load(simd, block.start + at));
        }
        add_prediction(simd, &taps, [heard, errors], count, out, block.start);
    } else {
        // First what the earlier symbols' errors add.
        for at in (PREDICTOR_TAPS..2 * PREDICTOR_TAPS).step_by(LANES) {
            errors.store(at, Lanes::zero(simd));
        }
        add_prediction(simd, &taps, [heard, errors], PREDICTOR_TAPS, out, block.start);
        let mut carried = [Complex32::ZERO; GROUP * GROUPS];
        to_cells(out, block.start, &mut carried[..PREDICTOR_TAPS]);
        let [inputs, values, loop_errors] = interleaved;
        let whole_groups = count.next_multiple_of(GROUP).max(PREDICTOR_TAPS);
        to_cells(heard, PREDICTOR_TAPS, &mut inputs[..whole_groups]);
        carried.iter_mut().zip(&inputs[..PREDICTOR_TAPS]).for_each(|(sum, input)| *sum -= input);

        decide_in_turn(simd, feedback.slicer, &taps, &carried, &inputs[..whole_groups], values, loop_errors);

        for ((re, im), value) in out.re[block.clone()].iter_mut().zip(&mut out.im[block]).zip(&*values) {
            (*re, *im) = (2.0 * value.re + 1.0, 2.0 * value.im + 1.0);
        }
        let last = count.saturating_sub(PREDICTOR_TAPS)..count;
        for (at, error) in last.clone().zip(&loop_errors[last]) {
            errors.set(PREDICTOR_TAPS + at, 2.0 * error);
        }
    }
    for (decision, at) in feedback.decisions.iter_mut().zip(count..) {
        *decision = heard.get(at) - errors.get(at);
    }
}

/// The loop works in cells, (y − 1 − j) / 2, where the grid's points are whole numbers.
#[inline(always)]
fn to_cells(values: &Planar, first: usize, cells: &mut [Complex32]) {
    for (cell, (re, im)) in cells.iter_mut().zip(values.re[first..].iter().zip(&values.im[first..])) {
        *cell = Complex32::new(0.5 * re - 0.5, 0.5 * im - 0.5);
    }
}

/// One complex number, twice.
#[inline(always)]
fn twice<S: Simd>(simd: S, value: Complex32) -> f32x4<S> {
    f64x2::splat(simd, bytemuck::must_cast::<_, f64>(value)).bitcast()
}

#[inline(always)]
fn once<S: Simd>(twice: f32x4<S>) -> Complex32 {
    bytemuck::must_cast(twice.bitcast::<f64x2<S>>()[0])
}

/// Taps as the two factors of a complex product: (re, im) × (a, a) + (im, re) × (−b, b).
#[inline(always)]
fn factors(tap: Complex32) -> [Complex32; 2] {
    [Complex32::new(tap.re, tap.re), Complex32::new(-tap.im, tap.im)]
}

/// The feedback loop, in cells. `carried` is what earlier errors add to the first inputs.
///
/// Each symbol waits for the one before, so that chain is kept short: the first tap goes round the others' vectors,
/// and all but a plain rounding is behind a branch that is seldom taken.
#[inline(always)]
fn decide_in_turn<S: Simd>(
    simd: S,
    slicer: Slicer,
    taps: &Notch,
    carried: &[Complex32; GROUP * GROUPS],
    inputs: &[Complex32],
    values: &mut [Complex32],
    errors: &mut [Complex32],
) {
    // Entry GROUP + k holds tap k, from the second on.
    let mut padded = [[Complex32::ZERO; GROUP * (GROUPS + 1) + 1]; 2];
    for (index, &tap) in taps.iter().enumerate().skip(1) {
        [padded[0][GROUP + 1 + index], padded[1][GROUP + 1 + index]] = factors(tap);
    }
    let load = |values: &[Complex32]| f32x8::from_slice(simd, bytemuck::must_cast_slice(&values[..GROUP]));
    let mut pending = [f32x8::splat(simd, 0.0); GROUPS];
    let mut later_taps = [[[f32x8::splat(simd, 0.0); 2]; GROUPS]; GROUP];
    for group in 0..GROUPS {
        pending[group] = load(&carried[GROUP * group..]);
        for (place, taps) in later_taps.iter_mut().enumerate() {
            // For the error of the symbol before this place.
            let from = GROUP * (group + 1) + 1 - place;
            taps[group] = [load(&padded[0][from..]), load(&padded[1][from..])];
        }
    }
    // In memory, or they would crowd the sums out of the registers.
    let later_taps = std::hint::black_box(&later_taps);
    let first_tap = factors(taps[0]).map(|factor| twice(simd, factor));
    let highest = 0.5 * (slicer.edge - 1.0);
    // No error within this on both axes is doubtful. On a checkerboard, rounding is never enough.
    let sure = if slicer.is_square() { 0.5 * (0.5 * DOUBTFUL_ERROR).sqrt() } else { -1.0 };

    let mut error = f32x4::splat(simd, 0.0);
    let outputs = values.as_chunks_mut::<GROUP>().0.iter_mut().zip(errors.as_chunks_mut::<GROUP>().0);
    for (inputs, (values, errors)) in inputs.as_chunks::<GROUP>().0.iter().zip(outputs) {
        macro_rules! step {
            ($place:literal, $half:tt, $pick:ident) => {
                let input = twice(simd, inputs[$place]);
                let two: f64x2<S> = pending[0].split().$half.bitcast();
                let predicted = input + two.$pick(two).bitcast::<f32x4<S>>();
                let value = error.reverse().mul_add(first_tap[1], error.mul_add(first_tap[0], predicted));
                let mut decision = value.round_ties_even();
                if (value - decision.max(-1.0 - highest).min(highest)).abs().simd_gt(sure).any_true() {
                    std::hint::cold_path();
                    decision = soft_decision(simd, slicer, value);
                }
                let straight = f32x8::block_splat(error);
                error = input - decision;
                (values[$place], errors[$place]) = (once(value), once(error));
                // The error before goes through the later taps only now, as the CPU runs its oldest instructions first.
                let crossed = straight.slide_within_blocks::<1>(straight);
                for group in ($place + 1) / GROUP..GROUPS - usize::from($place == 0) {
                    let taps = &later_taps[$place][group];
                    pending[group] = crossed.mul_add(taps[1], straight.mul_add(taps[0], pending[group]));
                }
            };
        }
        step!(0, 0, zip_low);
        step!(1, 0, zip_high);
        step!(2, 1, zip_low);
        step!(3, 1, zip_high);
        for group in 1..GROUPS {
            pending[group - 1] = pending[group];
        }
        pending[GROUPS - 1] = f32x8::splat(simd, 0.0);
    }
}

/// In cells. A doubtful decision gives way to the value itself, so that the loop coasts through an impulse.
#[inline(always)]
fn soft_decision<S: Simd>(simd: S, slicer: Slicer, value: f32x4<S>) -> f32x4<S> {
    let point = value.mul_add(2.0, 1.0);
    let nearest = slicer.decide(simd, Parts { re: point.unzip_low(point), im: point.unzip_high(point) });
    let nearest = nearest.re.zip_low(nearest.im);
    let error = point - nearest;
    let squares = error * error;
    let doubt = (squares + squares.reverse() - DOUBTFUL_ERROR).max(0.0).min(1.0);
    error.mul_add(doubt, nearest).mul_add(0.5, -0.5)
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::cpu::filter::{FLAT, Filter};
    use crate::cpu::tests::{grids, on_every_set, random_point, ring_of};
    use crate::{Constellation, InstructionSet};

    const FIRST: usize = 40;
    const KNOWN: usize = 21;

    #[test]
    fn both_forms_are_the_plain_recursion_over_blocks_of_any_length() {
        on_every_set!(|simd, random| for points in grids() {
            let slicer = Slicer::new(&Constellation::new(&points).unwrap());
            let sent = Vec::from_iter((0..700).map(|_| {
                let (i, q) = points[random.random_range(0..points.len())];
                Complex32::new(i.into(), q.into())
            }));
            // One in ten is doubtful, or beyond the grid.
            let heard = Vec::from_iter(
                sent.iter()
                    .enumerate()
                    .map(|(at, symbol)| symbol + random_point(random, if at % 10 == 3 { 1.6 } else { 0.3 })),
            );
            let lock = Lock { omega: 0.01, ..Lock::plain(FIRST as i32, 0.0) };
            let turn = |symbols: f32| Complex32::cis(lock.omega * symbols);
            let arriving = heard.iter().enumerate().map(|(at, value)| value * turn(at as f32 - FIRST as f32));
            let (ring, plan) = ring_of(&Vec::from_iter(arriving));
            let notch: Notch = std::array::from_fn(|_| random_point(random, 0.04));
            let source = Source { ring: &ring, plan: &plan, filter: &Filter::new(&FLAT), notch: Some(&notch) };
            let predict = |values: &[Complex32], at: usize| -> Complex32 {
                (1..=PREDICTOR_TAPS).map(|lag| notch[lag - 1] * turn(-(lag as f32)) * values[at - lag]).sum()
            };
            let (mut reader, mut out) = (Reader::default(), Planar::with_room(700));

            read_notched(simd, source, lock, 600, &mut reader, &mut out);
            for at in FIRST..FIRST + 600 {
                assert!((out.get(at - FIRST) - heard[at] - predict(&heard, at)).norm() < 2e-3, "{at}");
            }

            let mut preamble = Planar::with_room(KNOWN);
            preamble.fill(&sent[FIRST..FIRST + KNOWN], false);
            let mut feedback = Feedback::new(source, slicer).unwrap();
            let mut start = 0;
            for length in [KNOWN, 32, 1, 7, 33, MAX_BLOCK, 130] {
                let block = (lock.after(start as i32), start..start + length);
                read_with_feedback(
                    simd,
                    &mut feedback,
                    block,
                    (start == 0).then_some(&preamble),
                    &mut reader,
                    &mut out,
                );
                start += length;
            }
            let mut errors = heard.clone();
            for at in FIRST..FIRST + start {
                let value = heard[at] + predict(&errors, at);
                assert!((out.get(at - FIRST) - value).norm() < 1e-2, "{at} with {} points", points.len());
                // The value that it gave, so that rounding cannot tip a decision the other way.
                let value = out.get(at - FIRST);
                let nearest = slicer.decide_one(simd, value);
                let doubt = ((value - nearest).norm_sqr() - DOUBTFUL_ERROR).clamp(0.0, 1.0);
                errors[at] -= if at < FIRST + KNOWN { sent[at] } else { nearest + (value - nearest) * doubt };
            }
        });
    }
}
