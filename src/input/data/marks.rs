//! What stands in the place of a missing value.

use crate::numerics::Range;

/// The marks of common formats and agencies.
#[rustfmt::skip]
const USUAL: [f64; 25] = [
    -99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, -999999.0, -32767.0, -32768.0,
    -2147483648.0, -1e30, -1e38, 99.99, 999.9, 9999.0, 9999.9, 99999.0, 32767.0, 65535.0, 1e20, 1e30, 1e38,
];
/// The sizes of those that are rounded in many ways: the largest reals, and the fills of Surfer and NetCDF.
const ROUNDED: [f64; 4] = [3.4e38, 1.79e308, 1.7e38, 9.97e36];

/// The `missing` key of a file.
#[derive(Clone, Debug, Default)]
pub struct Marks {
    pub numbers: Vec<f64>,
    /// If so, the user has said what is missing, and nothing else is suspected.
    pub are_given: bool,
}

/// A mark that was rounded to single precision on one side still counts.
pub(super) fn is_mark(value: f64, mark: f64) -> bool {
    value == mark || mark.abs() > 1e30 && (value / mark - 1.0).abs() < 1e-5
}

fn is_usual(value: f64) -> bool {
    USUAL.contains(&value) || value.abs() > 1e36 && ROUNDED.iter().any(|size| (value.abs() / size - 1.0).abs() < 0.01)
}

impl Marks {
    pub fn has(&self, value: f64) -> bool {
        self.numbers.iter().any(|&mark| is_mark(value, mark))
    }

    /// Tells those of the `values` that are usual marks, and lie far beyond all the others.
    pub(super) fn suspects(&self, values: &[f64]) -> impl Fn(f64) -> bool + use<> {
        let others = Range::of(values.iter().copied().filter(|&value| !value.is_nan() && !is_usual(value)));
        let is_open = !self.are_given && others != Range::EMPTY;
        move |value| {
            let nearest = if value < 0.0 { -others.low } else { others.high };
            is_open && value.abs() > 2.0 * nearest && is_usual(value)
        }
    }
}
