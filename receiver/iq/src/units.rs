//! Parses frequencies and times as people type them.

const HERTZ_NAMES: [&str; 5] = ["hz", "sym/s", "sps", "s/s", "bd"];
/// The prefixes of a frequency's unit, each with its power of ten.
const HERTZ_PREFIXES: [(&str, i32); 4] = [("k", 3), ("m", 6), ("g", 9), ("", 0)];
/// The units of time, each with its power of ten.
const TIME_UNITS: [(&str, i32); 4] = [("us", -6), ("µs", -6), ("ms", -3), ("s", 0)];

/// Reads a rate or frequency such as `24M`, `24e6`, `24 MHz`, `2.4MS/s` or `24000000`, in any letter case.
pub fn parse_hz(text: &str) -> Result<f64, String> {
    let lower = text.trim().to_ascii_lowercase();
    let without_unit = HERTZ_NAMES.iter().find_map(|name| lower.strip_suffix(name)).unwrap_or(&lower);
    parse_scaled(without_unit, &HERTZ_PREFIXES)
        .ok_or_else(|| format!("`{text}` is not a number of hertz, such as 24M, 24e6, 24MHz or 24000000"))
}

/// Reads a time such as `500us`, `0.5 ms` or `2s`. The unit is needed, as no default would be obvious.
pub fn parse_duration_s(text: &str) -> Result<f64, String> {
    parse_scaled(&text.trim().to_ascii_lowercase(), &TIME_UNITS)
        .filter(|seconds| *seconds >= 0.0)
        .ok_or_else(|| format!("`{text}` is not a time, such as 500us, 0.5ms or 2s"))
}

/// Parses a finite number that ends in one of the suffixes, and scales it by that suffix's power of ten.
fn parse_scaled(text: &str, suffixes: &[(&str, i32)]) -> Option<f64> {
    let (number, power) = suffixes.iter().find_map(|&(suffix, power)| Some((text.strip_suffix(suffix)?, power)))?;
    let number = number.trim_end().replace('_', "");
    // Shifting the exponent, unlike multiplying, makes 10.24M exactly 10240000.
    let (digits, exponent) = number.split_once('e').unwrap_or((&number, "0"));
    let exponent = exponent.parse::<i32>().ok()?.checked_add(power)?;
    format!("{digits}e{exponent}").parse().ok().filter(|value: &f64| value.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_number() {
        for text in ["10.24M", "10.24e6", "10.24MHz", "10240000", "10.24 mhz", "10240k", "10.24MS/s", "10_240_000"] {
            assert_eq!(parse_hz(text), Ok(10_240_000.0), "{text}");
        }
        for text in ["500us", "0.5ms", "0.5 MS", "5e-4s"] {
            assert_eq!(parse_duration_s(text), Ok(0.0005), "{text}");
        }
    }

    #[test]
    fn nonsense_is_refused() {
        for text in ["", "M", "fast", "nan", "inf", "1e999", "24X", "1e2147483647M"] {
            assert!(parse_hz(text).is_err(), "{text}");
        }
        assert!(parse_duration_s("2").is_err() && parse_duration_s("-1ms").is_err());
    }
}
