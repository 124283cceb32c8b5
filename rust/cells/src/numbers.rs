//! Numbers as programs and people write them.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use crate::{java, names};

/// How a file means `1,234` and `1.234`. Every other form says by itself which mark is decimal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mark {
    Point,
    Comma,
    /// Both are decimal: the file shows no mark early on, and does not group its thousands.
    Both,
}

const LONGEST: usize = 400;
const SPACES: [char; 3] = [' ', '\'', '’'];
const POWERS: [f64; 19] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18];

/// The common case, `-123.45` in up to 18 digits. Past 15 digits it rounds twice, as stored models expect.
#[inline(always)]
pub fn quick(bytes: &[u8], mark: u8) -> Option<f64> {
    match short_whole(bytes) {
        Some(whole) => Some(whole.into()),
        None => digit_by_digit(bytes, mark),
    }
}

fn digit_by_digit(bytes: &[u8], mark: u8) -> Option<f64> {
    let (negative, rest) = match bytes {
        [b'-', rest @ ..] => (true, rest),
        rest => (false, rest),
    };
    let (mut digits, mut decimals) = (0i64, None);
    for (at, &byte) in rest.iter().enumerate() {
        if byte.is_ascii_digit() {
            digits = digits.wrapping_mul(10).wrapping_add((byte - b'0').into());
        } else if byte == mark && decimals.is_none() {
            decimals = Some(rest.len() - at - 1);
        } else {
            return None;
        }
    }
    if !(1..=18).contains(&(rest.len() - usize::from(decimals.is_some()))) {
        return None;
    }
    let size = decimals.map_or(digits as f64, |decimals| digits as f64 / POWERS[decimals]);
    Some(if negative { -size } else { size })
}

/// Up to eight digits, all at once: a loop over them would mispredict its end in most cells.
#[inline(always)]
fn short_whole(bytes: &[u8]) -> Option<u32> {
    let length = bytes.len();
    let word = match length {
        1..4 => [0, length / 2, length - 1].iter().fold(0, |word, &at| word | u64::from(bytes[at]) << (8 * at)),
        4..=8 => {
            let [first, last] = [bytes.first_chunk()?, bytes.last_chunk()?].map(|four| u32::from_le_bytes(*four));
            u64::from(first) | u64::from(last) << (8 * (length - 4))
        }
        _ => return None,
    };
    whole_of_word(word, length)
}

/// For the first `length` bytes of a little-endian word, of which there are one to eight.
#[inline(always)]
pub(crate) fn whole_of_word(word: u64, length: usize) -> Option<u32> {
    const EACH: u64 = u64::MAX / 255;
    let digits = (word ^ (EACH * u64::from(b'0'))) << (8 * (8 - length));
    if (digits | digits.wrapping_add(EACH * (0x80 - 10))) & (EACH * 0x80) != 0 {
        return None;
    }
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((fours as u32) * 10_000 + (fours >> 32) as u32)
}

pub fn parse(written: &str, mark: Mark) -> Option<f64> {
    if written.len() > LONGEST && java::length(written) > LONGEST {
        return None;
    }
    if written.as_bytes().first()?.is_ascii_alphabetic() {
        return infinity(java::trim(written));
    }
    let text = &*simplified(written);
    let decimal = |text: &str| plain(text, mark)?.parse::<f64>().ok();
    let is_accounted =
        |inner: &&str| !inner.is_empty() && inner.bytes().all(|b| b.is_ascii_digit() || b"., ".contains(&b));
    let is_hexadecimal =
        |digits: &&str| (1..=15).contains(&digits.len()) && digits.bytes().all(|b| b.is_ascii_hexdigit());
    decimal(text).or_else(|| infinity(text)).or_else(|| {
        let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        if let Some(digits) = text.strip_prefix("0x").filter(is_hexadecimal) {
            i64::from_str_radix(digits, 16).ok().map(|whole| whole as f64)
        } else if let Some(owed) = bracketed.or(text.strip_suffix('-')).filter(is_accounted) {
            decimal(owed).map(|size| -size)
        } else if let Some(percent) = text.strip_suffix('%') {
            decimal(java::trim(percent)).map(|size| size / 100.0)
        } else {
            text.contains(is_currency).then(|| decimal(java::trim(&text.replace(is_currency, ""))))?
        }
    })
}

/// nfdump's `1.2 M`. The space and the capital set it apart from a unit, and from a name such as `5G`.
pub fn scaled(text: &str) -> Option<f64> {
    let [.., b' ', unit] = text.as_bytes() else { return None };
    let (power, size) = (b"KMGT".iter().position(|known| known == unit)?, &text[..text.len() - 2]);
    let (whole, fraction) = size.split_once('.').unwrap_or((size, "0"));
    (text.len() <= 24 && is_digits(whole) && is_digits(fraction))
        .then(|| format!("{size}e{}", 3 * power + 3).parse().ok())?
}

/// A [`simplified`] text with a decimal point and without groups, if it is a number in decimal digits.
pub fn plain(text: &str, mark: Mark) -> Option<Cow<'_, str>> {
    let of_points = || text.replace('.', "").replace(',', ".").into();
    if mark == Mark::Comma && has_point_groups(text) && !is_address(text) {
        Some(of_points())
    } else if is_decimal(text, '.') {
        Some(text.into())
    } else if has_comma_groups(text) && (mark == Mark::Point || !is_ambiguous(text)) {
        Some(text.replace(',', "").into())
    } else if is_decimal(text, ',') {
        Some(text.replace(',', ".").into())
    } else if has_point_groups(text) && text.contains(',') {
        Some(of_points())
    } else {
        has_groups(text, &SPACES, &['.', ',']).then(|| text.replace(SPACES, "").replace(',', ".").into())
    }
}

/// In the characters of ASCII where it has others of the same meaning, without padding, and in lower case.
pub fn simplified(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return names::lower(java::trim(text));
    }
    java::trim(&text.nfkc().map(|c| if c == '−' { '-' } else { c }).collect::<String>()).to_lowercase().into()
}

/// As `1,234` is.
pub fn is_ambiguous(text: &str) -> bool {
    unsigned(text).split_once(['.', ',']).is_some_and(|(first, rest)| is_first_group(first) && is_group(rest))
}

/// The decimal mark that a value shows beyond doubt.
pub fn mark_of(text: &str) -> Option<Mark> {
    if is_ambiguous(text) || !text.contains(['.', ',']) || plain(text, Mark::Comma).is_none() {
        None
    } else if !has_point_groups(text) && (has_comma_groups(text) || text.contains('.')) {
        Some(Mark::Point)
    } else {
        Some(Mark::Comma)
    }
}

/// A [`plain`] number without an exponent or needless zeros, if that is short.
pub(crate) fn canonical(plain: &str) -> Option<String> {
    let (size, exponent) = plain.split_once('e').unwrap_or((plain, "0"));
    if size.len() > 40 || unsigned(exponent).len() > 2 {
        return None;
    }
    let (whole, fraction) = unsigned(size).split_once('.').unwrap_or((unsigned(size), ""));
    // Zeros on both sides leave room for the point wherever the exponent puts it.
    let digits = format!("{0}{whole}{fraction}{0}", "0".repeat(100));
    let (whole, fraction) = digits.split_at((100 + whole.len()).checked_add_signed(exponent.parse().ok()?)?);
    let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
    let sign = if size.starts_with('-') && whole.len() + fraction.len() > 0 { "-" } else { "" };
    let (whole, point) = (if whole.is_empty() { "0" } else { whole }, if fraction.is_empty() { "" } else { "." });
    Some(format!("{sign}{whole}{point}{fraction}"))
}

fn infinity(text: &str) -> Option<f64> {
    let text = text.strip_prefix('+').unwrap_or(text);
    let (sign, size) = text.strip_prefix('-').map_or((1.0, text), |size| (-1.0, size));
    ["inf", "infinity", "∞"].iter().any(|word| word.eq_ignore_ascii_case(size)).then_some(sign * f64::INFINITY)
}

fn unsigned(text: &str) -> &str {
    text.strip_prefix(['+', '-']).unwrap_or(text)
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// A point may end a number or be left out, and a comma may not.
fn is_decimal(text: &str, mark: char) -> bool {
    let (size, exponent) = unsigned(text).split_once('e').unwrap_or((unsigned(text), "0"));
    let (whole, fraction) = size.split_once(mark).unwrap_or((size, ""));
    is_digits(unsigned(exponent))
        && (is_digits(fraction) && (whole.is_empty() || is_digits(whole))
            || mark == '.' && fraction.is_empty() && is_digits(whole))
}

fn is_first_group(text: &str) -> bool {
    text.len() <= 3 && is_digits(text) && !text.starts_with('0')
}

fn is_group(text: &str) -> bool {
    text.len() == 3 && is_digits(text)
}

fn has_groups(text: &str, separators: &[char], marks: &[char]) -> bool {
    let (whole, fraction) = unsigned(text).split_once(marks).unwrap_or((unsigned(text), ""));
    let mut groups = whole.split(separators);
    groups.next().is_some_and(is_first_group)
        && groups.clone().all(is_group)
        && (1..=12).contains(&groups.count())
        && (fraction.is_empty() || is_digits(fraction))
}

fn has_point_groups(text: &str) -> bool {
    has_groups(text, &['.'], &[','])
}

fn has_comma_groups(text: &str) -> bool {
    has_groups(text, &[','], &['.'])
}

/// `192.168.100.200` is no number of billions.
fn is_address(text: &str) -> bool {
    text.split('.').count() == 4 && text.split('.').all(|part| is_digits(part) && part.parse::<u8>().is_ok())
}

/// Unicode's currency symbols, within its first plane.
fn is_currency(c: char) -> bool {
    matches!(c, '$' | '\u{a2}'..='\u{a5}' | '\u{20a0}'..='\u{20bf}')
        || !c.is_ascii()
            && "\u{58f}\u{60b}\u{7fe}\u{7ff}\u{9f2}\u{9f3}\u{9fb}\u{af1}\u{bf9}\u{e3f}\u{17db}\u{a838}".contains(c)
}
