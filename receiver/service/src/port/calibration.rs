//! Turns levels in dBFS into levels in dBmV.

/// The level at the port's connector that the feed shows as 0 dBFS, if the user has given it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Calibration {
    pub full_scale_dbmv: Option<f32>,
}

impl Calibration {
    pub fn dbmv(self, level_dbfs: Option<f32>) -> Option<f32> {
        Some(level_dbfs? + self.full_scale_dbmv?)
    }
}

/// Takes a number, with or without its unit.
pub(super) fn parse_dbmv(text: &str) -> Result<f32, &'static str> {
    let level_dbmv = text.to_ascii_lowercase().trim_end_matches("dbmv").trim().parse().ok();
    level_dbmv.filter(|level| (-200.0..=200.0).contains(level)).ok_or("expected a level in dBmV, from -200 to 200")
}
