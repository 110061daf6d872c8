//! Turns a batch's burst jobs into the structs that the shaders read, in a group for each band.
//!
//! It takes four steps, each a method of [`BatchDescriptors`]:
//!
//! 1. `describe` fills in the structs, with offsets that count from the start of the batch's own memory.
//! 2. `lease` gets that memory, all at once. It can be tried again if the device is short of memory.
//! 3. `relocate` adds the leases' starts to the offsets.
//! 4. `band_updates` makes the groups, which hold the leases from then on.

mod describe;
mod search;
mod sizes;
mod spread;

pub use describe::{BatchDescriptors, PortContext};
pub use search::check_search;
