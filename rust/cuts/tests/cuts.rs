use firesteel_cuts::{Labels, Threshold, special_values, thresholds};
use firesteel_model::Pool;
use firesteel_model::random::{Purpose, Random};

type Table = Vec<([f32; 3], u32)>;

fn table(seed: u64, label: impl Fn(f32, f32, &mut Random) -> u32) -> Table {
    let mut random = Random::new(seed, Purpose::Sampling, &[]);
    let row = |_| {
        let first = random.below(100) as f32 - 50.0;
        let last = if random.below(9) == 0 { f32::NAN } else { random.below(20) as f32 };
        ([first, random.below(1 << 20) as f32 / 1e6, last], label(first, last, &mut random))
    };
    (0..4000).map(row).collect()
}

fn found<T>(table: &Table, most: usize, find: fn(Vec<Vec<f32>>, &Labels, usize, &Pool) -> T) -> T {
    let columns = (0..3).map(|column| table.iter().map(|row| row.0[column]).collect()).collect();
    let labels: Vec<_> = table.iter().map(|row| row.1).collect();
    find(columns, &Labels::new(&labels, 3).unwrap(), most, &Pool::new(2))
}

#[test]
fn the_cuts_are_those_that_made_the_labels_the_most_telling_first() {
    let made = table(1, |first, last, _| if first < -10.0 { 0 } else { 1 + u32::from(first == 30.0 && last > 9.0) });
    let cut = |column, below: f32| Threshold { column, below, above: below + 1.0 };
    let all = found(&made, 100, thresholds);
    assert!(all.len() == 4 && [cut(0, 29.0), cut(0, 30.0), cut(2, 9.0)].iter().all(|it| all.contains(it)), "{all:?}");
    assert_eq!(found(&made, 1, thresholds), [cut(0, -11.0)]);
}

#[test]
fn a_value_is_special_if_its_rows_differ_from_those_on_both_sides() {
    let made = table(1, |first, _, _| if first == -7.0 { 2 } else { u32::from(first > 20.0) });
    assert_eq!(found(&made, 100, special_values), [(0, -7.0)]);
}

#[test]
fn labels_that_are_noise_give_next_to_none() {
    let noise = || (1..=10).map(|seed| table(seed, |_, _, random| random.below(3) as u32));
    assert!(noise().map(|made| found(&made, 100, thresholds).len()).sum::<usize>() <= 5);
    assert!(noise().all(|made| found(&made, 100, special_values).is_empty()));
}

#[test]
fn the_order_of_rows_does_not_matter() {
    for seed in 1..=5 {
        let band = |first: f32| if first == 4.0 { 2 } else { (first / 9.0).floor() as i32 as u32 & 1 };
        let noisy = table(seed, |first, _, random| if random.below(5) == 0 { 2 } else { band(first) });
        let mut other = noisy.clone();
        other.sort_by(|a, b| a.0[1].total_cmp(&b.0[1]));
        let both = |made| (found(made, 100, thresholds), found(made, 100, special_values));
        let (cuts, values) = both(&noisy);
        assert!(!cuts.is_empty() && !values.is_empty() && (cuts, values) == both(&other));
    }
}
