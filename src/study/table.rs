//! The table of a study. `docs/output.md` defines its columns.

use super::estimates::Estimate;
use super::richardson::{Limit, SMOOTH};
use super::{ESTIMATES, Study, TABLE, fronts};
use crate::parallel::{Error, Result};
use crate::results::norms::{Field, Norm};
use crate::results::{Folder, SavedFrame, Summary, csv_line, titles_and_fields};
use crate::simulation::Header;
use serde::{Deserialize, Serialize};

/// One row of the table. Errors are against the exact solution; without one, `difference` is the
/// L2 distance to the level before.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Row {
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
    pub l1_error: Option<f64>,
    pub l1_order: Option<f64>,
    pub front_error_order: Option<f64>,
    pub front_error_max: Option<f64>,
    pub front_error_max_order: Option<f64>,
    pub l1_difference: Option<f64>,
    pub l1_difference_order: Option<f64>,
    /// For each of [`Table::TOTALS`], the final value and its limit.
    #[serde(skip)]
    pub totals: [(f64, Limit); 3],
    /// The mean distance from the front of the level before, and its order.
    #[serde(skip)]
    pub front_difference: [Option<f64>; 2],
    /// As in the summary.
    #[serde(skip)]
    pub tracked_share: f64,
    #[serde(skip)]
    pub lost_tracking: f64,
}

#[derive(Default)]
pub struct Table {
    pub rows: Vec<Row>,
    pub estimates: Vec<Estimate>,
    pub notices: Vec<String>,
}

impl Table {
    /// By their names in `history.csv`.
    pub const TOTALS: [&str; 3] = ["mass", "max_u", "wet_measure"];

    /// See [`Limit::new`]. The wet measure changes by whole cells where fronts meet or part.
    const FASTEST: [f64; 3] = [SMOOTH, SMOOTH, 1.0];

    fn to_csv(&self) -> String {
        let [mut titles, _] = titles_and_fields(&Row::default());
        let of_total = |name: &str| ["", "_order", "_estimate", "_error_bar"].map(|part| format!("{name}{part}"));
        titles.extend(Self::TOTALS.into_iter().flat_map(of_total));
        titles
            .extend(["front_difference", "front_difference_order", "tracked_share", "lost_tracking"].map(String::from));
        let fields = |row: &Row| {
            let totals = row.totals.map(|(value, limit)| [Some(value), limit.order, limit.estimate, limit.error_bar]);
            let numbers = totals
                .into_iter()
                .flatten()
                .chain(row.front_difference)
                .chain([row.tracked_share, row.lost_tracking].map(Some));
            let [_, mut fields] = titles_and_fields(row);
            fields.extend(numbers.map(|number| number.map_or(String::new(), |x| format!("{x:?}"))));
            fields
        };
        [titles].into_iter().chain(self.rows.iter().map(fields)).map(|row| csv_line(&row)).collect()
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
    pub fn tabulate(&self, summaries: &[Summary]) -> Result<Table> {
        fn measure<const N: usize>(study: &Study, summaries: &[Summary]) -> Result<Table> {
            study.measure::<N>(summaries)
        }
        let mut table = crate::mesh::for_dimension!(self.base.mesh.dimension(), measure(self, summaries))?;
        for level in 1..table.rows.len() {
            let before = table.rows[level - 1].clone();
            for total in 0..Table::TOTALS.len() {
                let values: Vec<f64> = table.rows[..=level].iter().map(|row| row.totals[total].0).collect();
                table.rows[level].totals[total].1 = Limit::new(&values, Table::FASTEST[total]);
            }
            table.rows[level].find_orders(&before);
        }
        self.comm.on_root(|| self.folder.write(TABLE, &table.to_csv()))?;
        let power = SavedFrame::open(self.comm, self.folder_of(0), -1).map_or(self.base.m, |frame| frame.power());
        table.estimates = self.estimates(summaries, power);
        self.comm.on_root(|| {
            let rows: Vec<_> = table.estimates.iter().map(titles_and_fields).collect();
            let Some([titles, _]) = rows.first() else { return self.folder.remove(ESTIMATES) };
            let lines = [titles].into_iter().chain(rows.iter().map(|[_, fields]| fields)).map(|row| csv_line(row));
            self.folder.write(ESTIMATES, &lines.collect::<String>())
        })?;
        Ok(table)
    }

    /// Collective. The table without its orders and limits.
    fn measure<const N: usize>(&self, summaries: &[Summary]) -> Result<Table> {
        let (mut table, mut coarser, mut outdated) = (Table::default(), None::<Field<N>>, Vec::new());
        for (number, summary) in (0..).zip(summaries) {
            let folder = self.folder_of(number);
            let final_state = || Ok::<_, Error>(Header::resume::<N>(self.comm, self.case_of(number)?, &folder)?.0);
            let mut row = Row {
                level: number,
                h: summary.h,
                cells: summary.cells,
                steps: summary.steps,
                l1_error: summary.l1_error,
                l2_error: summary.l2_error,
                l2_space_time_error: summary.l2_space_time_error,
                front_error: summary.front_error,
                front_error_max: summary.front_error_max,
                mass_drift: summary.mass_drift,
                tracked_share: summary.tracked_share,
                lost_tracking: summary.lost_tracking,
                seconds: summary.seconds.time_loop,
                ..Row::default()
            };
            outdated.extend((!summary.true_norms).then(|| number.to_string()));
            if summary.l2_error.is_none() {
                let state = final_state()?;
                let distance = coarser.take().map(|coarser| state.distance(coarser)).transpose()?;
                (row.l1_difference, row.difference) = distance.map(|[l1, l2]| (l1, l2)).unzip();
                coarser = Some(state.field());
            } else if !summary.true_norms {
                let state = final_state()?;
                (row.l1_error, row.l2_error, row.l2_space_time_error) =
                    (state.error(Norm::L1)?, state.error(Norm::L2)?, None);
            }
            if number > 0 && self.comm.is_root() {
                row.front_difference[0] = fronts::difference(&self.folder_of(number - 1), &folder);
            }
            row.totals = self.totals(&folder)?.map(|value| (value, Limit::default()));
            table.rows.push(row);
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
        self.l2_order = order(before.l2_error, self.l2_error);
        self.l2_space_time_order = order(before.l2_space_time_error, self.l2_space_time_error);
        self.difference_order = order(before.difference, self.difference);
        self.l1_order = order(before.l1_error, self.l1_error);
        self.l1_difference_order = order(before.l1_difference, self.l1_difference);
        self.front_error_order = front_order(before.front_error, self.front_error);
        self.front_error_max_order = front_order(before.front_error_max, self.front_error_max);
    }
}
