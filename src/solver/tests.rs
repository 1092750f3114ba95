//! Step control, extrapolation and the balance of a step, on a few cells.

use super::balance::Opening;
use super::*;
use crate::fixture::Fixture;
use crate::input::case::Method;
use crate::problem::state::{Interval, Node};
use crate::tracked::Lumping;

fn controller(keys: &str) -> Controller {
    Controller::new(&Fixture::<2>::new(1, &format!("equation.m = 2\n{keys}")).case)
}

/// At `time`, with a next step of at most `step`.
fn clock(time: f64, step: f64) -> Clock {
    let stored = serde_json::json!({ "time": time, "last_step": 0, "next_step": step, "damping": 0, "wary": false });
    serde_json::from_value(stored).unwrap()
}

fn next(controller: &Controller, mut clock: Clock) -> Interval {
    let stop = controller.ahead(&clock, f64::INFINITY).end;
    controller.propose(&mut clock, (stop, None), |interval| interval.length())
}

#[test]
fn steps_to_a_frame_are_equal_and_land_on_it() {
    let controller = controller("output.frames = 4");
    assert!((next(&controller, clock(0.0, 0.24)).end - 0.125).abs() < 1e-15);
    assert_eq!(next(&controller, clock(0.125, 0.24)).end, 0.25);
    assert!(controller.has_frame(0.125, 0.25) && !controller.has_frame(0.25, 0.4));
}

#[test]
fn a_step_follows_the_stricter_of_its_error_and_its_front() {
    let controller = controller("time.tolerance = 1e-6\noutput.frames = 1");
    let interval = Interval { start: 0.0, end: 1e-4, theta: 0.5 };
    let percent = |clock: Clock| (next(&controller, clock).length() / 1e-6).round();
    let after = |error: f64, front_cells: f64| {
        let mut clock = clock(0.0, 1e-4);
        controller.accept(&mut clock, interval, Change { error, front_cells, ..Change::default() }, false);
        percent(clock)
    };
    assert_eq!([after(1e-12, 0.01), after(1e-6, 0.01), after(1e-12, 1.0)], [200.0, 90.0, 50.0]);
    let mut clock = clock(0.0, 1e-4);
    controller.cut(&mut clock, interval, &Cause::Inaccurate(8e-6, true), 1);
    assert!(controller.most_error(interval) < 8e-6 && percent(clock) == 45.0);
}

#[test]
fn a_step_that_has_outgrown_the_solution_is_followed_by_damping_that_fades() {
    let (controller, mut clock) = (controller("time.steps = 100"), clock(0.0, 0.01));
    let theta_after = |haste: f64| {
        let interval = next(&controller, clock);
        controller.accept(&mut clock, interval, Change { haste, ..Change::default() }, false);
        next(&controller, clock).theta
    };
    assert_eq!([0.1, 2.0, 0.1].map(theta_after), [0.5, 1.0, 0.75]);
}

#[test]
fn every_cause_leads_down_to_the_plain_scheme_and_no_further() {
    let domain = &Fixture::<2>::new(4, "equation.m = 1").domain;
    let unconverged = Cause::Unconverged(String::new());
    for cause in [unconverged, Cause::Inaccurate(1.0, true), Cause::SentBack, Cause::Torn, Cause::OutOfBounds] {
        let (mut ladder, rejection) = (Ladder::default(), Rejection { cause, nodes: vec![2] });
        let mut descends = || {
            ladder.has_elements = !ladder.untracked.is_everywhere();
            ladder.descends((Method::Coupled, domain), &rejection, &mut Failures::default(), true)
        };
        assert!((0..10).any(|_| !descends()) && ladder.is_plain(), "{rejection:?}");
        assert!(!Ladder::default().descends((Method::Paper, domain), &rejection, &mut Failures::default(), true));
    }
}

#[test]
fn a_step_that_does_not_converge_is_cut_before_it_gives_up_tracking() {
    let domain = &Fixture::<2>::new(4, "equation.m = 1").domain;
    let rejection = Rejection { cause: Cause::Unconverged(String::new()), nodes: vec![2] };
    let (mut ladder, mut failures) = (Ladder { has_elements: true, ..Ladder::default() }, Failures::default());
    let descends = |_| ladder.descends((Method::Coupled, domain), &rejection, &mut failures, false);
    assert_eq!(std::array::from_fn(descends), [false, false, false, true]);
}

#[test]
fn a_quadratic_history_is_foreseen_and_has_no_error() {
    let fixture = Fixture::<2>::new(2, "equation.m = 1");
    let value = |time: f64| 1.0 + time + 0.5 * time * time;
    let (mut old, mut before, mut errors) = (fixture.nodes(|_| value(0.0)), [0.0; 2], Vec::new());
    for time in [0.01, 0.03, 0.04] {
        let (mut new, steps) = (fixture.nodes(|_| value(time)), [time - before[0], before[0] - before[1]]);
        let mut guess = old[0];
        trend::predict(&fixture.model, &mut guess, steps);
        let misses = trend::learn((&fixture.model, &fixture.domain), &old, &mut new, (steps, 0.5));
        errors.push(misses.masses(1.0)[2].max((guess.value - value(time)).abs()));
        (old, before) = (new, [time, before[0]]);
    }
    assert!(errors[1] > 1e-5 && errors[2] < 1e-14, "{errors:?}");
}

#[test]
fn a_value_that_flips_rings_by_a_sixteenth_of_its_swing() {
    let fixture = Fixture::<2>::new(2, "equation.m = 1");
    let mut old = fixture.nodes(|_| 1.01);
    for value in [0.99, 1.01, 0.99, 1.01] {
        let mut new = fixture.nodes(|_| value);
        trend::learn((&fixture.model, &fixture.domain), &old, &mut new, ([0.1; 2], 0.5));
        old = new;
    }
    assert!((old[0].ringing - 0.01 / 16.0).abs() < 1e-15);
}

#[test]
fn the_balance_tells_a_solution_from_a_state_that_gains_or_shifts_mass() {
    let fixture = Fixture::<3>::new(2, "equation.m = 1");
    let (old, opening) = (fixture.nodes(|_| 1.0), Opening { mass: 4.0, ..Opening::default() });
    let (equations, mut assembly) = fixture.opened(&old, 0.1, 0.5, Lumping::default());
    let mut balance = |nodes: Vec<Node>, update: Option<f64>| {
        assembly.new_level(&equations, &nodes, true);
        Balance::of_rank(&equations, &opening, &assembly, &nodes, update).closed(&fixture.model, &opening)
    };
    let (raised, tilted) = (fixture.nodes(|_| 1.01), fixture.nodes(|[x, ..]| 0.99 + 0.01 * x));
    assert!(balance(old.clone(), None).has_converged(Balance::default(), 1e-14));
    let [stuck, rounded] = [&raised, &tilted].map(|nodes| balance(nodes.clone(), Some(0.0)));
    let [raised, tilted] = [raised, tilted].map(|nodes| balance(nodes, None));
    assert!((raised.net - 0.04).abs() < 1e-14 && !raised.has_converged(raised, 1e-3));
    assert!(tilted.net.abs() < 1e-14 && !tilted.has_converged(tilted, 1e-3));
    // No update is the end only if the mass is there, and the residual has come to rest.
    assert!(rounded.has_converged(tilted, 1e-12) && !stuck.has_converged(raised, 1e-12));
    assert!(!rounded.has_converged(Balance::default(), 1e-12));
}
