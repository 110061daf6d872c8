//! Spread bursts: their frames, and the dispatches that take them as far as `demap.wgsl`.

use crate::layout::Effort;
use headwater_phy::plan::RingTime;
use headwater_phy::plan::spread::{FrameKey, NO_CLASS, subset_classes};
use headwater_phy::plan::tuning::{EXCISION_MARGIN, TRELLIS_OVERLAP};
use headwater_phy::{BurstJob, CODES, Constellation, Framer, MAX_INTERVALS, STATES};
use headwater_shaders::Stage;

use crate::layout::{Job, Step, THREADS};
use crate::script::Script;
use crate::tables::{Tables, packed};

/// Entries of `work` before a frame's rows.
pub const FRAME_HEADER: u32 = 2;
pub const FRAME_WORDS: usize = 6 + MAX_INTERVALS / 4;

/// A frame job.
struct Frame {
    key: FrameKey,
    band: u32,
    at: u32,
    /// From the first that uses it to the last.
    jobs: std::ops::Range<u32>,
}

/// The frames of a batch. One that an earlier batch has read is despread again, which costs a device next to nothing.
#[derive(Default)]
pub struct Frames {
    frames: Vec<Frame>,
    /// Entries of `work` that the frames and the bursts' notes take, each from a start that is known only at the end.
    frames_length: u64,
    notes_length: u64,
    any_trellis: bool,
}

impl Frames {
    /// Fills in what the device's job number `index` needs if it is spread.
    pub fn describe(&mut self, job: &BurstJob, index: u32, described: &mut Job, tables: &mut Tables) {
        let Some(spread) = &job.spread else { return };
        let (framer, count) = (&spread.framer, spread.frames(job.symbols()));
        for later in 0..count {
            let key = FrameKey::new(spread, &described.plan, later);
            match self.frames.last_mut().filter(|last| last.band == described.band && last.key.is_same_frame(&key)) {
                Some(last) => last.jobs.end = index + 1,
                None => {
                    self.frames.push(Frame {
                        key,
                        band: described.band,
                        at: self.frames_length as u32,
                        jobs: index..index + 1,
                    });
                    self.frames_length +=
                        u64::from(FRAME_HEADER) + 4 * (framer.codes.frame_chips() + EXCISION_MARGIN) as u64;
                }
            }
        }
        described.framer_at = tables.framer_at(framer, &job.format);
        described.first_row = spread.first_row.into();
        described.frames_at = self.frames[self.frames.len() - count].at;
        described.notes_at = self.notes_length as u32;
        // As `framer.wgsl` divides them.
        let survivors = (job.data_symbols.div_ceil(THREADS) + TRELLIS_OVERLAP as u32) * THREADS;
        let trellis = framer.trellis.map_or(0, |_| 2 * job.data_symbols + survivors);
        self.notes_length += u64::from(1 + job.data_symbols + trellis);
        self.any_trellis |= framer.trellis.is_some();
    }

    /// Puts the frames and the notes in `work` from `start` on, and returns where they end.
    pub fn place(&mut self, start: u64, jobs: &mut [Job]) -> u64 {
        let moved = |at: &mut u32, by: u64| *at = at.wrapping_add(by as u32);
        self.frames.iter_mut().for_each(|frame| moved(&mut frame.at, start));
        for job in jobs.iter_mut().filter(|job| job.framer_at != 0) {
            moved(&mut job.frames_at, start);
            moved(&mut job.notes_at, start + self.frames_length);
        }
        start + self.frames_length + self.notes_length
    }

    /// Lists the frames as `frame_of` in `frame.wgsl` reads them.
    pub fn list(&self, tables: &mut Tables) -> Step {
        let words = self.frames.iter().flat_map(|Frame { key, at, jobs, .. }| {
            let mut words = [0; FRAME_WORDS];
            let RingTime([fraction, whole]) = key.start.into();
            let head = [*at, jobs.start, jobs.end, fraction, whole, key.drift.to_bits()];
            let known = head.into_iter().chain(packed(key.codes.frame_hops(key.frame)));
            words.iter_mut().zip(known).for_each(|(word, value)| *word = value);
            words
        });
        Step { list_at: tables.list(words), ..Step::of(self.frames.len()) }
    }

    /// Adds one pass's dispatches. Each pass after the plain one is a round of excision, if the device finds a need.
    pub fn run(&self, effort: Effort, frames: Step, jobs: Step, script: &mut Script) {
        let intervals = self.frames.iter().map(|frame| u32::from(frame.key.codes.intervals)).max();
        let Some(intervals) = intervals.filter(|_| effort != Effort::Ranging) else { return };
        if effort != Effort::Plain {
            script.dispatch(Stage::Respread, intervals, frames);
        }
        (0..2).for_each(|resume| script.dispatch(Stage::Excise, 1, Step { resume, ..frames }));
        script.dispatch(Stage::Despread, intervals, frames);
        script.dispatch(Stage::Deframe, 1, jobs);
        if self.any_trellis {
            script.dispatch(Stage::Viterbi, 1, jobs);
        }
    }
}

/// As `framer_of` in `framer.wgsl` reads them.
pub fn framer_words(framer: &Framer, constellation: &Constellation) -> Vec<u32> {
    let codes = &framer.codes;
    let (period, pattern) = framer.trellis.map_or((0, 0), |trellis| (trellis.period, trellis.coded_bytes));
    let pattern = (u32::from(pattern) & ((1 << period) - 1)) as u8;
    let head = [codes.intervals, codes.active, u8::from(!codes.all_hop), framer.subframe_rows, period, pattern];
    let branches = framer.trellis.map(|trellis| trellis.branches).unwrap_or_default();
    let branches = branches.map(|ways| ways.map(|(from, subset)| from | subset << 3));
    let classes = subset_classes(constellation).unwrap_or([[NO_CLASS; 2]; STATES]);
    let sequence: [u8; CODES / 8] = codes.sequence.to_le_bytes();
    let bytes =
        [&sequence, &framer.turns[..], &framer.by_turn(), branches.as_flattened(), classes.as_flattened()].concat();
    head.into_iter().map(u32::from).chain(packed(&bytes)).collect()
}
