//! Times, where no pattern says how they are written. Spark reads those that have a pattern of java.time.

use crate::numbers::{self, Mark};
use crate::{Value, java};

/// A number as it is, and a time as seconds since 1970. The year comes first, because no other order is beyond doubt.
pub fn seconds(value: Value) -> Option<f64> {
    let of_text = |text: &str| Scanner(text.as_bytes()).moment().or_else(|| numbers::parse(text, Mark::Point));
    value.number().or_else(|| of_text(java::trim(&value.text()?))).filter(|seconds| !seconds.is_nan())
}

/// As in `2026-01-05T09:30:00.250Z`, of microseconds since 1970.
pub fn iso(microseconds: i64) -> String {
    let time = microseconds.clamp(-62_135_596_800_000_000, 253_402_300_799_000_000);
    let whole = tz::UtcDateTime::from_timespec(time.div_euclid(1_000_000), 0).expect("the year is from 1 to 9999");
    let (year, month, day) = (whole.year(), whole.month(), whole.month_day());
    let (hour, minute, second, millis) =
        (whole.hour(), whole.minute(), whole.second(), time.rem_euclid(1_000_000) / 1000);
    format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{millis:03}Z")
}

struct Scanner<'a>(&'a [u8]);

impl Scanner<'_> {
    /// `2026-1-5`, perhaps with `T9:30`, and then perhaps seconds, a fraction and an offset.
    fn moment(mut self) -> Option<f64> {
        let year = self.digits(4, 4)?;
        let [month, day] = [(); 2].map(|()| (self.passes(b'-') | self.passes(b'/')).then(|| self.digits(1, 18))?);
        let days = days_since_1970(year, month?, day?)?;
        if self.0.is_empty() {
            return Some(days as f64 * 86400.0);
        }
        let _ = (self.passes(b't'), self.passes(b' '));
        let hour = self.digits(1, 18).filter(|&hour| hour <= 24)?;
        let minute = self.passes(b':').then(|| self.sixtieths())??;
        let second = if self.passes(b':') { Some(self.sixtieths()?) } else { None };
        let mut nanos = (hour * 3600 + minute * 60 + second.unwrap_or(0)) * 1_000_000_000;
        if second.is_some() && self.passes(b'.') {
            let before = self.0.len();
            nanos += self.digits(1, 9)? * 10i64.pow((9 + self.0.len() - before) as u32);
        }
        self.passes(b' ');
        let offset = self.offset()?;
        let is_sound = self.0.is_empty() && nanos <= 86400 * 1_000_000_000;
        is_sound.then(|| days as f64 * 86400.0 + nanos as f64 / 1e9 - offset as f64)
    }

    fn offset(&mut self) -> Option<i64> {
        if self.0.is_empty() || self.passes(b'z') {
            return Some(0);
        }
        let sign = if self.passes(b'-') { -1 } else { self.passes(b'+').then_some(1)? };
        let hours = self.digits(2, 2)?;
        let minutes = if self.passes(b':') || !self.0.is_empty() { self.sixtieths()? } else { 0 };
        Some(hours * 3600 + minutes * 60).filter(|&size| size <= 18 * 3600).map(|size| sign * size)
    }

    fn sixtieths(&mut self) -> Option<i64> {
        self.digits(2, 2).filter(|&number| number < 60)
    }

    fn passes(&mut self, wanted: u8) -> bool {
        let found = self.0.first().is_some_and(|byte| byte.eq_ignore_ascii_case(&wanted));
        self.0 = &self.0[usize::from(found)..];
        found
    }

    fn digits(&mut self, least: usize, most: usize) -> Option<i64> {
        let count = self.0.iter().take(most).take_while(|byte| byte.is_ascii_digit()).count();
        let digits = self.0.split_off(..count).filter(|_| count >= least)?;
        Some(digits.iter().fold(0, |number, digit| number * 10 + i64::from(digit - b'0')))
    }
}

/// As java.time does, it takes the 31st of a shorter month for its last day.
fn days_since_1970(year: i64, month: i64, day: i64) -> Option<i64> {
    // Years that begin in March end with their leap day.
    let first_of = |month: i64| {
        let (year, month) = if month < 3 { (year - 1, month + 9) } else { (year, month - 3) };
        365 * year + year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400) + (153 * month + 2) / 5 - 719_468
    };
    ((1..=12).contains(&month) && (1..=31).contains(&day)).then(|| (first_of(month) + day).min(first_of(month + 1)) - 1)
}
