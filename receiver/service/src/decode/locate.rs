//! `--timestamp auto`: where a recording lies in its plan.

use std::collections::VecDeque;

use anyhow::{Context, Result};
use headwater_engine::docsis::Message;
use headwater_engine::{MASTER_CLOCK_HZ, PortConfig, Standard, Ucd};
use headwater_iq::{Recording, Source};
use headwater_lab::{Arrival, Fix, Hunter, NoFix, Timetable};

use super::{DecodeArgs, is_pipe};

/// A search ends with this many bursts, once they span long enough to show the clock's rate,
const ENOUGH_BURSTS: usize = 100;
const ENOUGH_S: f64 = 0.03;
/// or after this much of the recording.
const MAX_SEARCHED_BYTES: usize = 256 << 20;
/// A recording that starts before its plan is searched in so many more places.
const LATER_SEARCHES: usize = 32;
/// The clock wraps in 419 s, so a port tells past from future within this.
const REACH_S: f64 = 200.0;
/// The plan's MAPs are kept only once their UCD is known, and this many UCDs are looked for.
const MAX_UCDS: usize = 1024;
const SECOND: i64 = MASTER_CLOCK_HZ as i64;

/// Blocks that were read for the search, each with its first sample.
pub(super) type Held = VecDeque<(i64, Vec<u8>)>;

struct Locator<'a> {
    args: &'a DecodeArgs,
    config: PortConfig,
    timetable: Timetable,
    ucds: Vec<Ucd>,
    /// For about each second of the plan: a MAP's count, and its record.
    marks: Vec<(i64, u64)>,
}

/// Also gives the first of the plan's records whose MAP is of use. `None` if the plan has no MAPs, so that there is
/// no place to find.
pub(super) fn locate(
    args: &DecodeArgs,
    recording: &mut Recording,
    config: PortConfig,
    held: &mut Held,
) -> Result<Option<(Fix, u64)>> {
    let mut locator = Locator { args, config, timetable: Timetable::default(), ucds: Vec::new(), marks: Vec::new() };
    if !locator.read_plan(config.standard)? {
        return Ok(None);
    }
    let name = recording.info().name.clone();
    let (arrivals, end_sample) = locator.hunt(recording, 0, Some(held))?;
    let fix = match (locator.timetable.locate(arrivals, config), end_sample) {
        (Err(cause), Some(end_sample)) if !is_pipe(&args.source) => locator.search_later(end_sample)?.ok_or(cause),
        (outcome, _) => outcome,
    };
    let advice = match fix {
        Err(NoFix::TooFewBursts(0)) if locator.ucds.iter().all(|ucd| ucd.scdma.is_some()) => {
            " (spread S-CDMA bursts cannot be found without it, so give --timestamp its count)"
        }
        Err(NoFix::TooFewBursts(0)) => " (check --frequency, --sample-rate, --format and --swap-iq)",
        _ => "",
    };
    let fix = fix.with_context(|| format!("{name}: --timestamp auto found no place in the plan{advice}"))?;
    if fix.ambiguous {
        tracing::warn!("{name}: the bursts may fit the plan in more than one place, so the SIDs may be wrong");
    }
    let oldest_count = fix.follower.count_at(0) - (REACH_S / 2.0) as i64 * SECOND;
    let first_record = locator.marks.iter().find(|mark| mark.0 >= oldest_count).map_or(0, |mark| mark.1);
    Ok(Some((fix, first_record)))
}

impl Locator<'_> {
    /// Returns whether it has MAPs. Its faults are left for the decoding to tell.
    fn read_plan(&mut self, standard: Standard) -> Result<bool> {
        let (Self { timetable, ucds, marks, args, .. }, mut has_maps) = (self, false);
        // A capture may start long before a channel's UCD comes round, so the first pass takes only UCDs.
        for with_maps in [false, true] {
            let mut reader = args.open_plan()?;
            while !timetable.is_full()
                && let Some(frame) = reader.next_frame()?
            {
                match Message::parse(frame) {
                    Ok(Message::Ucd(ucd)) => {
                        let is_new = timetable.add_ucd(&ucd, standard) && ucds.len() < MAX_UCDS && !ucds.contains(&ucd);
                        ucds.extend(is_new.then_some(ucd));
                    }
                    Ok(Message::Map(map)) if with_maps => {
                        timetable.add_map(&map);
                        has_maps = true;
                        let count = timetable.counts().map(|counts| counts.end);
                        let due = count.filter(|count| marks.last().is_none_or(|mark| count - mark.0 >= SECOND));
                        marks.extend(due.map(|count| (count, reader.record())));
                    }
                    _ => {}
                }
            }
        }
        Ok(has_maps)
    }

    /// The first bursts from a sample on, and where the search ended unless the recording did.
    fn hunt(
        &self,
        recording: &mut Recording,
        from_sample: i64,
        mut held: Option<&mut Held>,
    ) -> Result<(Vec<Arrival>, Option<i64>)> {
        let (config, stride) = (self.config, recording.info().stride());
        let backend = self.args.backend.create(config.feed_spec().with_context(|| recording.info().name.clone())?)?;
        let (mut hunter, mut arrivals) = (Hunter::new(config, backend, &self.ucds)?, Vec::new());
        let (enough_bytes, mut bytes) = ((ENOUGH_S * config.sample_rate_hz) as usize * stride, 0);
        let found = |hunter: &mut Hunter| Vec::from_iter(std::iter::from_fn(|| hunter.poll()).filter_map(|it| it.1));
        let mut end_sample = None;
        while end_sample.is_none()
            && let Some(block) = recording.read()?
        {
            let end = block.first_sample + (block.bytes.len() / stride) as i64;
            if end > from_sample {
                hunter.handle_samples(block.first_sample, block.bytes)?;
                bytes += block.bytes.len();
                held.iter_mut().for_each(|held| held.push_back((block.first_sample, block.bytes.to_vec())));
                arrivals.extend(found(&mut hunter));
                let enough = arrivals.len() >= ENOUGH_BURSTS && bytes >= enough_bytes;
                end_sample = (enough || bytes >= MAX_SEARCHED_BYTES).then_some(end);
            }
        }
        hunter.finish()?;
        arrivals.extend(found(&mut hunter));
        Ok((arrivals, end_sample))
    }

    /// Steps through the rest of the recording by half the plan's length.
    fn search_later(&mut self, mut searched_until: i64) -> Result<Option<Fix>> {
        let (Some(counts), config) = (self.timetable.counts(), self.config) else { return Ok(None) };
        let samples = |counts: i64| (counts as f64 / SECOND as f64 * config.sample_rate_hz) as i64;
        let open = || Recording::open(&self.args.source, &self.args.port.source.hints());
        let (mut recording, mut from_sample) = (open()?, 0);
        for _ in 0..LATER_SEARCHES {
            from_sample = searched_until.max(from_sample + samples((counts.end - counts.start).min(20 * SECOND)) / 2);
            if from_sample as f64 > REACH_S * config.sample_rate_hz {
                break;
            }
            let (arrivals, end_sample) = self.hunt(&mut recording, from_sample, None)?;
            if let Ok(rough) = self.timetable.locate(arrivals, config)
                && !rough.ambiguous
            {
                // The clock must be known best where the decoding begins.
                let (arrivals, _) =
                    self.hunt(&mut open()?, samples(counts.start - rough.follower.count_at(0)), None)?;
                let fix = self.timetable.locate(arrivals, config).ok().filter(|fix| !fix.ambiguous);
                return Ok(Some(fix.unwrap_or(rough)));
            }
            let Some(end_sample) = end_sample else { break };
            searched_until = end_sample;
        }
        Ok(None)
    }
}

/// What was found, with the clock's rate as it stands at the end.
pub(super) fn describe(fix: &Fix, said_centre_hz: f64) -> String {
    let roughly = if fix.follower.knows_rate() { "" } else { " (a guess, from so short a time)" };
    format!(
        "found --timestamp {} from {} bursts; the recorder's tuning is {:+.0} Hz off, and its clock {:+.1} ppm{roughly}",
        fix.config.anchor.timestamp.wrapping_add(fix.config.anchor.fraction.round() as u32),
        fix.matched,
        fix.config.centre_hz - said_centre_hz,
        fix.follower.rate_error_ppm(),
    )
}
