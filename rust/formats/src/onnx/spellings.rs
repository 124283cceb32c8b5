//! A graph can look a text up, but cannot parse it. So this lists the likely spellings of a column's categories, and
//! asks the model's own rules what each of them means.

use std::collections::BTreeMap;

use firesteel_cells::{Cell, Rules, Source, Value, Version, java};
use unicode_normalization::UnicodeNormalization;

/// Whole numbers on each side of a category that the older rules may round to it: all there are, up to 2^32.
const NEIGHBOURS: i64 = 128;

/// Of a whole number with zeros before it, as in Suricata's flags `02` and a port `00443`.
const WIDTHS: [usize; 4] = [2, 3, 4, 5];

/// Of a whole number in hexadecimal, as in tshark's `0x0012`.
const HEXADECIMAL_WIDTHS: [usize; 5] = [1, 2, 3, 4, 8];

/// Raw values by spelling.
pub(super) type Codes = BTreeMap<String, f32>;

pub(super) struct Spellings {
    /// Words whose letter case counts. They go first.
    pub exact: Codes,
    /// Everything else, with ASCII's letters in lower case.
    pub folded: Codes,
    /// The raw value of what neither has.
    pub unknown: f32,
}

impl Spellings {
    pub fn of(source: &Source, column: usize) -> Self {
        let vocabulary = source.vocabularies[column].as_ref().expect("the column has categories");
        let (rules, raw) = (&source.rules, |text: &str| source.raw(column, Value::Text(text)));
        let missing_numbers = rules.missing_numbers().iter().map(f64::to_string);
        let others = rules.missing_words().chain(["0", "1"]).map(String::from).chain(missing_numbers);
        let spelt = vocabulary.values.iter().cloned().chain(others).flat_map(|value| spellings(&value));
        let padded = spelt.flat_map(|text| [format!(" {text}"), format!("{text} "), format!(" {text} "), text]);

        let wholes = vocabulary.values.iter().filter_map(|value| Some((value.parse::<i64>().ok()?, raw(value))));
        let neighbours = wholes.flat_map(|(whole, code)| {
            let side = move |step: i64| {
                let all = (1..=NEIGHBOURS).map(move |at| whole.saturating_add(step * at).to_string());
                all.take_while(move |text| raw(text) == code)
            };
            side(-1).chain(side(1)).flat_map(|text| [format!("{text}.0"), text])
        });

        let mut all = Self { exact: Codes::new(), folded: Codes::new(), unknown: vocabulary.unknown as f32 };
        for text in padded.chain(neighbours) {
            let is_exact = vocabulary.match_case && rules.cell(Value::Text(&text)) == Cell::Word;
            let (codes, text) =
                if is_exact { (&mut all.exact, text) } else { (&mut all.folded, text.to_ascii_lowercase()) };
            let code = raw(&text);
            if code != all.unknown {
                codes.insert(text, code);
            }
        }
        all
    }
}

/// Some may mean something else.
fn spellings(value: &str) -> Vec<String> {
    let mut all = vec![value.into(), format!("{value}.")];
    if let Cell::Number(number) = Rules::plain(Version::First).cell(Value::Text(value)) {
        all.extend([format!("{number:.1}"), format!("{number:.2}"), format!("{number:.6}"), java::number(number)]);
    }
    if let Ok(whole) = value.parse::<i64>() {
        all.push(format!("{whole}.0"));
        all.extend(WIDTHS.map(|width| format!("{whole:0width$}")));
        all.extend(HEXADECIMAL_WIDTHS.map(|width| format!("0x{whole:0width$x}")));
        all.extend(usize::try_from(whole).ok().and_then(|whole| ["false", "true"].get(whole)).map(|&word| word.into()));
    }
    if !value.is_ascii() {
        let capital = |word: &str| {
            let mut letters = word.chars();
            letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect::<String>()
        };
        let cased = [value.to_uppercase(), capital(value), value.split_inclusive(' ').map(capital).collect()];
        all.extend(cased.into_iter().chain([value.into()]).flat_map(|text| [text.nfd().collect(), text]));
    }
    all
}
