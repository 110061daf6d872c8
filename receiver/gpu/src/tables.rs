//! The shaders' `tables`: constants that every device has, and one port's filters, formats and framers.

use std::any::Any;
use std::f64::consts::TAU;
use std::sync::Arc;

use bytemuck::{Zeroable, cast};
use headwater_phy::galois::{EXP, LOG};
use headwater_phy::params::interpolator_taps;
use headwater_phy::params::spread::{NO_CLASS, subset_classes};
use headwater_phy::stream::Passband;
use headwater_phy::{BurstFormat, Code, Complex32, Interleaver, MAX_INTERVALS, ReedSolomon, STATES};
use headwater_shaders::limits::LOG_OF_ZERO;
use rustc_hash::FxHashMap;

use crate::driver::{Buffer, Command};
use crate::layout::{self, Format, Framer};
use crate::memory::{Lease, Memory, NoRoom};
use crate::upload::Gather;

/// Entries that nothing uses any more are looked for whenever there are this many, or twice as many as last time.
const LEAST_SWEEP: usize = 256;

/// A complex number, a real one or eight bytes.
pub type Entry = [u32; 2];

pub fn constants() -> Box<layout::Tables> {
    let mut tables: Box<layout::Tables> = bytemuck::zeroed_box();
    tables.interpolator = *interpolator_taps();
    for (index, twiddle) in tables.twiddles.iter_mut().enumerate().skip(1) {
        let half = 1 << index.ilog2();
        let angle = -TAU * (index - half) as f64 / (2 * half) as f64;
        *twiddle = Complex32::new(angle.cos() as f32, angle.sin() as f32);
    }
    for (entry, &power) in tables.powers.iter_mut().zip(&EXP[..LOG_OF_ZERO as usize]) {
        *entry = power.into();
    }
    tables.logs = LOG.map(u32::from);
    tables.logs[0] = LOG_OF_ZERO;
    tables
}

fn packed(bytes: &[u8]) -> impl Iterator<Item = Entry> {
    bytes.chunks(8).map(|chunk| {
        let mut eight = [0; 8];
        eight[..chunk.len()].copy_from_slice(chunk);
        cast(eight)
    })
}

/// What is on the device of something that jobs share.
struct Kept<T> {
    described: T,
    /// Keeps the address that is the key from being used again.
    source: Arc<dyn Any + Send + Sync>,
    _lease: Lease,
}

struct Cache<K, T> {
    kept: FxHashMap<K, Kept<T>>,
    sweep_at: usize,
}

impl<K, T> Default for Cache<K, T> {
    fn default() -> Self {
        Self { kept: FxHashMap::default(), sweep_at: LEAST_SWEEP }
    }
}

impl<K, T> Cache<K, T> {
    /// A job holds its sources until its results are back, so one that only this holds is out of use.
    fn sweep(&mut self) {
        if self.kept.len() >= self.sweep_at {
            self.kept.retain(|_, kept| Arc::strong_count(&kept.source) > 1);
            self.sweep_at = LEAST_SWEEP.max(2 * self.kept.len());
        }
    }
}

/// Everything is uploaded once, with the first batch that needs it, and is found again by its address.
#[derive(Default)]
pub struct Tables {
    formats: Cache<usize, Format>,
    /// By the addresses of the framer and of the format.
    framers: Cache<(usize, usize), (Framer, Arc<BurstFormat>)>,
    passbands: Cache<usize, u32>,
    /// Entries that the device lacks, with their places in bytes.
    unsent: Vec<(u64, Vec<Entry>)>,
}

impl Tables {
    pub fn add(&mut self, memory: &Memory, entries: Vec<Entry>) -> Result<Lease, NoRoom> {
        let lease = memory.lease(Buffer::Tables, entries.len() as u64)?;
        self.unsent.push((lease.bytes().start, entries));
        Ok(lease)
    }

    pub fn format(&mut self, memory: &Memory, format: &Arc<BurstFormat>) -> Result<Format, NoRoom> {
        let key = Arc::as_ptr(format).addr();
        if let Some(kept) = self.formats.kept.get(&key) {
            return Ok(kept.described);
        }
        let constellation = &format.constellation;
        let cells = constellation.side().pow(2);
        let labels = constellation.labels()[..cells].iter().map(|&label| [label.into(), 0]);
        let preamble = format.preamble.iter().map(|&symbol| cast(symbol));
        let lease = self.add(memory, labels.chain(preamble).chain(packed(&format.scrambler)).collect())?;
        let code = match format.code {
            Code::Uncoded => ReedSolomon { data_bytes: 0, parity_bytes: 0, interleaver: Interleaver::Off },
            Code::ReedSolomon(code) => code,
        };
        let (even_blocks, depth) = match code.interleaver {
            Interleaver::Off => (0, 1),
            Interleaver::Fixed { depth } => (0, depth),
            Interleaver::Even { max_depth } => (1, max_depth),
        };
        let described = Format {
            side: constellation.side() as u32,
            bits: constellation.bits() as u32,
            checkerboard: constellation.checkerboard().map_or(0, |parity| 1 + u32::from(parity)),
            differential: format.differential.into(),
            mean_energy: constellation.mean_energy(),
            preamble_energy: format.preamble.iter().map(Complex32::norm_sqr).sum(),
            even_blocks,
            depth: depth.max(1).into(),
            data_bytes: code.data_bytes.into(),
            parity_bytes: code.parity_bytes.into(),
            reflect_bytes: format.reflect_bytes.into(),
            labels_at: lease.at,
            preamble_at: lease.at + cells as u32,
            scrambler_at: lease.at + (cells + format.preamble.len()) as u32,
            scrambler_bytes: format.scrambler.len() as u32,
        };
        self.formats.kept.insert(key, Kept { described, source: format.clone(), _lease: lease });
        Ok(described)
    }

    pub fn framer(
        &mut self,
        memory: &Memory,
        framer: &Arc<headwater_phy::Framer>,
        format: &Arc<BurstFormat>,
    ) -> Result<Framer, NoRoom> {
        let key = (Arc::as_ptr(framer).addr(), Arc::as_ptr(format).addr());
        if let Some(kept) = self.framers.kept.get(&key) {
            return Ok(kept.described.0);
        }
        let branches = framer.trellis.map(|trellis| trellis.branches).unwrap_or_default();
        let branches = branches.map(|ways| ways.map(|(from, subset)| from | subset << 3));
        let classes = subset_classes(&format.constellation).unwrap_or([[NO_CLASS; 2]; STATES]);
        let bytes = [&framer.turns, &framer.by_turn(), branches.as_flattened(), classes.as_flattened()].concat();
        let lease = self.add(memory, packed(&bytes).collect())?;
        let entry_at = |bytes_before: usize| lease.at + (bytes_before / size_of::<Entry>()) as u32;
        let mut described = Framer {
            intervals: framer.codes.intervals.into(),
            active_rows: framer.codes.active.into(),
            subframe_rows: framer.subframe_rows.into(),
            turns_at: entry_at(0),
            by_turn_at: entry_at(MAX_INTERVALS),
            branches_at: entry_at(2 * MAX_INTERVALS),
            classes_at: entry_at(2 * MAX_INTERVALS + size_of_val(&branches)),
            ..Framer::zeroed()
        };
        if let Some(trellis) = &framer.trellis {
            described.trellis_period = trellis.period.into();
            described.trellis_pattern = u32::from(trellis.coded_bytes) & ((1 << trellis.period) - 1);
        }
        let kept = Kept { described: (described, format.clone()), source: framer.clone(), _lease: lease };
        self.framers.kept.insert(key, kept);
        Ok(described)
    }

    /// Where a line's filter has its complex taps, phase after phase.
    pub fn weights_at(&mut self, memory: &Memory, passband: &Arc<Passband>) -> Result<u32, NoRoom> {
        let key = Arc::as_ptr(passband).addr();
        if let Some(kept) = self.passbands.kept.get(&key) {
            return Ok(kept.described);
        }
        let phases = passband.weights.chunks_exact(2 * passband.taps).map(|phase| phase.split_at(passband.taps));
        let taps = phases.flat_map(|(re, im)| re.iter().zip(im).map(|(re, im)| [re.to_bits(), im.to_bits()]));
        let lease = self.add(memory, taps.collect())?;
        let at = lease.at;
        self.passbands.kept.insert(key, Kept { described: at, source: passband.clone(), _lease: lease });
        Ok(at)
    }

    pub fn write_unsent<'a>(&'a self, gather: &mut Gather<'a>, commands: &mut Vec<Command>) {
        let writes = self.unsent.iter().map(|(at, entries)| (*at, bytemuck::cast_slice(entries)));
        commands.extend(writes.map(|(at, bytes)| gather.write(Buffer::Tables, at, bytes)));
    }

    /// Call this once what [`Self::write_unsent`] gave is staged.
    pub fn mark_sent(&mut self) {
        self.unsent.clear();
        self.framers.sweep();
        self.formats.sweep();
        self.passbands.sweep();
    }
}
