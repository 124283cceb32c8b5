//! Sampling by loss. Each row of a shard has a chance of being trained on in an epoch, which follows the error that the
//! model last made on it. A drawn row weighs one over its chance, so the gradient's mean is that of all rows.

use crate::random::Random;

/// Chances count in units of one over this, so that their sums are exact.
const CERTAIN: u32 = 1 << 16;
/// A chance is kept as a *level* of four bits: level `k` is `2^(-k/2)`.
const LEVELS: [u32; 16] = {
    let (mut levels, mut level) = ([0; 16], 0);
    while level < 16 {
        levels[level] = if level % 2 == 0 { CERTAIN } else { 46_341 } >> (level / 2);
        level += 1;
    }
    levels
};
const ROWS_PER_WORD: usize = 16;

/// A row that the model is sure of still has this chance, so that a new error on it is found. It also bounds the weights.
const LEAST_CHANCE: f32 = 0.0625;
const LEAN_LEAST_CHANCE: f32 = 0.03125;
/// The share of all rows that is drawn for the sake of rare classes, split evenly among the classes.
const RARE_SHARE: f64 = 0.03;
/// What the error, one minus the label's probability, adds to the chance.
const GAIN: f32 = 10.0;

/// Those of one rank's rows, by their place in its shard. A row that has not been seen is certain to be drawn.
pub(crate) struct Chances {
    rows: usize,
    words: Vec<u64>,
    /// For each level but the last, the loss below which a row goes past it. Descending.
    bounds: [f32; 15],
    least: f32,
    /// For each class, the last level that its rows can have. Empty leaves all classes alike.
    last_levels: Vec<u64>,
}

impl Chances {
    pub fn new(rows: usize, lean: bool) -> Self {
        let least = if lean { LEAN_LEAST_CHANCE } else { LEAST_CHANCE };
        let loss_at = |chance: f32| -(1.0 - ((chance - least) / GAIN).clamp(0.0, 0.999)).ln();
        // Between two levels, the nearer one is taken.
        let bounds = std::array::from_fn(|level| loss_at(LEVELS[level] as f32 / CERTAIN as f32 * 0.84));
        Self { rows, words: vec![0; Self::words_for(rows as u64)], bounds, least, last_levels: Vec::new() }
    }

    /// Gives the rows of a rare class a higher least chance, up to 1, so that it is not forgotten once it is learnt.
    pub fn protect(&mut self, class_rows: &[u64]) {
        let each = RARE_SHARE * class_rows.iter().sum::<u64>() as f64 / class_rows.len() as f64 * f64::from(CERTAIN);
        let last = |&rows: &u64| LEVELS[1..].iter().filter(|&&units| f64::from(units) * rows as f64 >= each).count();
        self.last_levels = class_rows.iter().map(|rows| last(rows) as u64).collect();
    }

    /// The mean chance that is to be expected, once the model has settled with this share of wrong rows.
    pub fn settled(&self, error: f64) -> f64 {
        (f64::from(self.least) + 3.0 * error).min(1.0)
    }

    pub fn words_for(rows: u64) -> usize {
        (rows as usize).div_ceil(ROWS_PER_WORD)
    }

    /// The stored form. Any bits are valid.
    pub fn words(&mut self) -> &mut [u64] {
        &mut self.words
    }

    fn units(&self, row: usize) -> u32 {
        LEVELS[(self.words[row / ROWS_PER_WORD] >> (4 * (row % ROWS_PER_WORD))) as usize & 15]
    }

    /// One over the row's chance.
    pub fn weight(&self, row: usize) -> f32 {
        CERTAIN as f32 / self.units(row) as f32
    }

    /// The rows that an epoch is expected to draw, rounded up.
    pub fn expected(&self) -> u64 {
        (0..self.rows).map(|row| u64::from(self.units(row))).sum::<u64>().div_ceil(CERTAIN.into())
    }

    /// `loss` is the row's unweighted loss.
    pub fn observe(&mut self, row: usize, label: u32, loss: f32) {
        let level = self.bounds.iter().filter(|&&bound| loss < bound).count() as u64;
        let level = self.last_levels.get(label as usize).map_or(level, |&last| level.min(last));
        let (word, shift) = (&mut self.words[row / ROWS_PER_WORD], 4 * (row % ROWS_PER_WORD));
        *word = *word & !(15 << shift) | level << shift;
    }

    /// Says of each row that it is asked about whether it is drawn. The chances are laid end to end from a random start,
    /// and a row is drawn where it covers a whole number. So the count is within one of its mean.
    pub fn draw(&self, mut random: Random) -> impl FnMut(usize) -> bool {
        let mut reached = random.below(CERTAIN as usize) as u32;
        move |row| {
            reached = reached % CERTAIN + self.units(row);
            reached >= CERTAIN
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Purpose;

    const LOSSES: [f32; 7] = [0.0, 1e-4, 0.004, 0.01, 0.03, 0.5, f32::NAN];

    fn observed(rows: usize) -> Chances {
        let mut chances = Chances::new(rows, false);
        (0..rows).for_each(|row| chances.observe(row, 0, 9.0));
        (0..rows).for_each(|row| chances.observe(row, 0, LOSSES[row % LOSSES.len()]));
        chances
    }

    #[test]
    fn a_rows_chance_follows_its_last_error_within_a_level() {
        assert_eq!(Chances::new(35, false).expected(), 35);
        let chances = observed(35);
        for row in 0..35 {
            let wanted = (LEAST_CHANCE + GAIN * (1.0 - (-LOSSES[row % LOSSES.len()]).exp())).min(1.0);
            assert!((0.83..1.2).contains(&(wanted * chances.weight(row))), "row {row}");
        }
    }

    #[test]
    fn a_rare_class_is_drawn_however_well_it_is_known() {
        let mut chances = Chances::new(4, true);
        chances.protect(&[96_990, 3_000, 10, 0]);
        (0..4).for_each(|class| chances.observe(class, class as u32, 0.0));
        assert_eq!([0, 1, 2, 3].map(|row| chances.weight(row)), [32.0, 4.0, 1.0, 1.0]);
    }

    #[test]
    fn every_row_weighs_one_on_average_and_the_count_is_the_expected_one() {
        let (chances, epochs, mut weights) = (observed(35), 40_000, [0.0; 35]);
        for epoch in 0..epochs {
            let mut is_drawn = chances.draw(Random::new(1, Purpose::Sampling, &[epoch]));
            let drawn: Vec<usize> = (0..35).filter(|&row| is_drawn(row)).collect();
            assert!(chances.expected() - drawn.len() as u64 <= 1);
            drawn.into_iter().for_each(|row| weights[row] += f64::from(chances.weight(row)) / epochs as f64);
        }
        assert!(weights.iter().all(|weight| (weight - 1.0).abs() < 0.08), "{weights:?}");
    }
}
