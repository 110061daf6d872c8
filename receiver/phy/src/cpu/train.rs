//! Train: least-squares equalizer taps, from the preamble and then from decisions.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::equalize::{Pass, equalize};
use super::filter::{FLAT, Filter, Lock, Source, read};
use super::lanes::{LANES, Lanes, Planar, ramp, splat};
use super::scratch::Scratch;
use crate::plan::tuning::*;
use crate::solve::solve;
use crate::{Complex32, Taps};

/// Inputs before a symbol that its taps reach.
const HISTORY: usize = EQUALIZER_TAPS - 1 - MAIN_TAP;

/// Shifts of time and phase from the preamble's lock. Symbol-spaced taps cannot mend a sampling time at which the
/// band's two edges cancel, and an alternating preamble shows only the phase at those edges.
const STARTS: [(f32, f32); TRAINING_STARTS] =
    [(0.0, 0.0), (0.0, 0.7), (0.0, -0.7), (0.25, 0.0), (-0.25, 0.0), (0.5, 0.0)];

#[derive(Clone, Copy, Debug)]
pub struct Trained {
    /// Scaled to keep the burst's power, so that the lock's gain still tells its level.
    pub taps: Taps,
    pub lock: Lock,
    /// The share of the symbols' energy that the taps leave as error.
    pub error_share: f32,
    pub unequalized_match: f32,
}

/// Improves on `taps`. Only a `thorough` training tries other starts.
pub fn train<S: Simd>(
    simd: S,
    pass: Pass<'_>,
    lock: Lock,
    taps: &Taps,
    thorough: bool,
    scratch: &mut Scratch,
) -> Trained {
    let mut from = |(time, phase): (f32, f32)| {
        let lock = Lock { time: lock.time + time, phase: lock.phase + phase, ..lock };
        let start = Trained { taps: *taps, lock, error_share: f32::MAX, unequalized_match: 0.0 };
        converge(simd, pass, start, phase != 0.0, scratch)
    };
    let first = from(STARTS[0]);
    let energy: f32 = first.taps.iter().map(Complex32::norm_sqr).sum();
    let mild = first.taps[MAIN_TAP].norm_sqr() > (1.0 - MILD_ECHO_SHARE) * energy && first.error_share < 0.05;
    if !thorough || mild {
        return first;
    }
    let better =
        |best: Trained, next: Trained| if next.error_share < BETTER_SHARE * best.error_share { next } else { best };
    let best = STARTS[1..].iter().map(|&start| from(start)).fold(first, better);
    Trained { unequalized_match: first.unequalized_match, ..best }
}

/// Fits and decides in turn until the error stops falling. If `turned`, the preamble's phase is not to be trusted.
fn converge<S: Simd>(simd: S, pass: Pass<'_>, start: Trained, turned: bool, scratch: &mut Scratch) -> Trained {
    let head = pass.source.plan.head_symbols as usize;
    let mut trained = start;
    let mut last_error = f32::MAX;
    for round in 0..TRAINING_ROUNDS {
        let filter = Filter::new(&trained.taps, pass.notch);
        let pass = Pass { source: Source { filter: &filter, ..pass.source }, ..pass };
        let mut count = pass.preamble.len();
        if round > 0 {
            let run = equalize(simd, pass, trained.lock, 0.0, 0..head, scratch);
            // Echoes also make data look like an impulse after an alternating preamble.
            count = if run.clean_until > count + MIN_BLOCK { run.clean_until } else { head };
            trained.lock = run.head;
        } else if turned {
            scratch.symbols.make_room(head);
            read(simd, pass.source, trained.lock, head, &mut scratch.unfiltered, &mut scratch.symbols, 0);
            count = head;
        }
        let Some(next) = fit(simd, pass, &trained, count, scratch) else { break };
        trained = next;
        if round > 0 {
            if trained.error_share > BETTER_SHARE * last_error || trained.taps == FLAT {
                break;
            }
            last_error = trained.error_share;
        }
    }
    trained
}

/// The sum of conj(a) × b over `count` values of each.
#[inline(always)]
fn inner<S: Simd>(simd: S, a: (&Planar, usize), b: (&Planar, usize), count: usize) -> Complex32 {
    let mut sum = Lanes::zero(simd);
    for at in (0..count).step_by(LANES) {
        sum = sum
            + a.0.load(simd, a.1 + at).first(simd, count - at).conj()
                * b.0.load(simd, b.1 + at).first(simd, count - at);
    }
    sum.sum()
}

/// Writes what the equalizer should put out before any derotation: the first `count` symbols, through the notches.
#[inline(always)]
fn write_target<S: Simd>(simd: S, pass: Pass<'_>, lock: Lock, count: usize, scratch: &mut Scratch) {
    let target = &mut scratch.halves[1];
    target.fill(pass.preamble, lock.mirrored);
    for at in (pass.preamble.len()..count).step_by(LANES) {
        target.store(at, pass.slicer.decide(simd, scratch.symbols.load(simd, at)));
    }
    for at in (0..count).step_by(LANES) {
        let turn = Lanes::phasors(simd, (ramp(simd) + at as f32).mul_add(lock.omega, lock.phase));
        target.store(at, target.load(simd, at) * turn.scale(splat(simd, 1.0 / lock.gain)));
    }
    if let Some(notch) = pass.notch {
        for at in (0..count).rev() {
            let smear: Complex32 = notch.iter().zip((0..at).rev()).map(|(tap, from)| tap * target.get(from)).sum();
            target.set(at, target.get(at) + smear);
        }
    }
}

/// One least-squares fit over the first `count` symbols, drawn gently toward the old taps.
#[simd]
fn fit<S: Simd>(simd: S, pass: Pass<'_>, old: &Trained, count: usize, scratch: &mut Scratch) -> Option<Trained> {
    const LAST: usize = EQUALIZER_TAPS - 1;
    write_target(simd, pass, old.lock, count, scratch);
    let notches = Filter::new(&FLAT, pass.notch);
    let along = Lock { phase: 0.0, omega: 0.0, gain: old.lock.gain, ..old.lock.after(-(HISTORY as i32)) };
    let [input, target] = &mut scratch.halves;
    read(simd, Source { filter: &notches, ..pass.source }, along, count + LAST, &mut scratch.unfiltered, input, 0);

    // Tap i sees the input from LAST − i on. Each diagonal of the matrix follows from its first entry.
    let mut matrix = [[Complex32::ZERO; EQUALIZER_TAPS]; EQUALIZER_TAPS];
    let mut cross = [Complex32::ZERO; EQUALIZER_TAPS];
    for column in 0..EQUALIZER_TAPS {
        cross[column] = inner(simd, (input, LAST - column), (target, 0), count) * old.lock.gain;
        matrix[0][column] = inner(simd, (input, LAST), (input, LAST - column), count);
        for row in 1..EQUALIZER_TAPS - column {
            let product = |at: usize| input.get(at + LAST - row).conj() * input.get(at + LAST - row - column);
            matrix[row][row + column] = matrix[row - 1][row - 1 + column] + product(0) - product(count);
        }
    }
    let wanted = inner(simd, (target, 0), (target, 0), count).re * old.lock.gain * old.lock.gain;
    let heard = matrix[MAIN_TAP][MAIN_TAP].re;

    let prior = PRIOR_SYMBOLS * heard / count as f32;
    let mut taps: Taps = std::array::from_fn(|tap| cross[tap] + old.taps[tap] * prior);
    let pulled = taps;
    (0..EQUALIZER_TAPS).for_each(|tap| matrix[tap][tap] += prior);
    let evidence = solve(&mut matrix, &mut taps);
    let explained = (0..EQUALIZER_TAPS)
        .map(|tap| (taps[tap].conj() * (2.0 * cross[tap] - pulled[tap])).re + prior * taps[tap].norm_sqr());
    let freedom = (count as f32 - EQUALIZER_TAPS as f32).max(0.5 * count as f32);
    let noise = (wanted - explained.sum::<f32>()).max(1e-5 * wanted) / freedom;

    // Taps that noise explains only add noise, and cost time.
    let main = taps[MAIN_TAP];
    taps = taps.map(|tap| if tap.norm_sqr() * evidence > TAP_SIGNIFICANCE * noise { tap } else { Complex32::ZERO });
    taps[MAIN_TAP] = main;
    let flat = taps.iter().filter(|&&tap| tap != Complex32::ZERO).count() == 1;
    let scale = if flat { main } else { main * ((wanted / heard).sqrt() / main.norm()) };
    let trained = Trained {
        taps: if flat { FLAT } else { taps.map(|tap| tap / scale) },
        lock: Lock { gain: old.lock.gain * scale.norm(), phase: old.lock.phase - scale.arg(), ..old.lock },
        error_share: noise * count as f32 / wanted,
        unequalized_match: cross[MAIN_TAP].norm_sqr() / (heard * wanted),
    };
    (trained.error_share.is_finite() && trained.lock.gain.is_normal()).then_some(trained)
}
