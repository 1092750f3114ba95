//! The table of a study. `docs/output.md` defines its columns.

use super::estimates::Estimate;
use super::richardson::{Limit, SMOOTH};
use super::{ESTIMATES, Study, TABLE, fronts};
use crate::norms::Field;
use crate::output::{Folder, SavedFrame};
use crate::parallel::{Error, Result};
use crate::simulation::{Errors, Header, Summary};
use serde::{Deserialize, Serialize};

/// One row of the table. Errors are against the exact solution; without one, `difference` is the
/// L2 distance to the level before.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Level {
    pub level: u32,
    pub h: f64,
    pub cells: u64,
    pub steps: u64,
    pub l2_error: Option<f64>,
    pub l2_order: Option<f64>,
    pub l2_space_time_error: Option<f64>,
    pub l2_space_time_order: Option<f64>,
    pub front_error: Option<f64>,
    pub difference: Option<f64>,
    pub difference_order: Option<f64>,
    pub mass_drift: f64,
    pub seconds: f64,
}

/// The columns beyond those of [`Level`], which is public and can gain none.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct More {
    pub l1_error: Option<f64>,
    pub l1_order: Option<f64>,
    pub front_error_order: Option<f64>,
    pub front_error_max: Option<f64>,
    pub front_error_max_order: Option<f64>,
    pub l1_difference: Option<f64>,
    pub l1_difference_order: Option<f64>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Row {
    pub level: Level,
    pub more: More,
    /// For each of [`Table::TOTALS`], the final value and its limit.
    pub totals: [(f64, Limit); 3],
    /// The mean distance from the front of the level before, and its order.
    pub front_difference: [Option<f64>; 2],
}

#[derive(Default)]
pub(crate) struct Table {
    pub rows: Vec<Row>,
    pub estimates: Vec<Estimate>,
    pub notices: Vec<String>,
}

impl Table {
    /// By their names in `history.csv`.
    pub const TOTALS: [&str; 3] = ["mass", "max_u", "wet_measure"];

    /// See [`Limit::new`]. The wet measure changes by whole cells where fronts meet or part.
    const FASTEST: [f64; 3] = [SMOOTH, SMOOTH, 1.0];

    fn to_csv(&self) -> csv::Result<String> {
        let mut errors = csv::Writer::from_writer(Vec::new());
        self.rows.iter().try_for_each(|row| errors.serialize((&row.level, &row.more)))?;
        let errors = errors.into_inner().map_err(|cause| cause.into_error())?;
        let names = Self::TOTALS.map(|name| format!(",{name},{name}_order,{name}_estimate,{name}_error_bar")).concat()
            + ",front_difference,front_difference_order";
        let totals = self.rows.iter().map(|row| {
            let numbers = row.totals.map(|(value, limit)| [Some(value), limit.order, limit.estimate, limit.error_bar]);
            numbers
                .as_flattened()
                .iter()
                .chain(&row.front_difference)
                .map(|number| number.map_or(",".into(), |x| format!(",{x:?}")))
                .collect()
        });
        let errors = String::from_utf8_lossy(&errors);
        Ok(errors
            .lines()
            .zip([names].into_iter().chain(totals))
            .map(|(start, end)| format!("{start}{end}\n"))
            .collect())
    }
}

#[derive(Deserialize)]
struct Totals {
    mass: f64,
    max_u: f64,
    wet_measure: f64,
}

impl Study {
    /// Collective. Compares the finished levels, whose summaries are given from level 0 on, and writes the table.
    pub(crate) fn tabulate(&self, summaries: &[Summary]) -> Result<Table> {
        fn measure<const N: usize>(study: &Study, summaries: &[Summary]) -> Result<Table> {
            study.measure::<N>(summaries)
        }
        let mut table = crate::for_dimension!(self.base.mesh.dimension(), measure(self, summaries))?;
        for level in 1..table.rows.len() {
            let before = table.rows[level - 1].clone();
            for total in 0..Table::TOTALS.len() {
                let values: Vec<f64> = table.rows[..=level].iter().map(|row| row.totals[total].0).collect();
                table.rows[level].totals[total].1 = Limit::new(&values, Table::FASTEST[total]);
            }
            table.rows[level].find_orders(&before);
        }
        self.comm.on_root(|| {
            self.folder.write(TABLE, &table.to_csv().map_err(|cause| Error::writing(&self.folder.file(TABLE), cause))?)
        })?;
        let power = SavedFrame::open(self.comm, self.folder_of(0), -1).map_or(self.base.m, |frame| frame.power());
        table.estimates = self.estimates(summaries.len() as u32, power);
        self.comm.on_root(|| {
            let failed = |cause: &dyn std::fmt::Display| Error::writing(&self.folder.file(ESTIMATES), cause);
            let mut text = csv::Writer::from_writer(Vec::new());
            table.estimates.iter().try_for_each(|row| text.serialize(row)).map_err(|cause| failed(&cause))?;
            let text = text.into_inner().map_err(|cause| failed(&cause))?;
            if text.is_empty() {
                self.folder.remove(ESTIMATES)
            } else {
                self.folder.write(ESTIMATES, &String::from_utf8_lossy(&text))
            }
        })?;
        Ok(table)
    }

    /// Collective. The table without its orders and limits.
    fn measure<const N: usize>(&self, summaries: &[Summary]) -> Result<Table> {
        let (mut table, mut coarser, mut outdated) = (Table::default(), None::<Field<N>>, Vec::new());
        for (number, summary) in (0..).zip(summaries) {
            let folder = self.folder_of(number);
            let final_state = || Ok::<_, Error>(Header::resume::<N>(self.comm, self.case_of(number)?, &folder)?.0);
            let &Summary { h, cells, steps, l2_error, l2_space_time_error, front_error, mass_drift, .. } = summary;
            let seconds = summary.seconds.time_loop;
            let mut level = Level {
                level: number,
                h,
                cells,
                steps,
                l2_error,
                l2_space_time_error,
                front_error,
                mass_drift,
                seconds,
                ..Level::default()
            };
            let Errors { l1_error, front_error_max, true_norms } = Errors::read(self.comm, &folder);
            let mut more = More { l1_error, front_error_max, ..More::default() };
            outdated.extend((!true_norms).then(|| number.to_string()));
            if l2_error.is_none() {
                let state = final_state()?;
                let distance = coarser.take().map(|coarser| state.distance(coarser)).transpose()?;
                (more.l1_difference, level.difference) = distance.map(|[l1, l2]| (l1, l2)).unzip();
                coarser = Some(state.field());
            } else if !true_norms {
                let state = final_state()?;
                (level.l2_error, level.l2_space_time_error) = (state.l2_error()?, None);
                more.l1_error = state.errors()?.l1_error;
            }
            let is_compared = number > 0 && self.comm.is_root();
            let front_difference =
                [is_compared.then(|| fronts::difference(&self.folder_of(number - 1), &folder)).flatten(), None];
            table.rows.push(Row {
                level,
                more,
                front_difference,
                totals: self.totals(&folder)?.map(|value| (value, Limit::default())),
            });
        }
        if !outdated.is_empty() {
            table.notices.push(format!(
                "an earlier xmesh ran level {}. The final state is measured again in true norms; the space-time error \
                 and the largest front error cannot be, and are left out. Its steps were also less exact, so \
                 --overwrite gives the better study",
                outdated.join(", ")
            ));
        }
        Ok(table)
    }

    /// Collective. [`Table::TOTALS`] at the end of a level.
    fn totals(&self, folder: &Folder) -> Result<[f64; 3]> {
        let text = folder.share(self.comm, Folder::HISTORY);
        match csv::Reader::from_reader(&text[..]).deserialize().last() {
            Some(Ok(Totals { mass, max_u, wet_measure })) => Ok([mass, max_u, wet_measure]),
            _ => Err(Error::input(format!("cannot read the last row of {}", folder.file(Folder::HISTORY).display()))),
        }
    }
}

impl Row {
    fn find_orders(&mut self, before: &Row) {
        let order =
            |coarse: Option<f64>, fine: Option<f64>| Some((coarse? / fine?).log2()).filter(|order| order.is_finite());
        // These errors are in units of h, and their orders are those of the distances.
        let front_order = |coarse: Option<f64>, fine: Option<f64>| Some(order(coarse, fine)? + 1.0);
        self.front_difference[1] = order(before.front_difference[0], self.front_difference[0]);
        let Row { level, more, .. } = self;
        level.l2_order = order(before.level.l2_error, level.l2_error);
        level.l2_space_time_order = order(before.level.l2_space_time_error, level.l2_space_time_error);
        level.difference_order = order(before.level.difference, level.difference);
        more.l1_order = order(before.more.l1_error, more.l1_error);
        more.l1_difference_order = order(before.more.l1_difference, more.l1_difference);
        more.front_error_order = front_order(before.level.front_error, level.front_error);
        more.front_error_max_order = front_order(before.more.front_error_max, more.front_error_max);
    }
}
