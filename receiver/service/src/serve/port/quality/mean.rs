//! A mean that follows a slow change.

/// The arithmetic mean of the first `SPAN` values, and from then on an exponential mean with a weight of 1 / `SPAN`.
#[derive(Clone, Copy, Debug, Default)]
pub struct RunningMean<const SPAN: u32> {
    mean: f32,
    count: u32,
}

impl<const SPAN: u32> RunningMean<SPAN> {
    /// A value that is missing or not finite is ignored.
    pub fn add(&mut self, value: Option<f32>) {
        if let Some(value) = value.filter(|value| value.is_finite()) {
            self.count = SPAN.min(self.count + 1);
            self.mean += (value - self.mean) / self.count as f32;
        }
    }

    pub fn get(self) -> Option<f32> {
        (self.count > 0).then_some(self.mean)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mean_is_arithmetic_at_first_and_then_follows_a_change() {
        let mut mean = RunningMean::<4>::default();
        assert_eq!(mean.get(), None);
        for value in [Some(30.0), None, Some(f32::NAN), Some(20.0)] {
            mean.add(value);
        }
        assert_eq!(mean.get(), Some(25.0));
        for _ in 0..40 {
            mean.add(Some(10.0));
        }
        assert!((mean.get().unwrap() - 10.0).abs() < 0.01);
    }
}
