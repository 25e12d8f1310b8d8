//! Numbers, sizes and durations as people write them.

use std::time::Duration;

/// A whole number: `4096`, `10_000` or `0xC0`.
///
/// # Errors
///
/// A sentence for the user, if the text is no such number, has a leading zero, or is too large.
pub fn parse_number(text: &str) -> Result<u64, String> {
    let plain = text.trim().replace('_', "");
    let (digits, radix) = match plain.strip_prefix("0x").or_else(|| plain.strip_prefix("0X")) {
        Some(digits) => (digits, 16),
        None => (plain.as_str(), 10),
    };
    if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
        return Err(format!("expected a whole number, found `{text}`"));
    }
    if radix == 10 && digits.len() > 1 && digits.starts_with('0') {
        return Err(format!("`{text}` could be octal or decimal; leave out the leading zero"));
    }
    u64::from_str_radix(digits, radix).map_err(|_| format!("`{text}` is too large"))
}

/// A size in bytes: `4096`, `64 MB` (powers of 1000) or `1.5GiB` (powers of 1024).
///
/// # Errors
///
/// A sentence for the user, if the text is no size, is too large, or has an ambiguous unit such as `M` or `Mb`.
pub fn parse_size(text: &str) -> Result<u64, String> {
    const UNITS: [(&str, u64); 8] = [
        ("kB", 1_000),
        ("MB", 1_000_000),
        ("GB", 1_000_000_000),
        ("TB", 1_000_000_000_000),
        ("KiB", 1 << 10),
        ("MiB", 1 << 20),
        ("GiB", 1 << 30),
        ("TiB", 1 << 40),
    ];
    let expected = || format!("expected a size such as `4096`, `64MB` or `1GiB`, found `{text}`");
    let (amount, unit) = split_unit(text);
    let factor = match unit.to_ascii_lowercase().as_str() {
        "" | "b" | "byte" | "bytes" => 1,
        "k" | "m" | "g" | "t" => {
            let prefix = unit.to_ascii_uppercase();
            return Err(format!("`{text}` is ambiguous; write `{amount}{prefix}B` or `{amount}{prefix}iB`"));
        }
        _ if ["Kb", "Mb", "Gb", "Tb"].contains(&unit) => {
            return Err(format!(
                "`{text}` could mean bits; for bytes write `{amount}{}`",
                unit.to_ascii_uppercase()
            ));
        }
        _ => UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit)).ok_or_else(expected)?.1,
    };
    scale(amount, factor).ok_or_else(expected)
}

/// A duration with its unit: `250ms`, `30 s`, `5min`, `1.5h` or `2d`.
///
/// # Errors
///
/// A sentence for the user, if the text has no known unit, or is too large.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let expected = || {
        format!(
            "expected a duration with its unit, such as `250ms`, `30s`, `5min`, `1h` or `2d`, found `{text}`"
        )
    };
    let (amount, unit) = split_unit(text);
    let milliseconds = match unit.to_ascii_lowercase().as_str() {
        "" if amount == "0" => 0,
        "ms" | "millisecond" | "milliseconds" => 1,
        "s" | "sec" | "secs" | "second" | "seconds" => 1_000,
        "m" | "min" | "mins" | "minute" | "minutes" => 60_000,
        "h" | "hr" | "hour" | "hours" => 3_600_000,
        "d" | "day" | "days" => 86_400_000,
        _ => return Err(expected()),
    };
    scale(amount, milliseconds).map(Duration::from_millis).ok_or_else(expected)
}

fn split_unit(text: &str) -> (&str, &str) {
    let text = text.trim();
    let (amount, unit) = text.split_at(text.trim_end_matches(|c: char| c.is_ascii_alphabetic()).len());
    (amount.trim_end(), unit)
}

/// A decimal amount times its unit, rounded down. A fraction of the smallest unit is refused, since `1.500` may be
/// someone's way to write 1500.
fn scale(amount: &str, factor: u64) -> Option<u64> {
    let Some((whole, fraction)) = amount.split_once('.') else {
        return parse_number(amount).ok()?.checked_mul(factor);
    };
    if factor == 1 || fraction.len() > 9 || !fraction.bytes().all(|digit| digit.is_ascii_digit()) {
        return None;
    }
    let part = fraction.parse::<u128>().ok()? * u128::from(factor)
        / 10_u128.pow(u32::try_from(fraction.len()).ok()?);
    parse_number(whole).ok()?.checked_mul(factor)?.checked_add(u64::try_from(part).ok()?)
}
