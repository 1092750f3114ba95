//! The initial data at the nodes, and what is doubtful about them.

use crate::input::case::Profile;
use crate::input::expression::{Signal, during, extent_of};
use crate::mesh::geometry::{add, centroid, combine, describe, scale, sub};
use crate::mesh::{LocalMesh, Point};
use crate::numerics::{Range, SMALLEST, rule};
use crate::parallel::{Comm, Error, Result};
use crate::problem::Model;
use crate::problem::state::Node;
use crate::tracked::front::{LARGEST, ROUNDING};

/// The data jump at a node if they are higher by this share, and alike, at these two shares of a cell from it.
const JUMP: f64 = 0.01;
const BESIDE: [f64; 2] = [1e-8, 1e-5];
/// Data between the nodes are worth a warning above this share of the peak.
const NOTICEABLE: f64 = 1e-9;
/// On more cells than this, one sample in each must do to find such data.
const MANY_CELLS: f64 = 1e5;

/// The initial data at the nodes of the whole local mesh.
pub struct Sampled {
    /// The owned nodes that are wet.
    pub wet: Vec<(u32, Node)>,
    /// The level of the profile that counts as 0.
    pub zero: f64,
    pub notices: Vec<String>,
}

impl Sampled {
    /// Collective. Refuses data whose whole support falls between the nodes.
    pub fn new<const N: usize>(
        comm: Comm,
        mesh: &LocalMesh<N>,
        model: &Model<N>,
        profile: &Profile,
        time: f64,
    ) -> Result<Self> {
        let level = profile.level(time);
        let mut levels: Vec<f64> = comm.agree(mesh.points.iter().map(|&point| level(point)).collect())?;
        // A lake's depth jumps where its bed does, and must go with the side that the bed takes.
        if model.case.projects_initial_data() && model.bed.is_none() {
            // A corner of the support may have no neighbour inside it, and is found once its neighbours are.
            while comm.any(take_upper_sides(mesh, &level, &mut levels)) {}
        }
        let [peak] = comm.max([levels.iter().copied().fold(0.0, f64::max)]);
        // Rounding may put a node just beside a pole, where the data are finite.
        if let (Profile::U(formula) | Profile::UPowM(formula), true) = (profile, peak > 0.0) {
            let is_pole = |&node: &usize| {
                let mut cells = mesh.cells_of_nodes.of(node);
                cells.any(|cell| formula.has_pole_at(mesh.points[node], centroid(&mesh.corners(cell)), time))
            };
            let pole = levels.iter().position(|&level| level == peak).filter(is_pole);
            comm.agree(pole.map_or(Ok(()), |node| Err(formula.refuse(mesh.points[node], time, "is infinite"))))?;
        }
        // Data that are provably positive have no zeros for rounding to blur.
        let extent = extent_of(mesh.points.iter().copied(), Range::ZERO).map(|range| range.over_ranks(comm));
        let data = Signal::new(&profile.formula(model.m, time).expression);
        let is_positive = data.course(&during(&extent, time, time)).value.low > 0.0;
        let (zero, exponent) =
            (if is_positive { 0.0 } else { ROUNDING * peak }, profile.exponent(model.m) / model.exponent());
        let state = |level: f64| {
            let mut state = Node::WET;
            model.set_value(&mut state, level.powf(exponent));
            state
        };
        let sizes = 1.0 / LARGEST..LARGEST;
        if peak > 0.0 && !(sizes.contains(&state(peak).value) && sizes.contains(&state(peak).power)) {
            let cause = format!("the initial u or u^m peaks outside {:.0e} to {LARGEST:e}", sizes.start);
            return Err(Error::input(format!("{cause}; choose other units")));
        }
        let wet = (0..).zip(&levels[..mesh.owned]).filter(|&(_, &level)| level > zero);
        let wet: Vec<_> = wet
            .map(|(node, &level)| (node, state(level)))
            .filter(|(_, state)| state.value.min(state.power) > SMALLEST)
            .collect();

        let is_noticeable = |point: Point| Ok(level(point)? > zero.max(NOTICEABLE * peak));
        let missed = comm.agree(missed_support(comm, mesh, &levels, is_noticeable, zero))?;
        let missed = comm.gather(missed.unwrap_or([f64::NAN; 3])).into_iter().find(|point| !point[0].is_nan());
        let narrow = |place: &str| format!("the initial support is narrower than a cell{place}; refine the mesh");
        let near = missed.map(|point| format!(" near {}", describe::<N>(point)));
        let is_alone = |&(node, _): &(u32, Node)| {
            let mut around = mesh.cells_of_nodes.of(node as usize).flat_map(|cell| mesh.cells[cell]);
            around.all(|other| other == node || levels[other as usize] <= zero)
        };
        let notice = match (near, peak > 0.0) {
            (Some(near), false) => return Err(Error::input(narrow(&format!("{near}, and no node is wet")))),
            (None, false) if matches!(profile, Profile::Barenblatt(_)) => {
                return Err(Error::input(narrow(" or outside the mesh, and no node is wet")));
            }
            (None, false) => {
                Some("the initial u is 0 at every node; a support narrower than a cell is not seen".into())
            }
            (Some(near), true) => Some(narrow(&format!("{near}, and that part is lost"))),
            (None, true) => comm.any(wet.iter().any(is_alone)).then(|| narrow(" or two around a lone wet node")),
        };
        Ok(Self { wet, zero, notices: notice.into_iter().collect() })
    }
}

/// Collective among neighbours. Gives a node on a jump the upper of its levels, so that `<` and `<=` mean the same.
/// Returns whether an owned node rose.
fn take_upper_sides<const N: usize>(
    mesh: &LocalMesh<N>,
    level: impl Fn(Point) -> Result<f64>,
    levels: &mut [f64],
) -> bool {
    let sampled = levels.to_vec();
    for cell in 0..mesh.cells.len() {
        let (nodes, highest) = (mesh.nodes_of(cell), Range::of(mesh.nodes_of(cell).map(|node| sampled[node])).high);
        for node in nodes.into_iter().filter(|&node| highest > 0.0 && sampled[node] < (1.0 - JUMP) * highest) {
            let inwards = sub(centroid(&mesh.corners(cell)), mesh.points[node]);
            let beside = |share: f64| level(add(mesh.points[node], scale(share, inwards))).unwrap_or(0.0);
            // Data that only rise steeply differ between the two distances.
            let near = beside(BESIDE[0]);
            if near - sampled[node] > JUMP * highest && (beside(BESIDE[1]) - near).abs() < JUMP * (near - sampled[node])
            {
                levels[node] = levels[node].max(near);
            }
        }
    }
    mesh.halo.exchange(levels);
    (0..mesh.owned).any(|node| levels[node] > sampled[node])
}

/// A point where the data are positive although no node near it is wet.
fn missed_support<const N: usize>(
    comm: Comm,
    mesh: &LocalMesh<N>,
    levels: &[f64],
    is_wet: impl Fn(Point) -> Result<bool>,
    zero: f64,
) -> Result<Option<Point>> {
    let mut near_wet = vec![0u8; levels.len()];
    for cell in mesh.cells.iter().filter(|cell| cell.iter().any(|&node| levels[node as usize] > zero)) {
        cell.iter().for_each(|&node| near_wet[node as usize] = 1);
    }
    mesh.halo.exchange(&mut near_wet);
    let [cells] = comm.sum([mesh.cells.len() as f64]);
    let samples = rule::<N>(N, if cells < MANY_CELLS { 3 } else { 1 });
    for cell in (0..mesh.cells.len()).filter(|&cell| mesh.nodes_of(cell).iter().all(|&node| near_wet[node] == 0)) {
        for point in samples.iter().map(|(shape, _)| combine(shape, &mesh.corners(cell))) {
            if is_wet(point)? {
                return Ok(Some(point));
            }
        }
    }
    Ok(None)
}
