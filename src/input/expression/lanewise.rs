//! An expression at several places at once, so that each operation is looked up once and may use vector instructions.

use super::program::{Binary, Expression, Operation, U, USUAL_DEPTH, Unary};

impl Expression {
    /// The values and their derivatives by u, given `L` values of each of x, y, z, t and u.
    #[inline(always)]
    pub fn evaluate_each<const L: usize>(&self, places: &[[f64; L]; 5]) -> [[f64; L]; 2] {
        let mut stack = [[[0.0; L]; 2]; USUAL_DEPTH];
        if self.depth > USUAL_DEPTH {
            set_each(&mut stack[0], |lane, _| self.evaluate(&places.map(|variable| variable[lane])));
            return stack[0];
        }
        let mut height = 0;
        for &operation in &self.operations {
            height = height + 1 - operation.arguments();
            let (below, above) = stack.split_at_mut(height);
            let top = &mut below[height - 1];
            match operation {
                Operation::Number(value) => *top = [[value; L], [0.0; L]],
                Operation::Variable(index) => *top = [places[index], [f64::from(index == U); L]],
                // With a constant for the operation, each of these loops is compiled for it alone.
                Operation::Unary(Unary::Negate) => set_each(top, |_, x| Unary::Negate.apply(x)),
                // As for a function of t alone.
                Operation::Unary(unary) if *top == [[top[0][0]; L], [0.0; L]] => {
                    let result = unary.apply((top[0][0], 0.0));
                    set_each(top, |_, _| result)
                }
                Operation::Unary(unary) => set_each(top, |_, x| unary.apply(x)),
                Operation::Binary(binary) => {
                    let other = |lane: usize| (above[0][0][lane], above[0][1][lane]);
                    match binary {
                        Binary::Add => set_each(top, |lane, a| Binary::Add.apply(a, other(lane))),
                        Binary::Subtract => set_each(top, |lane, a| Binary::Subtract.apply(a, other(lane))),
                        Binary::Multiply => set_each(top, |lane, a| Binary::Multiply.apply(a, other(lane))),
                        Binary::Divide => set_each(top, |lane, a| Binary::Divide.apply(a, other(lane))),
                        Binary::Power if above[0] == [[2.0; L], [0.0; L]] => {
                            set_each(top, |_, a| Binary::Multiply.apply(a, a))
                        }
                        _ => set_each(top, |lane, a| binary.apply(a, other(lane))),
                    }
                }
            }
        }
        stack[0]
    }
}

#[inline(always)]
fn set_each<const L: usize>([values, slopes]: &mut [[f64; L]; 2], new: impl Fn(usize, (f64, f64)) -> (f64, f64)) {
    for lane in 0..L {
        (values[lane], slopes[lane]) = new(lane, (values[lane], slopes[lane]));
    }
}

#[test]
fn lanes_agree_with_single_places() {
    let mut random = fastrand::Rng::with_seed(3);
    let deep = "1 + u * (2 + u * (3 + u * (4 + u * (5 + u * x))))";
    for text in super::enclosure::SAMPLES.into_iter().chain([deep]) {
        let expression = Expression::parse(&text.replace('y', "u"), &crate::input::expression::VARIABLES, &[]).unwrap();
        let places = [(); 5].map(|()| [(); 4].map(|()| random.f64()));
        let [values, slopes] = expression.evaluate_each(&places);
        for lane in 0..4 {
            let (value, slope) = expression.evaluate(&places.map(|variable| variable[lane]));
            assert!((values[lane] - value).abs() + (slopes[lane] - slope).abs() < 1e-12, "{text}");
        }
    }
}
