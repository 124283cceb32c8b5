//! Figures derived from an outcome, and how numbers are written.

use firesteel_train::outcome::{ClassScore, Confusion, Epoch, Evaluation, ratio};

/// Below this many rows, the 95% interval of a rate can be wider than a third of the whole scale.
pub const FEW_ROWS: u64 = 30;

pub fn scores(confusion: &Confusion) -> Vec<ClassScore> {
    (0..confusion.classes).map(|class| confusion.score(class)).collect()
}

/// Of an anomaly model: each class that has test rows, with those and the share of them that raises an alarm.
pub fn flagged(Evaluation { confusion, .. }: &Evaluation) -> Vec<(usize, u64, f64)> {
    let each = (0..confusion.classes).map(|class| (class, confusion.score(class).support));
    each.filter(|it| it.1 > 0).map(|(class, rows)| (class, rows, ratio(confusion.count(class, 1), rows))).collect()
}

/// Of seconds since 1970, in UTC.
pub fn date(seconds: f64) -> String {
    firesteel_cells::times::iso((seconds * 1e6) as i64)[..19].replace('T', " ")
}

/// Wilson's 95% interval for a share measured on `rows` independent rows; it stays sound near 0 and 1.
pub fn interval(share: f64, rows: u64) -> (f64, f64) {
    let (n, z) = (rows.max(1) as f64, 1.959_964);
    let centre = share + z * z / (2.0 * n);
    let spread = z * (share * (1.0 - share) / n + z * z / (4.0 * n * n)).sqrt();
    let scale = 1.0 + z * z / n;
    (((centre - spread) / scale).max(0.0), ((centre + spread) / scale).min(1.0))
}

/// All rows over all training time. Every epoch has the same rows, so that is the harmonic mean.
pub fn rows_per_second(history: &[Epoch]) -> Option<f64> {
    let speed = history.len() as f64 / history.iter().map(|epoch| 1.0 / epoch.rows_per_second).sum::<f64>();
    speed.is_finite().then_some(speed)
}

pub fn has_metric(history: &[Epoch], name: &str) -> bool {
    history.iter().any(|epoch| epoch.metrics.contains_key(name))
}

/// A number in the user's units, which may be of any size, to four digits or to whole units.
pub fn amount(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size @ 1e3..1e12 => format!("{}{}", if value < 0.0 { "-" } else { "" }, count(size.round() as u64)),
        size @ 1e-3..1e3 => format!("{value:.*}", (3.0 - size.log10().floor()) as usize),
        _ => format!("{value:.3e}"),
    }
}

/// With thousands separators.
pub fn count(value: u64) -> String {
    firesteel_cells::names::thousands(value)
}

/// "1 row", "2,000 rows".
pub fn counted(value: u64, one: &str, many: &str) -> String {
    format!("{} {}", count(value), if value == 1 { one } else { many })
}

/// A share out of 100, without the sign. Rounding never turns a few errors into none.
pub fn hundredths(share: f64, decimals: usize) -> String {
    let (value, step) = (share * 100.0, 0.1f64.powi(decimals as i32));
    if value > 0.0 && value <= step / 2.0 {
        format!("<{step:.decimals$}")
    } else if value < 100.0 && value >= 100.0 - step / 2.0 {
        format!(">{:.decimals$}", 100.0 - step)
    } else {
        format!("{value:.decimals$}")
    }
}

pub fn percent(share: f64, decimals: usize) -> String {
    hundredths(share, decimals) + "%"
}

pub fn duration(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    match whole {
        0..10 => format!("{seconds:.2} s"),
        10..120 => format!("{seconds:.1} s"),
        120..3600 => format!("{} min {} s", whole / 60, whole % 60),
        _ => format!("{} h {} min", whole / 3600, whole % 3600 / 60),
    }
}

/// At most `limit` characters, cut in the middle because related names tend to differ at their ends.
pub fn shortened(name: &str, limit: usize) -> String {
    let letters: Vec<char> = name.chars().map(|c| if c.is_control() { ' ' } else { c }).collect();
    if letters.len() <= limit {
        return letters.into_iter().collect();
    }
    let tail = (limit - 1) / 2;
    letters[..limit - 1 - tail].iter().chain(&['…']).chain(&letters[letters.len() - tail..]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_never_claims_none_or_all() {
        assert_eq!([0.0, 0.001, 0.5, 0.999, 1.0].map(|share| hundredths(share, 0)), ["0", "<1", "50", ">99", "100"]);
        assert_eq!(percent(0.999_99, 2), ">99.99%");
    }

    #[test]
    fn the_interval_is_wilsons() {
        // Newcombe's worked examples: 81 of 263, and 0 of 20.
        let (low, high) = interval(81.0 / 263.0, 263);
        assert!((low - 0.2553).abs() < 1e-4 && (high - 0.3662).abs() < 1e-4);
        assert!((interval(0.0, 20).1 - 0.1611).abs() < 1e-4);
    }

    #[test]
    fn numbers_and_names_are_written_for_people() {
        assert_eq!([0, 999, 1000, 75_987_976].map(count), ["0", "999", "1,000", "75,987,976"]);
        assert_eq!([0.5, 59.0, 125.0, 7260.0].map(duration), ["0.50 s", "59.0 s", "2 min 5 s", "2 h 1 min"]);
        assert_eq!(
            [0.0, 0.45119, -12.345_67, -125_400.4, 3e-7].map(amount),
            ["0", "0.4512", "-12.35", "-125,400", "3.000e-7"]
        );
        assert_eq!(shortened("攻撃攻撃攻撃-12", 7), "攻撃攻…-12");
    }
}
