//! A sum that keeps what each addition rounds off, by Knuth's two-sum.

#[derive(Clone, Copy, Debug, Default)]
pub struct ExactSum {
    rounded: f64,
    lost: f64,
}

impl ExactSum {
    #[inline(always)]
    pub fn plus(self, term: f64) -> Self {
        let rounded = self.rounded + term;
        let added = rounded - self.rounded;
        Self { rounded, lost: self.lost + ((self.rounded - (rounded - added)) + (term - added)) }
    }

    #[inline(always)]
    pub fn value(self) -> f64 {
        self.rounded + self.lost
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_term_survives_large_ones_that_cancel() {
        let sum = [1e20, 3.0, -7e19, -3e19].into_iter().fold(ExactSum::default(), ExactSum::plus);
        assert_eq!(sum.value(), 3.0);
    }
}
