//! Numbers in the spelling of `cells::java::number`, several times as fast in the range of probabilities.

use std::fmt::LowerExp;

use firesteel_cells::java;

pub fn write<T: ryu::Float + LowerExp + Into<f64>>(number: T, out: &mut Vec<u8>) {
    let size = number.into().abs();
    if size.is_nan() || size >= 1e7 {
        return out.extend_from_slice(java::number(number).as_bytes());
    }
    let mut buffer = ryu::Buffer::new();
    let text = buffer.format_finite(number);
    let unsigned = text.trim_start_matches('-');
    // Below a thousandth Java has an exponent, and ryu only from somewhat further down.
    let (first, rest, exponent) = match (unsigned.split_once('e'), unsigned.strip_prefix("0.000")) {
        (Some((digits, exponent)), _) => (&digits[..1], digits.get(2..).unwrap_or_default(), &exponent[1..]),
        (None, Some(rest)) => {
            let digits = rest.trim_start_matches('0');
            (&digits[..1], &digits[1..], &"456789"[rest.len() - digits.len()..][..1])
        }
        (None, None) => return out.extend_from_slice(text.as_bytes()),
    };
    let (sign, rest) = (&text[..text.len() - unsigned.len()], if rest.is_empty() { "0" } else { rest });
    [sign, first, ".", rest, "E-", exponent].iter().for_each(|part| out.extend_from_slice(part.as_bytes()));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_every_size_are_spelt_as_java_does() {
        for exponent in -45..40 {
            for size in [0.0, 1.0, -1.0, 1.5, -9.999, std::f64::consts::PI, f64::NAN, f64::INFINITY] {
                let (number, mut out) = (size * 10f64.powi(exponent), Vec::new());
                write(number, &mut out);
                write(number as f32, &mut out);
                assert_eq!(String::from_utf8(out).unwrap(), java::number(number) + &java::number(number as f32));
            }
        }
    }
}
