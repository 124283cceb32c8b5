//! From the keys that records have shown to the columns of a table.

use std::collections::{BTreeMap, HashMap, HashSet};

use firesteel_cells::names;

use super::tape::{Node, Sort};
use crate::{Column, Declared, Kind, Options, Survey, sensors};

/// What the first records have at their top level.
#[derive(Default)]
pub struct Shapes {
    records: usize,
    /// By key: how many have it, and the lengths of its lists.
    keys: HashMap<String, (usize, HashSet<usize>)>,
}

impl Shapes {
    pub fn add(&mut self, record: Node) {
        self.records += 1;
        for member in record.children() {
            let (count, lengths) = self.keys.entry(member.key().into()).or_default();
            *count += 1;
            lengths.extend((member.sort() == Sort::List).then(|| member.children().count()));
        }
    }

    /// Vectors of features are in most records, and all of one length.
    fn has_vectors(&self, key: &str) -> bool {
        let is_even = |lengths: &HashSet<usize>| lengths.len() == 1 && lengths.iter().all(|&length| length > 1);
        self.keys.get(key).is_some_and(|(count, lengths)| 2 * count >= self.records && is_even(lengths))
    }
}

/// Those of `first` come in the order in which they are written, and the others in that of their names.
pub fn leaves(survey: &Survey, first: &Survey) -> Vec<Column> {
    let written = (0..first.keys.len()).rev().filter(|&at| first.keys[at].kind != Kind::Object);
    let order: HashMap<_, _> = written.map(|at| (first.path(at).join("."), at)).collect();
    let mut leaves: Vec<_> = survey.leaves().map(|at| column(survey.path(at), &survey.keys[at].kind)).collect();
    leaves.sort_by_cached_key(|leaf| (order.get(&leaf.name).copied().unwrap_or(usize::MAX), leaf.path.clone()));
    // `{"a.b": 1}` and `{"a": {"b": 1}}` have the same column.
    let (mut columns, mut places) = (Vec::<Column>::new(), HashMap::new());
    for leaf in leaves {
        let place = *places.entry(leaf.name.clone()).or_insert(columns.len());
        if place == columns.len() { columns.push(leaf) } else { columns[place].kind.widen(&leaf.kind) }
    }
    columns
}

pub fn top_level(survey: &Survey, leaves: &[Column]) -> Vec<Column> {
    let filled: HashSet<_> = leaves.iter().filter_map(|leaf| leaf.path.first()).collect();
    let keys = survey.keys.iter().filter(|key| key.parent.is_none() && filled.contains(&key.name));
    let sorted: BTreeMap<_, _> = keys.map(|key| (&key.name, column(vec![key.name.clone()], &key.kind))).collect();
    sorted.into_values().collect()
}

fn column(path: Vec<String>, kind: &Kind) -> Column {
    Column { name: path.join("."), kind: kind.clone(), path, optional: true, ..Column::default() }
}

/// Says which lists of numbers hold features. The others, such as Suricata's `"vlan": [100]`, are values like any other.
pub fn declare_features(columns: &mut [Column], shapes: &Shapes, options: &Options) {
    let is_log = sensors::is_log(columns);
    let trained = options.expected.width.and(options.expected.columns.first());
    let usual = ["features", "scaled_features"];
    let named = trained.into_iter().chain(&options.features_column).map(String::as_str).chain(usual);
    let named: Vec<_> = named.map(names::key).collect();
    let is_raw = |name: &String| trained.is_none() && options.expected.columns.contains(name);
    for column in columns.iter_mut().filter(|column| column.path.len() == 1 && !is_raw(&column.name)) {
        let is_numbers = matches!(&column.kind, Kind::List(items) if matches!(**items, Kind::Whole | Kind::Real));
        if is_numbers && (named.contains(&names::key(&column.name)) || !is_log && shapes.has_vectors(&column.name)) {
            column.declare(Declared::Features);
        }
    }
}
