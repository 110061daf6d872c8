//! A port's entries of the shaders' `tables`: its filters, burst formats and S-CDMA framers.
//!
//! Many jobs share each of them through an `Arc`. It is uploaded once, with the first batch that needs it, and is then
//! found again by its address.

use std::any::Any;
use std::hash::Hash;
use std::sync::Arc;

use bytemuck::{Zeroable, cast, cast_slice};
use headwater_phy::params::subsets::{NO_CLASS, subset_classes};
use headwater_phy::stream::Passband;
use headwater_phy::{BurstFormat, Code, Complex32, Framer, Interleaver, MAX_INTERVALS, ReedSolomon, STATES};
use rustc_hash::FxHashMap;

use crate::driver::Buffer;
use crate::layout::{WgslFormat, WgslFramer};
use crate::memory::{DeviceMemory, Lease, OutOfMemory};
use crate::upload::UploadBuilder;

/// A cache evicts its unused items once it has this many, or twice as many as its last eviction left.
const MIN_EVICTION_SIZE: usize = 256;

/// An entry of `tables`: a complex number, a real one, or eight bytes.
pub type TableEntry = [u32; 2];

#[derive(Default)]
pub struct TableCache {
    formats: AddressCache<usize, WgslFormat>,
    /// The key is the addresses of the framer and of the format.
    framers: AddressCache<(usize, usize), FramerForFormat>,
    /// Each value is an offset into `tables`.
    passbands: AddressCache<usize, u32>,
    /// The entries that the device does not have yet.
    unsent: Vec<UnsentEntries>,
}

/// A framer's classes of points depend on the format's constellation.
struct FramerForFormat {
    descriptor: WgslFramer,
    /// Holding it keeps its address from being used again.
    _format: Arc<BurstFormat>,
}

struct UnsentEntries {
    start_byte: u64,
    entries: Vec<TableEntry>,
}

impl TableCache {
    /// Leases space for some entries, which go with the next upload.
    pub fn add(&mut self, memory: &DeviceMemory, entries: Vec<TableEntry>) -> Result<Lease, OutOfMemory> {
        let lease = memory.lease(Buffer::Tables, entries.len() as u64)?;
        self.unsent.push(UnsentEntries { start_byte: lease.bytes().start, entries });
        Ok(lease)
    }

    /// A format's entries are its labels, its preamble and its scrambler's sequence, in that order.
    pub fn format(&mut self, memory: &DeviceMemory, format: &Arc<BurstFormat>) -> Result<WgslFormat, OutOfMemory> {
        let key = Arc::as_ptr(format).addr();
        if let Some(descriptor) = self.formats.get(&key) {
            return Ok(*descriptor);
        }
        let constellation = &format.constellation;
        let cells = constellation.side().pow(2);
        let labels = constellation.labels()[..cells].iter().map(|&label| [label.into(), 0]);
        let preamble = format.preamble.iter().map(|&symbol| cast(symbol));
        let lease = self.add(memory, labels.chain(preamble).chain(pack_bytes(&format.scrambler)).collect())?;

        let code = match format.code {
            Code::Uncoded => ReedSolomon { data_bytes: 0, parity_bytes: 0, interleaver: Interleaver::Off },
            Code::ReedSolomon(code) => code,
        };
        let depth = match code.interleaver {
            Interleaver::Off => 1,
            Interleaver::Fixed { depth } => depth,
            Interleaver::Even { max_depth } => max_depth,
        };
        let descriptor = WgslFormat {
            side: constellation.side() as u32,
            bits: constellation.bits() as u32,
            checkerboard: constellation.checkerboard().map_or(0, |parity| 1 + u32::from(parity)),
            differential: format.differential.into(),
            mean_energy: constellation.mean_energy(),
            preamble_energy: format.preamble.iter().map(Complex32::norm_sqr).sum(),
            even_blocks: matches!(code.interleaver, Interleaver::Even { .. }).into(),
            depth: depth.max(1).into(),
            data_bytes: code.data_bytes.into(),
            parity_bytes: code.parity_bytes.into(),
            reflect_bytes: format.reflect_bytes.into(),
            labels_at: lease.start,
            preamble_at: lease.start + cells as u32,
            scrambler_at: lease.start + (cells + format.preamble.len()) as u32,
            scrambler_bytes: format.scrambler.len() as u32,
        };
        self.formats.insert(key, descriptor, format.clone(), lease);
        Ok(descriptor)
    }

    /// A framer's entries are bytes: each interval's position in the order in which a row is filled, that order itself,
    /// the trellis's branches, and its subsets' classes of points.
    pub fn framer(
        &mut self,
        memory: &DeviceMemory,
        framer: &Arc<Framer>,
        format: &Arc<BurstFormat>,
    ) -> Result<WgslFramer, OutOfMemory> {
        let key = (Arc::as_ptr(framer).addr(), Arc::as_ptr(format).addr());
        if let Some(cached) = self.framers.get(&key) {
            return Ok(cached.descriptor);
        }
        let branches = framer.trellis.map(|trellis| trellis.branches).unwrap_or_default();
        // A branch is one byte: the state before in its three lowest bits, and the subset above them.
        let branches = branches.map(|into_state| into_state.map(|(state_before, subset)| state_before | subset << 3));
        let classes = subset_classes(&format.constellation).unwrap_or([[NO_CLASS; 2]; STATES]);
        let bytes =
            [&framer.fill_positions, &framer.fill_order(), branches.as_flattened(), classes.as_flattened()].concat();
        let lease = self.add(memory, pack_bytes(&bytes).collect())?;

        let entry_after = |bytes_before: usize| lease.start + (bytes_before / size_of::<TableEntry>()) as u32;
        let mut descriptor = WgslFramer {
            intervals: framer.codes.intervals.into(),
            active_rows: framer.codes.active.into(),
            subframe_rows: framer.subframe_rows.into(),
            fill_positions_at: entry_after(0),
            fill_order_at: entry_after(MAX_INTERVALS),
            branches_at: entry_after(2 * MAX_INTERVALS),
            classes_at: entry_after(2 * MAX_INTERVALS + size_of_val(&branches)),
            ..WgslFramer::zeroed()
        };
        if let Some(trellis) = &framer.trellis {
            let period_mask = (1 << trellis.period) - 1;
            descriptor.trellis_period = trellis.period.into();
            descriptor.trellis_pattern = u32::from(trellis.coded_pattern) & period_mask;
        }
        self.framers.insert(key, FramerForFormat { descriptor, _format: format.clone() }, framer.clone(), lease);
        Ok(descriptor)
    }

    /// Where a line's band-pass filter has its complex taps, phase after phase.
    pub fn passband_weights_at(&mut self, memory: &DeviceMemory, passband: &Arc<Passband>) -> Result<u32, OutOfMemory> {
        let key = Arc::as_ptr(passband).addr();
        if let Some(weights_at) = self.passbands.get(&key) {
            return Ok(*weights_at);
        }
        // The host keeps each phase's real parts before its imaginary ones, and the shader wants them in pairs.
        let phases = passband.weights.chunks_exact(2 * passband.taps).map(|phase| phase.split_at(passband.taps));
        let taps = phases.flat_map(|(re, im)| re.iter().zip(im).map(|(re, im)| [re.to_bits(), im.to_bits()]));
        let lease = self.add(memory, taps.collect())?;
        let weights_at = lease.start;
        self.passbands.insert(key, weights_at, passband.clone(), lease);
        Ok(weights_at)
    }

    pub fn write_unsent<'a>(&'a self, upload: &mut UploadBuilder<'a>) {
        for UnsentEntries { start_byte, entries } in &self.unsent {
            upload.write(Buffer::Tables, *start_byte, cast_slice(entries));
        }
    }

    /// Call this once the upload that [`Self::write_unsent`] added to is finished.
    pub fn mark_sent(&mut self) {
        self.unsent.clear();
        // The framers go first, as they hold formats.
        self.framers.evict_if_due();
        self.formats.evict_if_due();
        self.passbands.evict_if_due();
    }
}

/// Eight bytes to an entry, with zeros to fill the last.
fn pack_bytes(bytes: &[u8]) -> impl Iterator<Item = TableEntry> {
    bytes.chunks(size_of::<TableEntry>()).map(|chunk| {
        let mut padded = [0; size_of::<TableEntry>()];
        padded[..chunk.len()].copy_from_slice(chunk);
        cast(padded)
    })
}

/// What is on the device for some shared objects, by their addresses.
struct AddressCache<K, T> {
    items: FxHashMap<K, CachedItem<T>>,
    /// The number of items at which the next eviction is due.
    eviction_size: usize,
}

struct CachedItem<T> {
    value: T,
    /// The object that was uploaded. Holding it keeps its address from being used again.
    source: Arc<dyn Any + Send + Sync>,
    _lease: Lease,
}

impl<K, T> Default for AddressCache<K, T> {
    fn default() -> Self {
        Self { items: FxHashMap::default(), eviction_size: MIN_EVICTION_SIZE }
    }
}

impl<K: Eq + Hash, T> AddressCache<K, T> {
    fn get(&self, key: &K) -> Option<&T> {
        self.items.get(key).map(|item| &item.value)
    }

    fn insert(&mut self, key: K, value: T, source: Arc<dyn Any + Send + Sync>, lease: Lease) {
        self.items.insert(key, CachedItem { value, source, _lease: lease });
    }

    /// A job holds the objects that it uses until its results are back. So one that only this cache holds is unused.
    fn evict_if_due(&mut self) {
        if self.items.len() >= self.eviction_size {
            self.items.retain(|_, item| Arc::strong_count(&item.source) > 1);
            self.eviction_size = MIN_EVICTION_SIZE.max(2 * self.items.len());
        }
    }
}
