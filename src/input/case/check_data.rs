//! Whether measured data suit the use that the case makes of them.

use super::reader::Reader;
use super::{Coefficient, Time};
use crate::input::data::Data;
use crate::input::expression::Formula;
use crate::numerics::Range;
use crate::parallel::{Error, Result};
use std::collections::BTreeSet;

/// A run that spans less than this share of one row of a dated file is likely to count in another unit.
const SLIVER: f64 = 0.1;
/// Neighbouring pixels that differ by this factor are likely to be zones.
const ZONED: f64 = 100.0;
/// A table with many columns has the same faults in all.
const MOST_WARNINGS: usize = 10;

impl Reader<'_> {
    /// Refuses a series of t that fails during the run in one of these `formulas`, and warns of doubtful rows.
    pub(super) fn check_series<'f>(&mut self, formulas: impl Iterator<Item = &'f Formula>, time: Time) -> Result<()> {
        let (run, mut of_time) = (Range::between(time.start, time.end), BTreeSet::new());
        for formula in formulas {
            for series in formula.expression.series_of_time() {
                if let Some(cause) = series.lacks_within(run) {
                    return Err(Error::input(format!("{}: {cause}", formula.key)));
                }
                of_time.insert(series.name.as_str());
            }
        }
        let (mut doubts, has_unit) = (Vec::new(), self.settings.has("time.unit"));
        for (name, data) in &self.data {
            let Data::Series(series) = data else { continue };
            let (row, is_of_time) = (series.row_length(run.low), of_time.contains(name));
            if series.is_dated && is_of_time && !has_unit && run.width() < SLIVER * row {
                doubts.push(format!(
                    "data.{name}: the run spans {} seconds, and one row of this dated file {row}. If t counts days or \
                     hours, set time.unit; if it counts seconds, time.unit = \"second\" says so",
                    run.width()
                ));
            }
            let found = series.doubts(if is_of_time { run } else { Range::ALL });
            doubts.extend(found.into_iter().map(|doubt| format!("data.{name}, {doubt}")));
        }
        let more = doubts.len().saturating_sub(MOST_WARNINGS);
        doubts.truncate(MOST_WARNINGS);
        self.notices
            .extend(doubts.into_iter().chain((more > 0).then(|| format!("the data have {more} more such faults"))));
        Ok(())
    }

    /// Warns of a map of zones that a `coefficient` would smear.
    pub(super) fn check_zones(&mut self, coefficient: &Coefficient) {
        for grid in coefficient.formulas().into_iter().flat_map(|formula| formula.expression.grids()) {
            let (key, jump) = (format!("data.{}.interpolation", grid.name), grid.largest_jump());
            self.note_once((jump >= ZONED && !self.settings.has(&key)).then(|| {
                format!(
                    "data.{} jumps by a factor of {jump:.1e} between pixels, and bilinear interpolation smears such \
                     zones, so that a thin barrier leaks. Set {key} to \"nearest\" for zones, or to \"linear\" if it is smooth",
                    grid.name
                )
            }));
        }
    }
}
