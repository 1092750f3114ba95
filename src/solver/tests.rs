//! Step control, extrapolation and the balance of a step, on a few cells.

use super::balance::Opening;
use super::*;
use crate::fixture::Fixture;
use crate::problem::state::{Interval, Node};
use crate::tracked::Lumping;

fn schedule(keys: &str) -> Schedule {
    Schedule::new(&Fixture::<2>::new(1, &format!("equation.m = 2\n{keys}")).case)
}

fn clock(time: f64, next_step: f64) -> Clock {
    Clock { time, next_step, ..Clock::default() }
}

#[test]
fn steps_to_a_frame_are_equal_and_land_on_it() {
    let schedule = schedule("output.frames = 4");
    assert!((schedule.next(&clock(0.0, 0.24)).end - 0.125).abs() < 1e-15);
    assert_eq!(schedule.next(&clock(0.125, 0.24)).end, 0.25);
    assert!(schedule.has_frame(0.125, 0.25) && !schedule.has_frame(0.25, 0.4));
}

#[test]
fn a_step_follows_the_stricter_of_its_error_and_its_front() {
    let (schedule, interval) = (schedule("time.tolerance = 1e-6"), Interval { start: 0.0, end: 0.01, theta: 0.5 });
    let judged = |error: f64, front_cells: f64| {
        let mut clock = clock(0.0, 0.01);
        let stands = schedule.judge(&mut clock, interval, Change { error, front_cells, stiffness: 0.0 }, false);
        assert_eq!(clock.time, if stands { 0.01 } else { 0.0 });
        (stands, (clock.next_step / 1e-4).round())
    };
    assert_eq!(judged(1e-12, 0.01), (true, 200.0));
    assert_eq!(judged(1e-6, 0.01), (true, 90.0));
    assert_eq!(judged(1e-12, 1.0), (true, 50.0));
    assert_eq!(judged(8e-6, 0.01), (false, 45.0));
}

#[test]
fn ringing_raises_theta_for_a_few_fixed_steps() {
    let (schedule, mut clock) = (schedule("time.steps = 100"), clock(0.0, 0.01));
    let mut theta_after = |stiffness: f64| {
        let interval = schedule.next(&clock);
        assert!(schedule.judge(&mut clock, interval, Change { stiffness, ..Change::default() }, false));
        schedule.next(&clock).theta
    };
    assert_eq!([0.1, 2.0, 0.1].map(&mut theta_after), [0.5, 1.0, 0.75]);
    assert_eq!([0.1; 8].map(theta_after)[7], 0.5);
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
        let change = trend::learn(&fixture.model, &fixture.domain, &old, &mut new, steps, 0.5);
        errors.push(change.error.max((guess.value - value(time)).abs()));
        (old, before) = (new, [time, before[0]]);
    }
    assert!(errors[1] > 1e-5 && errors[2] < 1e-14, "{errors:?}");
}

#[test]
fn the_mass_that_moved_caps_the_error_of_a_jump() {
    let jump = Change { error: 1e-2, front_cells: 3.0, stiffness: 0.0 };
    let balance = Balance { moved: 2e-4, scale: 2.0, ..Balance::default() };
    assert!((jump.capped::<3>(&balance, 0.0, 100.0).error - 1e-7).abs() < 1e-20);
    assert!((jump.capped::<3>(&balance, 0.5, 100.0).error - 5e-5).abs() < 1e-18);
}

#[test]
fn the_balance_tells_a_solution_from_a_state_that_gains_or_shifts_mass() {
    let fixture = Fixture::<3>::new(2, "equation.m = 1");
    let old = fixture.nodes(|_| 1.0);
    let (equations, mut assembly) = fixture.opened(&old, 0.1, 0.5, Lumping::default());
    let mut balance = |nodes: Vec<Node>| {
        assembly.new_level(&equations, &nodes, true);
        Balance::new(&equations, &Opening { mass: 4.0, ..Opening::default() }, &assembly, &nodes)
    };
    assert!(balance(old.clone()).is_within(1e-14));
    let (raised, tilted) = (balance(fixture.nodes(|_| 1.01)), balance(fixture.nodes(|[x, ..]| 0.99 + 0.01 * x)));
    assert!((raised.net - 0.04).abs() < 1e-14 && !raised.is_within(1e-3));
    assert!(tilted.net.abs() < 1e-14 && !tilted.is_within(1e-3));
}
