//! The limits of what a study measures at its probes and of its flows.

use super::Study;
use super::richardson::{Limit, SMOOTH};
use crate::results::{Folder, Summary};
use serde::Serialize;

pub const ESTIMATES: &str = "estimates.csv";
/// A probe has been reached once it has this share of its largest value. Less may be a film ahead of a monotone edge.
const REACHED: f64 = 1e-3;

/// A row of the table. The value is that of the finest level.
#[derive(Clone, Debug, Serialize)]
pub struct Estimate {
    pub quantity: &'static str,
    pub name: String,
    pub value: Option<f64>,
    pub order: Option<f64>,
    pub estimate: Option<f64>,
    pub error_bar: Option<f64>,
}

type Columns = Vec<(String, Vec<f64>)>;

/// The times, and the other columns.
fn columns(text: &[u8]) -> (Vec<f64>, Columns) {
    let mut table = csv::Reader::from_reader(text);
    let titles = table.headers().into_iter().flatten();
    let mut columns: Columns =
        titles.map(|title| (title.strip_prefix('\'').unwrap_or(title).into(), Vec::new())).collect();
    for row in table.records().flatten() {
        columns.iter_mut().zip(&row).for_each(|((_, column), field)| column.push(field.parse().unwrap_or(f64::NAN)));
    }
    (if columns.is_empty() { Vec::new() } else { columns.remove(0).1 }, columns)
}

/// When a dry probe turned wet. The `power` of u rises linearly behind a front, so it is followed back to 0.
fn arrival(times: &[f64], u: &[f64], power: f64) -> Option<f64> {
    let least = REACHED * u.iter().copied().fold(0.0, f64::max);
    let first = u.iter().position(|&u| u > least).filter(|&first| first > 0)?;
    let earliest = times[u[..first].iter().rposition(|&u| u <= 0.0).unwrap_or(first - 1)];
    let Some(next) = u.get(first + 1).filter(|&&next| next > u[first]) else {
        return Some(0.5 * (earliest + times[first]));
    };
    let back = (times[first + 1] - times[first]) / ((next / u[first]).powf(power) - 1.0);
    Some((times[first] - back).max(earliest))
}

impl Study {
    /// Collective. `power` is that of u which is linear behind a front.
    pub(super) fn estimates(&self, summaries: &[Summary], power: f64) -> Vec<Estimate> {
        let of_level = |(level, summary): (u32, &Summary)| {
            let [(times, probes), (_, flows)] =
                [Folder::PROBES, Folder::FLOWS].map(|name| columns(&self.folder_of(level).share(self.comm, name)));
            let last = |quantity: &'static str, columns: Columns| {
                columns.into_iter().map(move |(name, column)| (quantity, name, column.last().copied()))
            };
            let arrivals: Vec<_> =
                probes.iter().map(|(name, u)| ("arrival_time", name.clone(), arrival(&times, u, power))).collect();
            let rates = summary.rates.iter().map(|(name, rate)| ("rate", name.clone(), rate.as_f64()));
            let flows: Vec<_> = if self.base.time.is_steady { rates.collect() } else { last("flow", flows).collect() };
            last("probe", probes).chain(arrivals).chain(flows).collect::<Vec<_>>()
        };
        let levels: Vec<_> = (0..).zip(summaries).map(of_level).collect();
        let estimate = |(quantity, name, value): &(&'static str, String, Option<f64>)| {
            let found = levels
                .iter()
                .rev()
                .map_while(|level| level.iter().find(|other| (other.0, &other.1) == (*quantity, name))?.2);
            let mut values: Vec<f64> = found.collect();
            values.reverse();
            let Limit { order, estimate, error_bar } = Limit::new(&values, SMOOTH);
            Estimate { quantity, name: name.clone(), value: *value, order, estimate, error_bar }
        };
        levels.last().into_iter().flatten().map(estimate).collect()
    }
}
