//! The start of the shaders' `tables`, which is the same on every device. A device's first tick uploads it.

use std::f64::consts::TAU;

use headwater_phy::Complex32;
use headwater_phy::galois::{EXP, LOG};
use headwater_phy::params::{interpolator_taps, pulse_pair_tables};
use headwater_shaders::limits::LOG_OF_ZERO;

use crate::layout::WgslTables;

pub fn constant_tables() -> Box<WgslTables> {
    let mut tables: Box<WgslTables> = bytemuck::zeroed_box();
    tables.interpolator = *interpolator_taps();
    // The twiddle factor e^(−j2πk/n) is at n/2 + k, so n/2 is the index's highest set bit.
    for (index, twiddle) in tables.twiddles.iter_mut().enumerate().skip(1) {
        let half_size = 1 << index.ilog2();
        let angle = -TAU * (index - half_size) as f64 / (2 * half_size) as f64;
        *twiddle = Complex32::new(angle.cos() as f32, angle.sin() as f32);
    }
    for (entry, &power) in tables.powers.iter_mut().zip(&EXP[..LOG_OF_ZERO as usize]) {
        *entry = power.into();
    }
    tables.logs = LOG.map(u32::from);
    tables.logs[0] = LOG_OF_ZERO;
    tables.pulse = *pulse_pair_tables();
    tables
}
