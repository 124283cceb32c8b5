//! LightGBM's accuracy round by round, and how soon it matches a model of ours.

/// A line of `peer/curve.py`: the job of a user who knew to stop at this round.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Round {
    pub seconds: f64,
    pub validation: f64,
    pub test: f64,
}

/// A setting's rounds.
pub type Curve = Vec<Round>;

/// The curve and the round that first have this validation accuracy, or else the best that any curve has.
pub fn soonest(curves: &[Curve], accuracy: f64) -> Option<(usize, usize)> {
    let wanted = curves.iter().flatten().map(|round| round.validation).fold(0.0, f64::max).min(accuracy);
    // The two sides divide the same counts, but print them differently.
    let first = |curve: &Curve| curve.iter().position(|round| round.validation >= wanted - 1e-9);
    let reached = curves.iter().enumerate().filter_map(|(index, curve)| Some((index, first(curve)?)));
    reached.min_by(|a, b| curves[a.0][a.1].seconds.total_cmp(&curves[b.0][b.1].seconds))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quickest_setting_counts_and_the_best_round_stands_in_for_an_accuracy_that_none_reaches() {
        let curve = |rounds: &[(f64, f64)]| -> Curve {
            rounds.iter().map(|&(seconds, validation)| Round { seconds, validation, test: 0.0 }).collect()
        };
        let curves = [curve(&[(2.0, 0.8), (4.0, 0.9), (6.0, 0.95), (8.0, 0.95)]), curve(&[(1.0, 0.7), (3.0, 0.9)])];
        assert_eq!([0.8, 0.9, 0.99].map(|ours| soonest(&curves, ours)), [(0, 0), (1, 1), (0, 2)].map(Some));
        assert_eq!(soonest(&[], 0.9), None);
    }
}
