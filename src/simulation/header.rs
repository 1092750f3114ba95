//! The header of a checkpoint, and resuming from one.

use super::{Plan, Progress, Simulation, Size};
use crate::input::case::Case;
use crate::parallel::{Comm, Error, NOTE, Result};
use crate::results::{Extras, Folder, FrontSize, Seconds, checkpoint};
use crate::solver::{Flows, Handover};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The keys that a resumed run may not change.
const PHYSICS: [&str; 10] = [
    "equation.",
    "sources.",
    "time.steady",
    "initial.",
    "boundary.",
    "wells.",
    "mesh.symmetry",
    "time.start",
    "scheme.method",
    "scheme.basis",
];

const PROJECTION: &str = "initial.projection";

/// What a checkpoint holds besides the nodes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Header {
    /// The case, by key.
    pub(super) case: BTreeMap<String, String>,
    pub(super) mesh: String,
    #[serde(flatten, with = "super::progress::stored")]
    pub progress: Progress,
    pub(super) handover: Handover,
    pub(super) frame_times: Vec<f64>,
    /// On rank 0, for the frames from format 2 on.
    pub(super) fronts: Vec<FrontSize>,
    pub(super) flows: Vec<f64>,
    pub(super) unmet: Vec<f64>,
    pub(super) rates: Vec<f64>,
    pub(super) unmet_rates: Vec<f64>,
    /// By frame, the fields that it has beside the usual ones.
    pub(super) extras: Vec<Extras>,
    /// By name, where each probe was first.
    pub(super) probes: BTreeMap<String, Vec<f64>>,
    pub(super) seconds: Seconds,
}

impl Header {
    /// Collective. Reads the header of the checkpoint in `folder`, and the plan of `case`, and refuses
    /// a case that differs in its mesh or in one of the `keys`.
    fn matching<const N: usize>(
        comm: Comm,
        mut case: Case,
        folder: &Folder,
        keys: &[&str],
    ) -> Result<(Header, Plan<N>)> {
        let path = folder.file(Folder::CHECKPOINT);
        let mut header: Header = checkpoint::read_header(comm, &path)?;
        // A checkpoint without this key is of a version that had only nodal values.
        let was_projected = header.case.entry(PROJECTION.into()).or_insert("false".into()) == "true";
        if !keys.contains(&PROJECTION) {
            // The start is past, so the case takes on what was done then.
            case.set_projection(was_projected);
        }
        if !header.case.contains_key("mesh.curved") {
            case.straighten();
        }
        // Format 2 has only the places of the last start.
        for (key, place) in &header.case {
            if let Some(name) = key.strip_prefix("output.probes.") {
                let numbers = place.trim_matches(['[', ']']).split(',').filter_map(|number| number.parse().ok());
                header.probes.entry(name.into()).or_insert_with(|| numbers.collect());
            }
        }
        let refuse = |what: &str, saved: &str, now: &str| {
            let path = path.display();
            Err(Error::input(format!("{path} is of another case: {what} differs ({saved} there, {now} in this case)")))
        };
        let values = case.values();
        let compared =
            values.keys().chain(header.case.keys()).filter(|key| keys.iter().any(|start| key.starts_with(start)));
        // The first decides only when a run gives up, and older checkpoints lack the others.
        let is_new = |key: &str| {
            ["time.graded_start", "time.origin", "time.graded_at"].contains(&key) && !header.case.contains_key(key)
        };
        let has_moved = |key: &str| {
            key == "initial.file"
                && values.contains_key(key)
                && header.case.contains_key(key)
                && keys.len() == PHYSICS.len()
        };
        let compared = compared.filter(|key| *key != "time.smallest_step" && !is_new(key) && !has_moved(key));
        if let Some(key) = compared.into_iter().find(|&key| values.get(key) != header.case.get(key)) {
            let [saved, now] = [&header.case, &values].map(|values| values.get(key).map_or("absent", String::as_str));
            return refuse(key, saved, now);
        }
        if let Some(change) = case.changed_data(&header.case) {
            return Err(Error::input(format!("{} is of another case: {change}", path.display())));
        }
        if header.progress.clock.time > case.time.end {
            return refuse(
                "time.end",
                &format!("already at {}", header.progress.clock.time),
                &case.time.end.to_string(),
            );
        }
        let plan = Plan::new(comm, case)?;
        if plan.blueprint.fingerprint() != header.mesh {
            return refuse("the mesh", &header.mesh, &plan.blueprint.fingerprint());
        }
        Ok((header, plan))
    }

    /// Collective. Refuses a checkpoint whose results would differ in any way from those of `case`.
    pub fn check_same_run(comm: Comm, case: Case, folder: &Folder) -> Result<()> {
        fn check<const N: usize>(comm: Comm, case: Case, folder: &Folder) -> Result<()> {
            let keys = [&PHYSICS[..], &["exact.", "time.", "scheme.", PROJECTION]].concat();
            Header::matching::<N>(comm, case, folder, &keys).map(drop)
        }
        crate::mesh::for_dimension!(case.mesh.dimension(), check(comm, case, folder))
    }

    /// Collective. Continues the simulation whose checkpoint is in `folder`, unless `case` is another problem.
    pub fn resume<const N: usize>(comm: Comm, case: Case, folder: &Folder) -> Result<(Simulation<N>, Header)> {
        Size::new(&case).check::<N>(comm, case.scheme.method)?;
        let (header, mut plan) = Self::matching(comm, case, folder, &PHYSICS)?;
        if plan.case.exact.is_some() && !header.progress.has_true_norms {
            let notice = "the errors so far are of an earlier xmesh, whose norms miss the sliver between the fronts. \
                          The final errors are true, but the space-time error mixes the two kinds";
            plan.notices.push(notice.into());
        }
        let records = checkpoint::read_records(comm, &folder.file(Folder::CHECKPOINT))?;
        let mut simulation = Simulation::resume(comm, plan, header.progress.clone(), records)?;
        match checkpoint::read_arrivals(comm, &folder.file(Folder::CHECKPOINT))? {
            Some(arrivals) => {
                simulation.arrivals.add(arrivals);
                simulation.flows.add(&Flows { masses: header.flows.clone(), unmet: header.unmet.clone() });
                simulation.rates = Flows { masses: header.rates.clone(), unmet: header.unmet_rates.clone() };
            }
            None => simulation.migrate_format_1(),
        }
        Ok((Simulation { handover: header.handover, ..simulation }, header))
    }
}

impl<const N: usize> Simulation<N> {
    /// Makes up for the arrival times and the flows, which a checkpoint of format 1 lacks.
    fn migrate_format_1(&mut self) {
        let time = self.time();
        self.arrivals.add_wet(&self.domain, &self.nodes, time);
        let mut notice = format!("the checkpoint has no arrival times, so the nodes that are wet get t = {time:e}");
        match self.forcing.ports() {
            [0, 0] => {}
            [1, 0] => self.flows.masses[0] = self.progress.net_boundary_flow,
            _ => notice += ", and flows.csv counts from that time",
        }
        self.notices.push(format!("{NOTE}{notice}"));
    }
}
